"""The chain model: any encoder, with tied outputs at a lower frame rate."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.graph.units import Units
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.adaptation import adapting, make_adaptable
from fuzzyasr.models.encoders.contract import encode_steps, output_size
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import spec_of


class ChainModel(AcousticModel):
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
        super().__init__(units)
        self.encoder, self.stride = encoder, stride
        self.adaptation, self._adaptable = adaptation, make_adaptable(encoder)
        self.output = nn.Linear(output_size(encoder), units.output_count)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """Map features (batch, frames, size) and lengths to costs (batch, steps, outputs)."""
        return self.costs_from(encode_steps(self.encoder, spectra, lengths, self.stride))

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(steps, output_size): the encoder's output, for utterances laid end to end."""
        if not len(lengths := lengths[lengths > 0]):
            return frames.new_zeros(0, self.output.in_features)
        utterances = list(frames.split(lengths.tolist()))
        if self.adaptation and self._adaptable:
            return torch.cat([self._adapted_states(part, self.adaptation) for part in utterances])
        features = nn.utils.rnn.pad_sequence(utterances, batch_first=True)
        states = encode_steps(self.encoder, features, lengths, self.stride)
        return states[frame_mask(self.steps(lengths), states.shape[1])]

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

    def costs_from(self, hidden: Tensor) -> Tensor:
        """The costs for the encoder's states."""
        logits = self.output(hidden)
        return -logits.log_softmax(-1, torch.promote_types(logits.dtype, torch.float32))

    def settings(self) -> dict[str, Any]:
        """The arguments after `units`, as a checkpoint keeps them."""
        encoder = spec_of(self.encoder).record()
        return {"encoder": encoder, "stride": self.stride, "adaptation": self.adaptation}
