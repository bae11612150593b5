"""Decodes a whole split."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.backend import as_array
from fuzzyasr.errors import listing, require
from fuzzyasr.evaluation.phones import phone_counts
from fuzzyasr.evaluation.scores import Results, Scored
from fuzzyasr.features.recordings import Recordings, make_batches
from fuzzyasr.models.views import Views
from fuzzyasr.recognizer import Recognizer, Searcher
from fuzzyasr.search.decoder import BeamDecoder
from fuzzyasr.search.space import SearchSpace

log = logging.getLogger(__name__)


class Costs(NamedTuple):
    indices: list[int]
    values: Any  # what the system's search takes: frame costs end to end, or segment tables
    lengths: Tensor
    seconds: float = 0.0  # that it took to make them


def split_views(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
    batch_frames: int = 20_000,
) -> Iterator[tuple[list[int], Views]]:
    chosen = range(len(split)) if only is None else only
    for indices in make_batches(split.frames, chosen, batch_frames):
        yield indices, recognizer.views([split.spectra(index, by_speaker) for index in indices])


def costs_of(recognizer: Recognizer, batches: Iterable[tuple[list[int], Views]]) -> Iterator[Costs]:
    for indices, views in batches:
        began = time.perf_counter()
        values = recognizer.search_input(views)
        yield Costs(indices, values, views.lengths.cpu(), time.perf_counter() - began)


def split_costs(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
) -> Iterator[Costs]:
    return costs_of(recognizer, split_views(recognizer, split, by_speaker, only))


def decode(decoder: Searcher, split: Recordings, batches: Iterable[Costs]) -> Results:
    rows, seconds, scoring = {}, 0.0, 0.0
    for indices, values, lengths, took in batches:
        began, scoring = time.perf_counter(), scoring + took
        paths = decoder(values, lengths)
        seconds += time.perf_counter() - began
        for index, path in zip(indices, paths, strict=True):
            complete = path.cost < math.inf or split.frames[index] < decoder.space.units.states
            rows[index] = Scored(split.utterances[index], path.words, complete, path)
    return Results([rows[index] for index in sorted(rows)], seconds, scoring)


def score(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
) -> Results:
    decoder = recognizer.searcher
    blank = recognizer.views([torch.zeros(decoder.space.units.states, recognizer.front_end.bands)])
    decoder(recognizer.search_input(blank), blank.lengths.cpu())  # so that compiling is not timed
    batches = split_costs(recognizer, split, by_speaker, only)
    results = decode(
        decoder, split, tqdm(batches, f"decode {split.name}", leave=False, disable=None)
    )
    if lost := [row.utterance.id for row in results.rows if not row.complete]:
        log.warning(
            "%s, %d utterance(s) (%s): %s",
            split.name,
            len(lost),
            listing(lost, 3),
            recognizer.no_path,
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


def costs_met(decoder: Searcher, batches: Iterable[Costs]) -> dict[str, Tensor]:
    """What each operator meets along the decoded words: frames' costs for g1, phones' for g2.

    Pauses are left out: their costs, all near 0, would take a third of a generator's break points.
    """
    frames, phones = [], []
    for _, values, lengths, _ in batches:
        parts = values.split(lengths.tolist()) if isinstance(values, Tensor) else values
        for path, own in zip(decoder(values, lengths), parts, strict=True):
            for span in path.spans:
                if isinstance(decoder, BeamDecoder):
                    outputs, unit = decoder.states_along(costs := as_array(own), span)
                    frames.append(costs[np.arange(span.start_frame, span.end_frame), outputs])
                    phones.append(np.bincount(unit, frames[-1]))
                else:  # it keeps no frames, so each stands for its segment's mean
                    edges, units = (
                        np.array([span.start_frame, *span.unit_ends]),
                        np.array(span.units),
                    )
                    phones.append(decoder.phone_costs(own, units, edges[:-1], edges[1:]))
                    frames.append(phones[-1] / np.diff(edges))
    require(
        bool(frames), "no word was decoded, so a generator has no costs to place its break points"
    )
    return {
        "g1": torch.from_numpy(np.concatenate(frames)),
        "g2": torch.from_numpy(np.concatenate(phones)),
    }
