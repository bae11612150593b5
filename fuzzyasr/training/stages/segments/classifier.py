"""Stage `segment`: a classifier learns to name the phone of a whole segment."""

import numpy as np
import torch

from fuzzyasr.models.segment import SegmentClassifier
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.training.modules.segment import SegmentModule
from fuzzyasr.training.stages.phoneme import log_shares
from fuzzyasr.training.stages.segments.base import SegmentPartStage, with_parts

_SAMPLE_FRAMES = 20_000


class SegmentStage(SegmentPartStage):
    provides, discards, rescoring = ("segment",), ("anti_phoneme",), True

    def is_in(self, recognizer: Recognizer) -> bool:
        return any(system.segments.classifier for system in recognizer.systems.values())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        part, metrics = train_segments(Teacher.of(job, recognizer))
        return with_parts(recognizer, job, {"segment": metrics}, classifier=part, anti_phonemes={})


def train_segments(teacher: Teacher) -> tuple[SegmentClassifier, dict[str, float]]:
    job, settings = teacher.job, teacher.job.recipe.segment
    units = 1 + int(teacher.model.units.segment_classes.max())
    job.seed("segment")
    sample = teacher.sample(lambda views, _: views[settings.inputs], _SAMPLE_FRAMES)
    part = SegmentClassifier(
        settings.inputs,
        sample.shape[1],
        settings.dimensions,
        settings.hidden,
        units,
        settings.dropout,
    )
    part.whitening.fit(sample)
    labels = teacher.batch_config.labels["train"].values()  # type: ignore[index]
    spoken = np.concatenate([row[np.diff(row, prepend=-1) != 0] // 2 for row in labels])
    part.log_prior.copy_(torch.tensor(log_shares(spoken, units)))
    module = SegmentModule(teacher, part, settings)
    return part, job.fit("segment", module, settings.epochs, teacher.batch_config)
