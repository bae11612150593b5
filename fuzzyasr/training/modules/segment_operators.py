"""The Lightning module in which g2 learns together with the segment classifier."""

import copy
from collections.abc import Mapping
from dataclasses import replace

from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.losses.segment_lists import SegmentListLoss
from fuzzyasr.recognition.system import System
from fuzzyasr.search.multi_stack.segment_table import score_segments
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.operators import OperatorModule
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.tuning.operator_choice import OperatorChoice


class SegmentGeneratorModule(OperatorModule):
    def __init__(
        self,
        teacher: Teacher,
        system: System,
        operators: Mapping[str, Operator],
        choices: Mapping[str, OperatorChoice],
        criterion: SegmentListLoss,
    ) -> None:
        classifier = copy.deepcopy(system.segments.classifier)
        assert classifier
        settings = replace(teacher.job.recipe.generator, joint=True)
        super().__init__(classifier, operators, choices, criterion, settings)
        self.teacher, self.classifier = teacher, classifier
        self.system = replace(system, segments=replace(system.segments, classifier=classifier))

    def training_step(self, batch: Batch) -> Tensor:
        system, (views, phones) = self.system, self.teacher(batch, self.training)
        assert system.stacks
        tables = score_segments(
            views, system.segments, system.stacks, system.segment_weights, system.g1
        )
        pool, frames = self.classifier.pool(views), int(batch.lengths.sum())
        losses = self.criterion(tables, batch.transcripts, self.classifier, pool, self.g2)
        loss = losses.sum().float() / frames
        self.record(frames, **{self.settings.criterion: loss})
        segments, units = phones.right(self.teacher.longest)
        named = self.classifier(pool(segments)).gather(1, units[:, None]).sum() / frames
        return loss + self.settings.cross_entropy * named
