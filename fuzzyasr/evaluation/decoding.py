"""Decodes a whole split."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.phones import phone_counts, with_spellings
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.costs_met import costs_met
from fuzzyasr.search.multi_stack.decoder import MultiStackDecoder
from fuzzyasr.search.protocol import Searcher
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils import processes
from fuzzyasr.utils.batching import make_batches
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.gpu.memory import frames_that_fit

log = logging.getLogger(__name__)

_WARM_UP_FRAMES = 40  # enough for any encoder that has passed the check before training
_LEAST_FRAMES, _FRAMES_A_THREAD = 20_000, 5_000
_BYTES_A_FRAME = 128_000  # for a large encoder's states, or a table of segment costs


class Costs(NamedTuple):
    indices: list[int]
    values: Any  # what the system's search takes: frame costs end to end, or segment tables
    lengths: Tensor
    seconds: float = 0.0  # that it took to make them


def decoding_frames(device: torch.device) -> int:
    """Of a batch: enough to keep every thread of the host busy, or as many as fit on a GPU."""
    threads = min(processes.gathered(torch.get_num_threads()))
    return frames_that_fit(device, _BYTES_A_FRAME, max(_LEAST_FRAMES, _FRAMES_A_THREAD * threads))


def split_views(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
    batch_frames: int | None = None,
) -> Iterator[tuple[list[int], FrameFeatures]]:
    """This process's share of the batches."""
    chosen = range(len(split)) if only is None else only
    batch_frames = batch_frames or decoding_frames(recognizer.device)
    for indices in processes.share(make_batches(split.frames, chosen, batch_frames)):
        features = [split.features(index, by_speaker) for index in indices]
        yield indices, recognizer.views(features, [partial(split.waveform, i) for i in indices])


def costs_of(
    recognizer: Recognizer, batches: Iterable[tuple[list[int], FrameFeatures]]
) -> Iterator[Costs]:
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


def decode(
    decoder: Searcher | BeamDecoder | MultiStackDecoder, split: Recordings, batches: Iterable[Costs]
) -> Results:
    """`batches` are this process's; the results, and the times, are of all processes."""
    rows, seconds, scoring = {}, 0.0, 0.0
    for indices, values, lengths, took in batches:
        began, scoring = time.perf_counter(), scoring + took
        paths = decoder(values, lengths)
        seconds += time.perf_counter() - began
        for index, path in zip(indices, paths, strict=True):
            complete = (
                path.cost < math.inf or split.frames[index] < decoder.space.units.least_frames
            )
            rows[index] = Scored(split.utterances[index], path.words, complete, path)
    seconds, scoring = map(sum, zip(*processes.gathered((seconds, scoring)), strict=True))
    rows = processes.merged(rows)
    return Results([rows[index] for index in sorted(rows)], seconds, scoring)


def score(
    recognizer: Recognizer,
    split: Recordings,
    by_speaker: bool = True,
    only: Sequence[int] | None = None,
) -> Results:
    decoder = recognizer.searcher
    blank = recognizer.views([torch.zeros(_WARM_UP_FRAMES, recognizer.front_end.size)])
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
    space, said = decoder.space, (word for row in results.rows for word in row.utterance.words)
    lexicon = with_spellings(space.lexicon, said)
    return replace(results, rows=[_with_phones(row, space, lexicon) for row in results.rows])


def _with_phones(row: Scored, space: SearchSpace, lexicon: Lexicon) -> Scored:
    whole_words = space.units.phones == tuple(space.words)
    if whole_words or not row.path or any(word not in lexicon for word in row.said):
        return row
    heard = [space.units.pronounce(span.units) for span in row.path.spans]
    return replace(row, phones=phone_counts(row.pairs, heard, lexicon))


def met_in(recognizer: Recognizer, batches: Iterable[Costs]) -> dict[str, Tensor]:
    """The costs that g1 and g2 meet when the recogniser decodes these."""
    stacks = recognizer.system.stacks
    decoder = stacks.decoder(recognizer.search_setup) if stacks else recognizer.decoder
    return costs_met(decoder, ((costs.values, costs.lengths) for costs in batches))
