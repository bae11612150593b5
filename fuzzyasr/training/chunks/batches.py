"""The Lightning data module that cuts streams into batches of chunks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from fuzzyasr.features.augment import Augmentation, Changes, augmented
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.units import Units
from fuzzyasr.losses.lattice_free.numerator import Numerators, Supervision
from fuzzyasr.training.chunks.stream import Phones, Stream
from fuzzyasr.training.datamodule import batch_loader, trains_on_host
from fuzzyasr.training.job import Job
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.gpu.transfer import map_leaves, uploaded

_DEV_BATCHES = 10


class Chunks(NamedTuple):
    features: Tensor  # (chunks, steps * stride, size)
    labels: Tensor  # (chunks, steps): the aligned outputs
    numerators: Numerators
    weights: Tensor | None = None  # (chunks, steps): how much each step counts in the gradient

    def to(self, device: torch.device, **_: object) -> "Chunks":
        return uploaded(self, device)

    @property
    def lengths(self) -> Tensor:
        return torch.full_like(self.labels[:, 0], self.features.shape[1])


class ChunkData(LightningDataModule):
    """An epoch covers the training speech once, each chunk from the original or from any copy.

    A chunk may run on from one utterance into the next. All randomness follows from the seed and
    the epoch, so a resumed run sees the same data.
    """

    def __init__(self, job: Job, units: Units, stride: int, max_batches: int | None = None) -> None:
        super().__init__()
        self.recipe, self.units, self.stride, self.max_batches = (
            job.recipe,
            units,
            stride,
            max_batches,
        )
        splits = [name for name in ("train", "dev") if job.data.usable[name]]
        self.streams = {name: Stream(job, name, Phones.of(job, name, units)) for name in splits}
        spoken = self.streams["train"].phones.unit
        self.denominator = Denominator(units, spoken, job.recipe.chain.leak)

    def log_prior(self) -> Tensor:
        """(outputs,): the log of each output's share of the training steps."""
        stream = self.streams["train"]
        loops = np.maximum(np.diff(stream.ends[0], prepend=0) / self.stride - 1, 0)
        steps = np.column_stack([np.ones_like(loops), loops]).flatten()
        outputs = self.units.outputs[stream.phones.unit].flatten()
        counts = 10 + np.bincount(outputs, steps, self.units.output_count)
        return torch.tensor(np.log(counts / counts.sum())).float()

    def batches(
        self, split: str, epoch: int | None = None, shared: bool = True, on_host: bool = True
    ) -> DataLoader[Chunks]:
        """With no epoch, a few batches that are clean and always the same.

        If `shared`, this process gets only its part of them. Unless `on_host`, a batch is
        augmented when it is moved to the device.
        """
        stream, settings = self.streams[split], self.recipe.chain
        steps = min(settings.chunk_steps, max(1, int(stream.ends[:, -1].min()) // self.stride))
        random = np.random.default_rng([self.recipe.seed, epoch or 0])
        chunks = max(1, int(stream.ends[0, -1]) // (steps * self.stride))
        size = min(chunks, max(1, self.recipe.model.batch_frames // (steps * self.stride)))
        starts = (random.permutation(chunks) + random.random()) / chunks
        rows = starts[: chunks - chunks % size].reshape(-1, size)
        rows = rows[: _DEV_BATCHES if epoch is None else self.max_batches]
        numbers = processes.equal_share(range(len(rows))) if shared else range(len(rows))
        augment = None if epoch is None else self.recipe.augment
        cutter = _Cutter(stream, self.units, self.denominator, steps, self.stride, augment)
        seeded = [(rows[n], [self.recipe.seed, epoch or 0, n + 1]) for n in numbers]
        batches = _Batches(cutter, seeded, settings.tolerance, on_host)
        return batch_loader(batches, self.recipe.trainer.loader_workers, on_host)

    def train_dataloader(self) -> DataLoader[Chunks]:
        epoch = self.trainer.current_epoch if self.trainer else 0
        return self.batches("train", epoch, on_host=trains_on_host(self))

    def val_dataloader(self) -> DataLoader[Chunks]:
        return self.batches("dev", shared=False)

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Under a precision such as bf16-true, Lightning has cast the graphs with the features."""
        if not isinstance(batch, Chunks) or batch.numerators.lm_costs.dtype == torch.float64:
            return batch
        whole = map_leaves(lambda t: t.double() if t.is_floating_point() else t, batch.numerators)
        return batch._replace(numerators=whole)


@dataclass
class _Cutter:
    stream: Stream
    units: Units
    denominator: Denominator
    steps: int
    stride: int
    augment: Augmentation | None

    def __call__(
        self, share: float, random: np.random.Generator
    ) -> tuple[Array, Array, Supervision, Array | None, Changes | None]:
        """The chunk that starts after `share` of the stream: its features and labels too."""
        version = int(random.integers(len(self.stream.ends))) if self.augment else 0
        ends, frames = self.stream.ends[version], self.steps * self.stride
        count = round(frames / self.augment.duration_factor(random)) if self.augment else frames
        count = int(min(max(count, 1), ends[-1]))
        start = int(share * (ends[-1] - count + 1))
        features, sources = self.stream.read(version, start, count), np.arange(frames) % count
        changes = None
        if self.augment:
            sources, changes = self.augment.drawn(count, features.shape[1], frames, random)
        middles = start + sources[self.stride // 2 :: self.stride]
        phone = _one_at_a_time(np.searchsorted(ends, middles, "right"))
        span, began = slice(phone[0], phone[-1] + 1), ends[phone[0] - 1] if phone[0] else 0
        spoken = self.stream.phones.unit[span]
        outputs, phone = self.units.outputs[spoken], phone - phone[0]
        loops = np.append(start - began > self.stride // 2, np.diff(phone) == 0)
        supervision = Supervision(outputs, phone, self.denominator.costs_along(spoken).sum())
        labels, weights = (
            outputs[phone, loops.astype(int)],
            self.stream.weights_at(version, middles),
        )
        return features[sources], labels, supervision, weights, changes


def _one_at_a_time(phones: Array) -> Array:
    """Delay phones where need be, so that even the shortest gets a step.

    >>> _one_at_a_time(np.array([4, 4, 6, 7, 7, 7])).tolist()
    [4, 4, 5, 6, 7, 7]
    """
    steps = np.arange(len(phones))
    return steps + np.minimum.accumulate(np.maximum.accumulate(phones) - steps)


@dataclass
class _Batches(Dataset[Chunks]):
    cut: _Cutter
    rows: list[tuple[Array, list[int]]]  # each batch's starts and its seed
    tolerance: int
    on_host: bool

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int) -> Any:
        starts, random = self.rows[place][0], np.random.default_rng(self.rows[place][1])
        chunks = (self.cut(start, random) for start in starts)
        *parts, supervisions, by_chunk, changes = zip(*chunks, strict=True)
        features, labels = (torch.from_numpy(np.stack(part)) for part in parts)
        weights = None if by_chunk[0] is None else torch.from_numpy(np.stack(by_chunk)).float()
        batch = Chunks(features, labels, Numerators.of(supervisions, self.tolerance), weights)
        return augmented(batch, changes, self.on_host)
