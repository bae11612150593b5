"""The evidence for each phone of a split, beside any scores that people gave."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from fuzzyasr.alignment.text_alignment import TextAlignment
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.pieces import Piece
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.script import Script
from fuzzyasr.graph.vocabulary import lexicon_from
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.metrics.correlation import correlation, correlation_interval
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError, listing, require

log = logging.getLogger(__name__)


class Said(NamedTuple):
    utterance: Utterance
    evidence: PhoneEvidence

    @property
    def ratings(self) -> Array:
        """(phones,): NaN if nobody has scored them."""
        given = [score for word in self.utterance.ratings or () for score in word.scores]
        return np.array(given or [np.nan] * len(self.evidence.phone), np.float32)


def said_in(
    recognizer: Recognizer, split: Recordings, sources: Sequence[str] = SOURCES
) -> list[Said]:
    """Each utterance on its own, as `align` takes it. Any ratings say which phones it has."""
    rows, faults = {}, {}
    for index in tqdm(
        processes.share(range(len(split))), f"align {split.name}", leave=False, disable=None
    ):
        utterance = split.utterances[index]
        piece = Piece(0.0, *split.waveform(index), split.features(index, by_speaker=False))
        try:
            keys, lexicon = _text(recognizer, utterance)
            require(bool(keys), "it has no words")
            alignment = TextAlignment(recognizer, [piece].copy, Script.of_words(keys, lexicon))
        except InputError as error:
            faults[index] = f"{utterance.id}: {error}"
            continue
        rows[index] = Said(utterance, alignment.evidence(sources))
    rows, faults = processes.merged(rows), processes.merged(faults)
    require(bool(rows), f"{split.name}: no utterance can be aligned; {listing(faults.values(), 1)}")
    if faults:
        log.warning(
            "%s: skipping %d utterance(s): %s", split.name, len(faults), listing(faults.values(), 3)
        )
    return [rows[index] for index in sorted(rows)]


def _text(recognizer: Recognizer, utterance: Utterance) -> tuple[Sequence[str], Lexicon]:
    """The words' keys in a lexicon, and that."""
    units = recognizer.system.model.units
    if utterance.ratings is None:
        unknown = [word for word in utterance.words if word not in recognizer.lexicon]
        require(not unknown, f"the lexicon lacks {listing(unknown, 3)}")
        return utterance.words, recognizer.lexicon
    require(
        len(utterance.ratings) == len(utterance.words), "its words and ratings differ in number"
    )
    pairs = enumerate(zip(utterance.words, utterance.ratings, strict=True))
    meant = {f"{word} ({place + 1})": [rated.phones] for place, (word, rated) in pairs}
    return list(meant), lexicon_from(meant, recognizer.lexicon, units, None)


def agreement(said: Sequence[Said], scores: Array) -> dict[str, Any]:
    """Of `scores`, one for each phone, with people's. It is empty if there are none of theirs."""
    ratings = np.concatenate([item.ratings for item in said])
    speakers = [item.utterance.speaker or item.utterance.id for item in said]
    speaker = np.repeat(speakers, [len(item.evidence.phone) for item in said])
    rated = np.isfinite(ratings)
    if not rated.any():
        return {}
    columns = scores[rated], ratings[rated]
    return {
        "rated_phones": int(rated.sum()),
        "correlation": correlation(*columns),
        "correlation_interval": correlation_interval(*columns, speaker[rated]),
        "mean_squared_error": float(np.square(np.subtract(*columns)).mean()),
    }
