"""Decodes a whole split."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.errors import listing
from fuzzyasr.evaluation.scores import Results, Scored
from fuzzyasr.features.recordings import Recordings, make_batches
from fuzzyasr.recognizer import NO_PATH, Recognizer
from fuzzyasr.search.decoder import BeamDecoder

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
            rows[index] = Scored(split.utterances[index], path.words, complete)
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
    return results
