"""Decodes a whole split."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.backend import as_array
from fuzzyasr.errors import listing, require
from fuzzyasr.evaluation.phones import phone_counts
from fuzzyasr.evaluation.scores import Results, Scored
from fuzzyasr.features.recordings import Recordings, make_batches
from fuzzyasr.recognizer import NO_PATH, Recognizer
from fuzzyasr.search.decoder import BeamDecoder
from fuzzyasr.search.space import SearchSpace

log = logging.getLogger(__name__)

_BATCH_FRAMES = 20_000


class Costs(NamedTuple):
    indices: list[int]
    values: Tensor  # (frames, outputs), the utterances end to end
    lengths: Tensor


def split_costs(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
) -> Iterator[Costs]:
    chosen = range(len(split)) if only is None else only
    for indices in make_batches(split.frames, chosen, _BATCH_FRAMES):
        spectra = [split.spectra(index, by_speaker) for index in indices]
        lengths = torch.tensor([len(each) for each in spectra])
        yield Costs(indices, recognizer.frame_costs(spectra), lengths)


def decode(decoder: BeamDecoder, split: Recordings, batches: Iterable[Costs]) -> Results:
    rows, seconds = {}, 0.0
    for indices, values, lengths in batches:
        began = time.perf_counter()
        paths = decoder(values, lengths)
        seconds += time.perf_counter() - began
        for index, path in zip(indices, paths, strict=True):
            complete = path.cost < math.inf or split.frames[index] < decoder.space.units.states
            rows[index] = Scored(split.utterances[index], path.words, complete, path)
    return Results([rows[index] for index in sorted(rows)], seconds)


def score(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
) -> Results:
    decoder = recognizer.decoder
    nothing = decoder.log_prior.new_zeros(1, decoder.space.units.output_count)
    decoder(nothing, torch.tensor([1]))  # so that compiling is not timed as search
    batches = split_costs(recognizer, split, by_speaker, only)
    results = decode(
        decoder, split, tqdm(batches, f"decode {split.name}", leave=False, disable=None)
    )
    if lost := [row.utterance.id for row in results.rows if not row.complete]:
        log.warning(
            "%s, %d utterance(s) (%s): %s", split.name, len(lost), listing(lost, 3), NO_PATH
        )
    return replace(results, rows=[_with_phones(row, decoder.space) for row in results.rows])


def _with_phones(row: Scored, space: SearchSpace) -> Scored:
    whole_words = space.units.phones == tuple(space.words)
    if (
        whole_words
        or not row.path
        or any(word not in space.lexicon for word in row.utterance.words)
    ):
        return row
    heard = [space.units.pronounce(span.units) for span in row.path.spans]
    return replace(row, phones=phone_counts(row.pairs, heard, space.lexicon))


def costs_met(decoder: BeamDecoder, batches: Iterable[Costs]) -> dict[str, Tensor]:
    """What each operator meets along the decoded words: frames' costs for g1, phones' for g2.

    Pauses are left out: their costs, all near 0, would take a third of a generator's break points.
    """
    frames, phones = [], []
    for _, values, lengths in batches:
        for path, costs in zip(
            decoder(values, lengths), values.split(lengths.tolist()), strict=True
        ):
            own = as_array(costs)
            for span in path.spans:
                outputs, unit = decoder.states_along(own, span)
                frames.append(own[np.arange(span.start_frame, span.end_frame), outputs])
                phones.append(np.bincount(unit, frames[-1]))
    require(
        bool(frames), "no word was decoded, so a generator has no costs to place its break points"
    )
    return {
        "g1": torch.from_numpy(np.concatenate(frames)),
        "g2": torch.from_numpy(np.concatenate(phones)),
    }
