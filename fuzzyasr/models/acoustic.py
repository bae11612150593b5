"""What the recogniser asks of an acoustic model."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.graph.units import Units


class AcousticModel(nn.Module):
    """Maps spectra (batch, frames, bands), less their mean, to costs (batch, frames, outputs).

    Padding must not change the costs of the real frames.
    """

    log_prior: Tensor  # (units,): the mean over each unit's states
    learnt_from_dev = False

    def __init__(self, units: Units) -> None:
        super().__init__()
        self.units = units
        self.register_buffer("log_prior", torch.zeros(len(units)))

    def settings(self) -> dict[str, Any]:
        """The arguments, after `units`, that would build a model of this shape again."""
        raise NotImplementedError


class GivenPosteriors(AcousticModel):
    """For a front end that is a whole acoustic model: its "spectra" are log posteriors."""

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        return -spectra

    def settings(self) -> dict[str, Any]:
        return {}
