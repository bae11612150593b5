"""What the Lightning modules of the segment-based stages share."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import torch
from torch import Tensor, nn

from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.datamodule import Batch, BatchConfig
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.scheduled import ScheduledModule
from fuzzyasr.training.phone_segments import Labels, Phones, in_steps, phone_labels

_MOST_SAMPLED_EPOCHS = 3


class Teacher:
    """Serves batches as a frozen acoustic model sees them, with their phones in its steps."""

    def __init__(self, job: Job, model: AcousticModel, labels: Labels) -> None:
        self.job, self.model = job, model
        # The network is overconfident on its own training speech, so augmentation stays on.
        augment = None if job.recipe.features.posteriors else job.recipe.augment
        self.batch_config = BatchConfig(job.recipe.model.batch_frames, False, augment, labels)
        longest = job.recipe.stacks.limits.max_frames if job.recipe.stacks else 60
        self.longest = -(-longest // model.stride)

    @classmethod
    def of(cls, job: Job, recognizer: Recognizer) -> "Teacher":
        """The acoustic model of the recipe's base system, with the latest alignments."""
        model = (base := recognizer.using(job.recipe.base_in(recognizer.systems))).system.model
        alignments = replace(job, start=job.start or base).alignments()  # no HMM may have made any
        return cls(job, model, phone_labels(job.data, alignments, model.units))

    def __call__(self, batch: Batch, training: bool) -> tuple[FrameFeatures, Phones]:
        """Outside training, random draws are the same every time."""
        random = None if training else torch.Generator().manual_seed(batch.indices[0])
        phones = Phones(in_steps(batch, self.model.stride), random)
        return FrameFeatures(self.model, batch.features, batch.lengths), phones

    def sample(self, rows: Callable[[FrameFeatures, Phones], Tensor], most: int) -> Tensor:
        """Up to `most` rows, from augmented training batches."""
        sampled, total = [], 0
        for batch in self._batches():
            sampled.append(rows(*self(batch.to(self.job.device), training=True)))
            if (total := total + len(sampled[-1])) >= most:
                break
        return torch.cat(sampled)[:most]

    def _batches(self) -> Iterator[Batch]:
        self.job.data.batch_config = self.batch_config
        for epoch in range(_MOST_SAMPLED_EPOCHS):
            yield from self.job.data.batches("train", epoch)


class PartModule(ScheduledModule):
    """Trains one small model. A subclass gives `training_step`, which serves for dev too."""

    def __init__(self, teacher: Teacher, part: nn.Module, learning_rate: float) -> None:
        super().__init__()
        self.teacher, self.part, self.learning_rate = teacher, part, learning_rate

    def validation_step(self, batch: Batch) -> None:
        self.training_step(batch)

    def configure_optimizers(self) -> torch.optim.Optimizer | None:
        group = {"params": list(self.part.parameters()), "peak": self.learning_rate}
        return torch.optim.AdamW([group], weight_decay=0.05, fused=True)
