"""The Lightning modules that train the three kinds of anti-phoneme model."""

import torch
from torch import Tensor

from fuzzyasr.metrics.boundaries import area_under_curve
from fuzzyasr.models.segment import (
    AntiMixture,
    AntiNetwork,
    AntiPhoneme,
    SegmentClassifier,
)
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.part import PartModule, Teacher

STEP_POINTS = 128


class AntiPhonemeModule(PartModule):
    """Learns from incorrect segments, sampled anew from each batch.

    Every kind is judged on dev by how well it ranks phones above such segments.
    """

    part: AntiPhoneme

    def __init__(self, teacher: Teacher, classifier: SegmentClassifier, part: AntiPhoneme) -> None:
        self.settings = teacher.job.recipe.anti_phoneme
        super().__init__(teacher, part, self.settings.learning_rate)
        self.pool = classifier.pool  # a method, so that the classifier is no part of this module
        self.seen: list[tuple[Tensor, Tensor]] = []

    def logits(self, batch: Batch) -> tuple[Tensor, Tensor]:
        views, phones = self.teacher(batch, self.training)
        stride = self.teacher.model.stride
        jitter = round(self.teacher.job.recipe.segment.jitter_frames / stride) * self.training
        right, _ = phones.right(self.teacher.longest, jitter)
        step = self.teacher.job.recipe.features.frame_seconds * stride
        shift = max(1, round(self.settings.shift_ms / 1000 / step))
        pool, wrong = self.pool(views), phones.wrong(shift, self.teacher.longest)
        return self.part.logits(pool(right)), self.part.logits(pool(wrong))

    def loss(self, right: Tensor, wrong: Tensor) -> Tensor:
        """The two classes weigh the same, however many negatives there are."""
        costs = torch.nn.functional.softplus(-right), torch.nn.functional.softplus(wrong)
        loss = (costs[0].sum() / max(len(right), 1) + costs[1].sum() / max(len(wrong), 1)) / 2
        self.record(len(right), loss=loss)
        return loss

    def training_step(self, batch: Batch) -> Tensor | None:
        return self.loss(*self.logits(batch))

    def validation_step(self, batch: Batch) -> None:
        self.seen.append(self.logits(batch))

    def on_validation_epoch_end(self) -> None:
        right, wrong = (torch.cat(logits).float().cpu() for logits in zip(*self.seen, strict=True))
        self.log("dev_auc", area_under_curve(right, wrong))
        self.seen.clear()


class CounterExampleModule(AntiPhonemeModule):
    """Learns from two fixed sets of points."""

    part: AntiNetwork
    points: tuple[Tensor, Tensor]

    def training_step(self, _: object) -> Tensor:
        rows = torch.randint(len(self.points[0]), (STEP_POINTS,))
        return self.loss(*(self.part.logits(points[rows]) for points in self.points))


class MixtureModule(AntiPhonemeModule):
    """An epoch is one pass of EM over a fixed set of points."""

    part: AntiMixture
    points: Tensor

    def on_train_batch_start(self, *_: object) -> None:
        pass

    def training_step(self, _: object) -> None:
        mixture = self.part.mixture
        scores = mixture.score(self.points)
        statistics = mixture.statistics(scores.features, [scores.shares[0].exp()])
        mixture.update(statistics, 1e-4, 0.01 * self.points.var(0, correction=0))
        self.part.calibrate(mixture.score(self.points).log_emit[0])
        self.record(len(self.points), log_likelihood=scores.log_emit.mean())

    def configure_optimizers(self) -> None:
        return None
