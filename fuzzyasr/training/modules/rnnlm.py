"""The Lightning module that trains the recurrent language model."""

import torch
from scipy.optimize import brentq
from torch import Tensor

from fuzzyasr.lm.recurrent import RecurrentLanguageModel
from fuzzyasr.training.modules.network import NetworkModule
from fuzzyasr.training.muon import Muon
from fuzzyasr.training.schedules import Trapezoid
from fuzzyasr.utils.specs import Spec

_SAMPLES = 512  # words that stand for the whole vocabulary in a batch
_FLATTENING = 0.75  # the power of the unigram by which they are drawn


class RecurrentModule(NetworkModule):
    chances: Tensor

    def __init__(
        self, model: RecurrentLanguageModel, unigram: Tensor, learning_rate: float, bfloat16: bool
    ) -> None:
        optimizer = Spec.of(Muon, lr=learning_rate, adam_lr_scale=1.0, weight_decay=0.03)
        super().__init__(bfloat16, optimizer, Spec.of(Trapezoid, decay=0.9))
        self.model = model
        self.register_buffer("chances", _chances(unigram**_FLATTENING))

    def output_layer(self) -> list[Tensor]:
        return [self.model.vectors]

    def training_step(self, text: Tensor) -> Tensor:
        sample = (torch.rand_like(self.chances) < self.chances).nonzero()[:, 0]
        with self.mixed_precision():
            loss = self.model.sampled_loss(text, sample, self.chances[sample])
        self.record(text.numel(), loss=loss)
        return loss

    def validation_step(self, text: Tensor) -> None:
        """The perplexity over its own vocabulary, and how far its scores are from summing to 1."""
        predictions = self.model(text[:-1])[0].flatten(0, 1)
        scores = (part @ self.model.vectors.T + self.model.bias for part in predictions.split(256))
        log_totals = torch.cat([part.logsumexp(1) for part in scores])
        costs = self.model.costs(predictions, text[1:].flatten()) + log_totals
        self.record(len(costs), perplexity=costs.mean().exp(), unnormalised=log_totals.abs().mean())


def _chances(weights: Tensor) -> Tensor:
    """Probabilities in proportion to `weights`, but at most 1, that add up to `_SAMPLES`."""
    if len(weights) <= _SAMPLES:
        return torch.ones_like(weights)
    scale = brentq(lambda s: (s * weights).clamp(max=1).sum() - _SAMPLES, 0, 2 / weights.min())
    return (scale * weights).clamp(max=1)
