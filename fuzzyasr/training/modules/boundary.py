"""The Lightning module that trains the boundary regressor."""

from collections import Counter

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.features.segments import around
from fuzzyasr.graph.tree import offsets
from fuzzyasr.metrics.boundaries import matches
from fuzzyasr.models.segment import BoundaryRegressor
from fuzzyasr.search.multi_stack.segmentation import peaks
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.part import PartModule, Teacher
from fuzzyasr.training.settings.segments import BoundarySettings
from fuzzyasr.utils.backend import as_array

_TOLERANCE_FRAMES = 2  # 20 ms
_LEAST_PEAK = 1 / 3  # the default target at that distance from a boundary


def triangles(boundaries: Tensor, lengths: Tensor, frames: int, width: int) -> Tensor:
    """1 at each boundary, falling to 0 at `width` frames from it.

    >>> triangles(torch.tensor([2]), torch.tensor([4, 2]), 6, width=2)
    tensor([0.0000, 0.5000, 1.0000, 0.5000, 0.0000, 0.0000])
    """
    marks = torch.zeros(frames, device=lengths.device).index_fill(0, boundaries, 1.0)
    heights = 1 - torch.arange(1 - width, width, device=lengths.device).abs() / width
    return (marks[around(lengths, frames, range(1 - width, width))] * heights).amax(1)


class BoundaryModule(PartModule):
    """On dev, a boundary is found at each peak that is high enough, and is right within 20 ms.

    For a model with a stride, that tolerance and the target's width are rounded up to whole steps.
    """

    part: BoundaryRegressor

    def __init__(
        self, teacher: Teacher, part: BoundaryRegressor, settings: BoundarySettings
    ) -> None:
        super().__init__(teacher, part, settings.learning_rate)
        self.width, self.tolerance = (
            -(-frames // teacher.model.stride)
            for frames in (settings.width_frames, _TOLERANCE_FRAMES)
        )
        self.counts: Counter[str] = Counter()

    def training_step(self, batch: Batch) -> Tensor:
        views, phones = self.teacher(batch, self.training)
        logits, true = self.part.logits(views), phones.boundaries()
        target = triangles(true, views.lengths, len(logits), self.width)
        loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, target)
        self.record(len(logits), loss=loss)
        if not self.training:
            starts, b = offsets(views.lengths.tolist()), as_array(logits.sigmoid())
            utterances = zip(np.split(b, starts[1:-1]), starts, strict=False)
            detected = np.concatenate(
                [peaks(part, self.tolerance, _LEAST_PEAK) + at for part, at in utterances]
            )
            right = matches(detected.tolist(), true.tolist(), self.tolerance)
            self.counts.update(right=right, detected=len(detected), true=len(true))
        return loss

    def on_validation_epoch_end(self) -> None:
        self.log("dev_precision", self.counts["right"] / max(self.counts["detected"], 1))
        self.log("dev_recall", self.counts["right"] / max(self.counts["true"], 1))
        self.counts.clear()
