"""What the recogniser asks of an acoustic model."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.cepstra import mfcc
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.gaussian import GaussianMixture


class AcousticModel(nn.Module):
    """Maps spectra (batch, frames, bands), less their mean, to costs (batch, frames, outputs).

    Padding must not change the costs of the real frames.
    """

    log_prior: Tensor  # (units,): the mean over each unit's states

    def __init__(self, units: Units) -> None:
        super().__init__()
        self.units = units
        self.register_buffer("log_prior", torch.zeros(len(units)))

    def settings(self) -> dict[str, Any]:
        """The arguments, after `units`, that would build a model of this shape again."""
        raise NotImplementedError


class GaussianScorer(AcousticModel):
    """The phone HMMs' mixtures. Likelihoods become costs by normalising each frame."""

    def __init__(self, units: Units, components: int, cepstra: int) -> None:
        super().__init__(units)
        ones = torch.ones(units.output_count, components, 3 * cepstra)
        self.mixtures = GaussianMixture(ones[..., 0] / components, 0 * ones, ones)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        features = mfcc(spectra, lengths, self.settings()["cepstra"])
        log_emit = self.mixtures.log_components(features.flatten(0, 1)).logsumexp(0)
        return -log_emit.T.log_softmax(-1).unflatten(0, features.shape[:2])

    def settings(self) -> dict[str, Any]:
        _, components, dimensions = self.mixtures.means.shape
        return {"components": components, "cepstra": dimensions // 3}
