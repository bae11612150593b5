"""The Lightning module that fits a pronunciation grader to people's scores."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.evaluation.pronunciation import Said
from fuzzyasr.knowledge.pronunciation import Grader, PhoneEvidence
from fuzzyasr.training.modules.scheduled import ScheduledModule
from fuzzyasr.training.settings.knowledge import PronunciationSettings

_UTTERANCES = 32  # in a step
_GENERATOR_RATE = 5.0  # times the perceptron's


class GraderModule(ScheduledModule):
    """It draws its own batches, and stays on the CPU."""

    def __init__(
        self, said: Sequence[Said], sources: Sequence[str], settings: PronunciationSettings
    ) -> None:
        super().__init__()
        self.said, self.settings = said, settings
        self.grader = Grader(said[0].evidence.rivals.shape[1], settings.hidden, sources)
        self.grader.standardise(PhoneEvidence.joined([item.evidence for item in said]))
        self.steps = -(-len(said) // _UTTERANCES)

    def training_step(self, _: object) -> Tensor:
        batch = [
            self.said[place] for place in torch.randint(len(self.said), (_UTTERANCES,)).tolist()
        ]
        scores = self.grader(PhoneEvidence.joined([item.evidence for item in batch]))
        ratings = torch.from_numpy(np.concatenate([item.ratings for item in batch]))
        self.record(len(scores), loss=(loss := torch.nn.functional.mse_loss(scores, ratings)))
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, slopes = (
            self.settings.learning_rate,
            [self.grader.g1.log_slopes, self.grader.g2.log_slopes],
        )
        others = [p for name, p in self.grader.named_parameters() if "slopes" not in name]
        learnt = {"params": slopes, "peak": rate * _GENERATOR_RATE * self.settings.generators}
        return torch.optim.AdamW([{"params": others, "peak": rate}, learnt], weight_decay=0.05)
