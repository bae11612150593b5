"""The chain model: any encoder, with tied outputs at a lower frame rate."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.graph.units import Units
from fuzzyasr.models.adaptation import adapting, make_adaptable
from fuzzyasr.models.encoders.contract import encode_steps
from fuzzyasr.models.stepped import SteppedNetwork
from fuzzyasr.utils.errors import require


class ChainModel(SteppedNetwork):
    """A network for lattice-free MMI, which gives one frame of costs for every `stride` frames.

    Its outputs are likelihoods, which become costs by normalising each frame. So it has no priors
    to divide by.

    Args:
        units: Tied units of the chain topology.
        encoder: As for `PhonemeClassifier`. It does the least work if it has the same `stride`.
        stride: Frames of features for each frame of costs.
        adaptation: In decoding, a recording's own statistics count against those of training as
            its length does against this many seconds. None turns that off.
    """

    def __init__(
        self, units: Units, encoder: nn.Module, stride: int = 3, adaptation: float | None = None
    ) -> None:
        super().__init__(units, encoder, stride)
        self.adaptation, self._adaptable = adaptation, make_adaptable(encoder)

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(steps, output_size): the encoder's output, for utterances laid end to end."""
        if not (self.adaptation and self._adaptable and len(frames)):
            return super().states(frames, lengths)
        utterances = frames.split(lengths[lengths > 0].tolist())
        return torch.cat([self._adapted_states(part, self.adaptation) for part in utterances])

    def _adapted_states(self, frames: Tensor, prior_seconds: float) -> Tensor:
        seconds, lengths = len(frames) * FRAME_SECONDS, torch.tensor([len(frames)])
        with adapting(seconds / (seconds + prior_seconds)):
            return encode_steps(self.encoder, frames[None], lengths.to(frames.device), self.stride)[
                0
            ]

    def with_adaptation(self, seconds: float | None) -> "ChainModel":
        """A model with the same weights, and another `adaptation`."""
        require(self._adaptable, "adaptation needs an encoder with batch normalisation")
        model = copy.copy(self)
        model.adaptation = seconds
        return model

    def settings(self) -> dict[str, Any]:
        """The arguments after `units`, as a checkpoint keeps them."""
        return super().settings() | {"adaptation": self.adaptation}
