"""The Lightning module that trains the segment classifier."""

from torch import Tensor

from fuzzyasr.models.segment import SegmentClassifier
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.part import PartModule, Teacher
from fuzzyasr.training.settings.segments import SegmentSettings


class SegmentModule(PartModule):
    part: SegmentClassifier

    def __init__(
        self, teacher: Teacher, part: SegmentClassifier, settings: SegmentSettings
    ) -> None:
        super().__init__(teacher, part, settings.learning_rate)
        self.jitter = round(settings.jitter_frames / teacher.model.stride)

    def training_step(self, batch: Batch) -> Tensor:
        views, phones = self.teacher(batch, self.training)
        # No segmentation finds a phone's very edges, so in training they move a little.
        segments, units = phones.right(self.teacher.longest, self.jitter * self.training)
        costs = self.part(self.part.pool(views)(segments))
        loss = costs.gather(1, units[:, None]).sum() / max(len(units), 1)
        self.record(len(units), loss=loss)
        if not self.training:
            self.record(len(units), accuracy=(costs.argmin(1) == units).float().mean())
        return loss
