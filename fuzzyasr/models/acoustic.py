"""What the recogniser asks of an acoustic model."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.graph.units import Units
from fuzzyasr.utils.errors import InputError


class AcousticModel(nn.Module):
    """Maps features (batch, frames, size) and their lengths to costs (batch, frames, outputs).

    A cost is -log P(output | frame). Padding must not change the costs of the real frames.

    Args:
        units: The units that the model scores. It has `units.output_count` outputs.

    Attributes:
        log_prior: Shape (units,). The mean log prior of each unit's states.
        stride: The number of feature frames for each frame of costs.
    """

    log_prior: Tensor
    learnt_from_dev = False
    stride = 1

    def __init__(self, units: Units) -> None:
        super().__init__()
        self.units = units
        self.register_buffer("log_prior", torch.zeros(len(units)))

    def settings(self) -> dict[str, Any]:
        """The arguments, after `units`, that would build a model of this shape again."""
        raise NotImplementedError("a model must define settings(), which returns its arguments")

    def steps(self, lengths: Tensor) -> Tensor:
        """How many frames of costs there are for `lengths` frames of features."""
        return -(-lengths // self.stride)

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """A network's last hidden layer, for utterances laid end to end as (frames, size)."""
        raise InputError("there is no frame network to take states from; train the phoneme stage")

    def costs_from(self, hidden: Tensor) -> Tensor:
        """The costs (frames, outputs) for those states. Only a model with `states` defines it."""
        raise NotImplementedError

    @property
    def has_states(self) -> bool:
        """Whether it defines `states`."""
        return type(self).states is not AcousticModel.states


class GivenPosteriors(AcousticModel):
    """For a front end that is a whole acoustic model, whose features are log posteriors."""

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        return -spectra

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """The log posteriors, which are all that is known of the model."""
        return frames

    @property
    def has_states(self) -> bool:
        return False  # it has no network of ours

    def settings(self) -> dict[str, Any]:
        return {}
