"""The phoneme classifier: any encoder, with an output layer over the units' states."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.graph.units import Units
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.adaptation import adapting, make_adaptable
from fuzzyasr.models.encoders.contract import encode, output_size
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.specs import spec_of


class PhonemeClassifier(AcousticModel):
    """Gives each frame a cost, -log P(state | frame), for every state of every unit.

    A triphone's output weights are its phone's plus a correction, so rare ones stay close to it.

    Args:
        units: The phones and triphones to tell apart.
        encoder: A module with `output_size`, whose `forward(features, lengths)` gives
            (batch, frames, output_size). With a `stride`, it gives that many times fewer frames.
        adaptation: Outside training, the share that a recording's own statistics have in each
            batch normalisation. A recording of one second gets half of it.

    Raises:
        InputError: The encoder has no `output_size`.
    """

    monophone: Tensor

    def __init__(self, units: Units, encoder: nn.Module, *, adaptation: float = 0.0) -> None:
        super().__init__(units)
        self.encoder, size = encoder, output_size(encoder)
        self.adaptation = adaptation if adaptation and make_adaptable(encoder) else 0.0
        self.shared = nn.Linear(size, int(units.monophone_outputs.max()) + 1)
        self.correction = nn.Linear(size, units.output_count)
        nn.init.zeros_(self.correction.weight)
        self.register_buffer("monophone", torch.tensor(units.monophone_outputs), persistent=False)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """Map features (batch, frames, size) and lengths to costs (batch, frames, outputs)."""
        real = frame_mask(lengths, spectra.shape[1])
        costs = spectra.new_zeros(*real.shape, self.units.output_count)
        costs[real] = self.costs_from(self.states(spectra[real], lengths))
        return costs

    def logits(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(frames, outputs), for utterances laid end to end as (frames, size)."""
        return self.outputs(self.states(frames, lengths))

    def states(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(frames, output_size): the encoder's output, for utterances laid end to end."""
        if self.training or not self.adaptation or not len(frames):
            return encode(self.encoder, frames, lengths)
        return torch.cat([self._adapted(x) for x in frames.split(lengths.tolist()) if len(x)])

    def _adapted(self, frames: Tensor) -> Tensor:
        seconds = len(frames) * FRAME_SECONDS
        with adapting(self.adaptation * seconds / (seconds + 1)):
            return encode(self.encoder, frames, torch.tensor([len(frames)], device=frames.device))

    def outputs(self, hidden: Tensor) -> Tensor:
        """The logits for the encoder's states."""
        weight = self.shared.weight[self.monophone] + self.correction.weight
        bias = self.shared.bias[self.monophone] + self.correction.bias
        return nn.functional.linear(hidden, weight, bias)

    def costs_from(self, hidden: Tensor) -> Tensor:
        """The costs for the encoder's states."""
        return -self.outputs(hidden).float().log_softmax(-1)

    def settings(self) -> dict[str, Any]:
        """The arguments after `units`, as a checkpoint keeps them."""
        return {"encoder": spec_of(self.encoder).record(), "adaptation": self.adaptation}
