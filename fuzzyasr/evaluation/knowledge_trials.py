"""A split's forced alignments, cohorts and their scores, for training and testing rejection."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.phonetic.lpc import Frames
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.knowledge.cohorts import Candidate, Cohorts, confidences
from fuzzyasr.knowledge.phones import PhoneClasses, Spelling
from fuzzyasr.knowledge.rejection import Rejection
from fuzzyasr.knowledge.rules.top_down import TopDownDecoder
from fuzzyasr.metrics.rejection import TradeOff
from fuzzyasr.metrics.scores import Results
from fuzzyasr.recognition.transcription import phones_along
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_RIVALS = 6000  # words, each of which is aligned to every word that is said


class Aligned(NamedTuple):
    place: int  # in the split
    costs: Array  # (frames of 10 ms, outputs), with no source's evidence
    words: list[Spelling] | None  # as said; None if the transcript cannot be aligned
    cohorts: list[list[Candidate]]  # one for each word, with that word first


@dataclass(frozen=True, eq=False)
class Judged:
    """The scores of word hypotheses. Each array has one entry for each word."""

    rules: Array
    confidence: Array
    right: Array
    utterance: Array

    def trade_offs(self, rejection: Rejection) -> dict[str, TradeOff]:
        scores = rejection.scores(self.rules, self.confidence)
        return {name: TradeOff(score, self.right, self.utterance) for name, score in scores.items()}


class Trials(NamedTuple):
    cohorts: Judged  # end to end
    cohort_costs: Array
    recognised: Judged
    said: dict[int, list[Spelling]]  # the forced alignments, by index in the split


def warn_of_unclassed(recognizer: Recognizer, classes: PhoneClasses) -> None:
    if lacking := classes.lacking(recognizer.system.model.units.phones):
        log.warning(
            "knowledge.classes puts %d of the model's phones in no class (%s), so no source "
            "supports them, and only the rules that need no class judge them",
            len(lacking),
            listing(lacking),
        )


def aligned(
    recognizer: Recognizer, split: Recordings, cohort: int, by_speaker: bool = True, every: int = 1
) -> Iterator[Aligned]:
    """The recogniser's own forced alignments, which are all the labels that knowledge needs."""
    decoder, lost = recognizer.decoder, []
    priors = decoder.weights.prior_scale * as_array(decoder.log_prior)
    chosen, stride = range(0, len(split), every), recognizer.system.model.stride
    said = {word for index in chosen for word in split.utterances[index].words}
    cohorts = Cohorts(_rivals(decoder.space, said), decoder.space.units, priors)
    for index in tqdm(chosen, f"align {split.name}", leave=False, disable=None):
        utterance = split.utterances[index]
        values = recognizer.frame_costs([split.features(index, by_speaker)]).float().cpu()
        costs, known = as_array(values), all(word in recognizer.lexicon for word in utterance.words)
        frames = split.frames[index]
        by_frame = costs.repeat(stride, 0)[:frames]
        path = decoder.force(values, utterance.words) if known and len(costs) else None
        if path is None or path.cost == math.inf:
            lost.append(utterance.id)
            yield Aligned(index, by_frame, None, [])
            continue
        words: list[Spelling] = [
            phones_along(recognizer, costs, span, frames) for span in path.spans
        ]
        pairs = zip(path.words, words, strict=True)
        yield Aligned(index, by_frame, words, [cohorts(by_frame, *pair, cohort) for pair in pairs])
    cause = "a word is not in the lexicon, or the audio is too short"
    require(len(lost) < len(chosen), f"{split.name}: no utterance can be aligned: {cause}")
    if lost:
        named = f"{len(lost)} utterance(s) ({listing(lost, 3)})"
        log.warning("%s: %s cannot be aligned: %s", split.name, named, cause)


def _rivals(space: SearchSpace, said: set[str]) -> Lexicon:
    """The words that are said, and the likeliest others."""
    likely = {space.words[index] for index in space.word_costs.argsort(kind="stable")[:_RIVALS]}
    return {word: ways for word, ways in space.lexicon.items() if word in likely or word in said}


def trials(
    recognizer: Recognizer,
    top_down: TopDownDecoder,
    split: Recordings,
    results: Results,
    cohort: int,
    by_speaker: bool = True,
) -> Trials:
    """Scores each cohort of the words that were said, and each word that was recognised."""
    units, rows = recognizer.system.model.units, {row.utterance.id: row for row in results.rows}
    in_cohorts, recognised, costs, alignments = [], [], [], {}

    def judged(
        item: Aligned,
        recording: Frames,
        words: Sequence[Spelling],
        rivals: Sequence[Spelling],
        right: list[bool],
    ) -> tuple[Array, ...]:
        rules = top_down.scores(top_down.hypotheses(recording, words, rivals))
        owner = np.full(len(rivals), item.place)
        return rules, confidences(item.costs, units, rivals), np.array(right, bool), owner

    for item in aligned(recognizer, split, cohort, by_speaker):
        recording = Frames.of(*split.waveform(item.place), top_down.sample_rate)
        if item.words is not None:
            alignments[item.place] = item.words
            rivals = [candidate.phones for candidates in item.cohorts for candidate in candidates]
            first = [place == 0 for candidates in item.cohorts for place in range(len(candidates))]
            in_cohorts.append(judged(item, recording, item.words, rivals, first))
            costs += [candidate.cost for candidates in item.cohorts for candidate in candidates]
        if (row := rows.get(split.utterances[item.place].id)) and row.path:
            by_step = item.costs[:: recognizer.system.model.stride]
            hypothesis = [
                phones_along(recognizer, by_step, s, len(item.costs)) for s in row.path.spans
            ]
            recognised.append(judged(item, recording, hypothesis, hypothesis, row.right))
    require(bool(recognised), f"{split.name}: the results hold no path through any utterance")
    return Trials(_joined(in_cohorts), np.array(costs), _joined(recognised), alignments)


def _joined(parts: Iterable[tuple[Array, ...]]) -> Judged:
    return Judged(*map(np.concatenate, zip(*parts, strict=True)))
