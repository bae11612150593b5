"""An encoder and an output layer, with one frame of costs for every few frames of features."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.graph.units import Units
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.encoders.contract import encode_steps, output_size
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.specs import spec_of


class SteppedNetwork(AcousticModel):
    def __init__(self, units: Units, encoder: nn.Module, stride: int) -> None:
        super().__init__(units)
        self.encoder, self.stride = encoder, stride
        self.output = nn.Linear(output_size(encoder), units.output_count)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """Map features (batch, frames, size) and lengths to costs (batch, steps, outputs)."""
        return self.costs_from(encode_steps(self.encoder, spectra, lengths, self.stride))

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(steps, output_size): the encoder's output, for utterances laid end to end."""
        if not len(lengths := lengths[lengths > 0]):
            return frames.new_zeros(0, self.output.in_features)
        features = nn.utils.rnn.pad_sequence(list(frames.split(lengths.tolist())), batch_first=True)
        states = encode_steps(self.encoder, features, lengths, self.stride)
        return states[frame_mask(self.steps(lengths), states.shape[1])]

    def costs_from(self, hidden: Tensor) -> Tensor:
        """The costs for the encoder's states."""
        logits = self.logits(hidden)
        return -logits.log_softmax(-1, torch.promote_types(logits.dtype, torch.float32))

    def logits(self, hidden: Tensor) -> Tensor:
        return self.output(hidden)

    def settings(self) -> dict[str, Any]:
        """The arguments after `units`, as a checkpoint keeps them."""
        return {"encoder": spec_of(self.encoder).record(), "stride": self.stride}


class CTCModel(SteppedNetwork):
    """A network that was trained by CTC. Output 0 is the blank.

    Attributes:
        label_offsets: Added to the logits, except in training. They divide each label's posterior
            by a power of its prior, without which a language model deletes letters.
    """

    label_offsets: Tensor

    def __init__(self, units: Units, encoder: nn.Module, stride: int) -> None:
        super().__init__(units, encoder, stride)
        self.register_buffer("label_offsets", torch.zeros(units.output_count))

    def logits(self, hidden: Tensor) -> Tensor:
        logits = self.output(hidden)
        return logits if self.training else logits + self.label_offsets
