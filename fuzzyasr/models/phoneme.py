"""The phoneme classifier: residual dilated convolutions over log-mel frames."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.backend import frame_mask
from fuzzyasr.graph.units import Units
from fuzzyasr.models.acoustic import AcousticModel

_INPUT_SCALE = 0.4  # brings log-mel spectra to about unit variance
_ROUND_STEPS = 64  # few distinct shapes, since the convolution library plans anew for each


class PhonemeClassifier(AcousticModel):
    """A triphone's output layer is its phone's weights plus its own, so rare ones stay close.

    The convolutions take two frames a step, which halves their work; a last layer gives each frame
    its own costs again. A batch runs as one long sequence. The gaps between its utterances are
    zeroed before every convolution, so each gets exactly the costs that it would get alone.
    """

    monophone: Tensor

    def __init__(
        self, units: Units, bands: int, channels: int, dilations: Sequence[int], dropout: float
    ) -> None:
        super().__init__(units)
        self._settings = {
            "bands": bands,
            "channels": channels,
            "dilations": list(dilations),
            "dropout": dropout,
        }
        self.gap, self.dropout = max([1, *dilations]), dropout
        self.entry = _layer(2 * bands, channels, dilation=1)
        self.blocks = nn.ModuleList(_layer(channels, channels, each) for each in dilations)
        self.unpair = nn.Linear(channels, 2 * channels)
        self.shared = nn.Linear(channels, int(units.monophone_outputs.max()) + 1)
        self.own = nn.Linear(channels, units.output_count)
        nn.init.zeros_(self.own.weight)
        self.register_buffer("monophone", torch.tensor(units.monophone_outputs), persistent=False)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        real = frame_mask(lengths, spectra.shape[1])
        costs = spectra.new_zeros(*real.shape, self.units.output_count)
        costs[real] = -self.logits(spectra[real], lengths).float().log_softmax(-1)
        return costs

    def logits(self, frames: Tensor, lengths: Tensor) -> Tensor:
        """(frames, outputs), for utterances laid end to end as (frames, bands)."""
        utterance = torch.repeat_interleave(lengths, output_size=len(frames))
        gaps = 2 * self.gap + lengths % 2  # so that every utterance starts a step
        places = (
            torch.arange(len(frames), device=frames.device) + (gaps.cumsum(0) - gaps)[utterance]
        )
        steps = (len(frames) + len(lengths)) // 2 + self.gap * len(lengths)
        steps += -steps % _ROUND_STEPS
        line = frames.new_zeros(2 * steps, frames.shape[1]).index_copy(0, places, frames)
        line = line.view(steps, -1) * _INPUT_SCALE
        keep = frames.new_zeros(steps, 1).index_fill(0, places // 2, 1.0)

        hidden = self.entry(_as_image(line))
        keep = _as_image(keep.to(hidden))
        hidden = hidden * keep
        for block in self.blocks:
            hidden = hidden + block(hidden) * self._dropped(keep, hidden.shape[1])
        hidden = self.unpair(hidden[0, :, 0].T).relu().view(2 * steps, -1).index_select(0, places)
        weight = self.shared.weight[self.monophone] + self.own.weight
        return nn.functional.linear(
            hidden, weight, self.shared.bias[self.monophone] + self.own.bias
        )

    def _dropped(self, keep: Tensor, channels: int) -> Tensor:
        """Dropout whose mask holds for 8 steps: drawing one for each step is slow on a CPU."""
        if not self.training or self.dropout == 0:
            return keep
        draws = torch.rand(keep.shape[-1] // 8, channels, device=keep.device)
        mask = ((draws >= self.dropout) / (1 - self.dropout)).to(keep)
        return _as_image(mask.repeat_interleave(8, dim=0)) * keep

    def settings(self) -> dict[str, Any]:
        return dict(self._settings)


def _as_image(line: Tensor) -> Tensor:
    """View (frames, channels) as a channels-last image one pixel high: the CPU's quick layout."""
    return line[None, None].permute(0, 3, 1, 2)


def _layer(inputs: int, outputs: int, dilation: int) -> nn.Module:
    convolution = nn.Conv2d(
        inputs, outputs, (1, 3), padding=(0, dilation), dilation=(1, dilation), bias=False
    )
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())
