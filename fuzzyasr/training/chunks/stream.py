"""A split's utterances end to end, with their aligned phones and their augmented copies."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.features.copies import AugmentedCopies
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.tree import offsets
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.training.job import Job
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array, in_parallel_with_torch
from fuzzyasr.utils.cpu import one_thread
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import atomic, writing

_BLOCK = 8  # utterances that each thread augments at a time


class Phones(NamedTuple):
    """The aligned phones of some utterances. Pauses that meet are joined."""

    indices: list[int]  # of the utterances in their split
    unit: Array  # in context
    utterance: Array  # the place in `indices` of the one in which each phone ends
    end: Array  # the share of that utterance that has passed by then
    weights: Array | None = None  # in the loss, of the utterances' frames end to end

    @classmethod
    def of(cls, job: Job, split: str, units: Units) -> "Phones":
        """From the run's latest alignments."""
        alignments, rows = job.alignments(), {}
        for index, (arc, _), graph in alignments.with_graphs(job.data, units, split):
            last = np.flatnonzero(np.diff(arc, append=-1))
            rows[index] = graph.unit[arc[last]], (last + 1) / len(arc)
        indices, weights = sorted(rows), None
        unit, end = map(np.concatenate, zip(*map(rows.__getitem__, indices), strict=True))
        utterance = np.arange(len(indices)).repeat([len(rows[index][0]) for index in indices])
        if split == "train" and alignments.weights:
            weights = np.concatenate([alignments.weights[index] for index in indices])
        kept = (unit != SILENCE) | (np.append(unit[1:], -1) != SILENCE)
        return cls(indices, units.in_sequence(unit[kept]), utterance[kept], end[kept], weights)

    def end_frames(self, lengths: Array) -> Array:
        """The frame after each phone, if utterances of these lengths lie end to end."""
        within = np.round(self.end * lengths[self.utterance]).astype(np.int64)
        return offsets(lengths)[self.utterance] + within


class Stream:
    """Features in half precision on disk, so that memory does not grow with the corpus.

    Version 0 is the speech as it was recorded, and the others are its augmented copies.

    Attributes:
        ends: Shape (versions, phones). The frame after each phone.
    """

    def __init__(self, job: Job, split: str, phones: Phones) -> None:
        self.phones, self._size = phones, job.recipe.features.size
        versions = 1 + job.recipe.waveform.copies * (split == "train")
        folder = job.work / "streams"
        self._files = [folder / f"{split}.{version}" for version in range(versions)]
        lengths = folder / f"{split}.lengths"

        def write() -> None:
            if not self._is_whole(lengths):
                counts = self._write(_versions(job, split, phones.indices))
                with atomic(lengths) as scratch:
                    scratch.write_bytes(counts.tobytes())  # `tofile` hides a full disk

        processes.from_first(write)
        by_version = np.fromfile(lengths, np.int64).reshape(-1, versions).T
        self.ends = np.stack([phones.end_frames(counts) for counts in by_version])

    def read(self, version: int, start: int, frames: int) -> Array:
        """(frames, size)."""
        values = torch.empty(frames, self._size, dtype=torch.float16)
        with self._files[version].open("rb", buffering=0) as file:
            file.seek(start * values[0].nbytes)
            whole = file.readinto(values.numpy().data) == values.nbytes
        require(whole, f"{self._files[version]} is cut short; run again to make it anew")
        return values.float().numpy()

    def weights_at(self, version: int, frames: Array) -> Array | None:
        """In the loss. A copy's frame has that of its place in the original."""
        if self.phones.weights is None:
            return None
        first, last = np.searchsorted(self.ends[version], [frames.min(), frames.max()], "right")
        copy, original = (self._edges(row, first, last) for row in (version, 0))
        places = np.interp(frames, copy, original).astype(np.int64)
        return self.phones.weights[places.clip(max=len(self.phones.weights) - 1)]

    def _edges(self, version: int, first: int, last: int) -> Array:
        ends = self.ends[version]
        return np.append(ends[first - 1] if first else 0, ends[first : last + 1])

    def _is_whole(self, lengths: Path) -> bool:
        """Whether the files are all there, at their full sizes. A power cut can shorten them."""
        shape = len(self.phones.indices), len(self._files)
        if _file_size(lengths) != np.dtype(np.int64).itemsize * math.prod(shape):
            return False
        frames = np.fromfile(lengths, np.int64).reshape(shape).sum(0)
        sizes = frames * self._size * torch.float16.itemsize
        return [*map(_file_size, self._files)] == sizes.tolist()

    def _write(self, utterances: Iterator[list[Tensor]]) -> Array:
        self._files[0].parent.mkdir(parents=True, exist_ok=True)
        lengths = []
        for place, versions in enumerate(utterances):
            lengths.append([len(features) for features in versions])
            for path, features in zip(self._files, versions, strict=True):
                _append(path, features, new=not place)
        return np.array(lengths, np.int64)


def _file_size(path: Path) -> int | None:
    return path.stat().st_size if path.exists() else None


@one_thread()
def _append(path: Path, features: Tensor, new: bool) -> None:
    limit = torch.finfo(torch.float16).max
    with writing(path), path.open("wb" if new else "ab") as file:
        file.write(features.clamp(-limit, limit).half().numpy().tobytes())


def _versions(job: Job, split: str, indices: Sequence[int]) -> Iterator[list[Tensor]]:
    """Each utterance's features, and those of its copies, after mean normalisation."""
    recipe, recordings = job.recipe, job.data.splits[split]
    if split != "train":
        yield from ([recordings.features(index)] for index in indices)
        return
    copies = None
    if recipe.waveform.copies:
        copies = AugmentedCopies(recordings, recipe.waveform, recipe.seed, indices)

    def versions_of(start: int, step: int) -> list[Tensor]:
        index = indices[start + step]
        random = np.random.default_rng([recipe.seed, index])
        changed = copies.all_features(index) if copies else []
        return _normalised(recordings, index, changed, recipe.augment.own_mean, random)

    block = _BLOCK * torch.get_num_threads()
    for start in tqdm(range(0, len(indices), block), "augment", leave=False, disable=None):
        count = min(block, len(indices) - start)
        yield from in_parallel_with_torch(partial(versions_of, start), count)


def _normalised(
    recordings: Recordings,
    index: int,
    copies: list[Tensor],
    own_mean: float,
    random: np.random.Generator,
) -> list[Tensor]:
    """A copy's speaker mean is taken to lie as far from its own as in the original."""
    clean = recordings.features(index, by_speaker=False)
    to_speaker = recordings.features(index)[:1] - clean[:1]
    versions = [clean, *map(recordings.cache.front_end.centred, copies)]
    return [features + to_speaker * (random.random() >= own_mean) for features in versions]
