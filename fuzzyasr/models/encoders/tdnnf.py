"""The factorised TDNN: most of the accuracy for each operation, at a third of the frame rate."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.errors import require

_INPUT_SCALE = 0.33  # brings log-mel spectra to about unit variance
_BYPASS = 0.66  # the share of a block's input that is added to its output
_PATCH_BANDS = 8


class FactorizedTDNN(nn.Module):
    """Convolutions over frequency, then residual blocks that each pass through a bottleneck.

    The blocks follow Povey et al., "Semi-orthogonal low-rank matrix factorization for deep neural
    networks", without the constraint. Each sees one more step on either side, and all their work
    is in plain matrix products.

    Args:
        input_size: The number of features in a frame.
        filters: Channels of the two convolutions over frequency.
        channels: The width of the blocks, which is also `output_size`.
        bottleneck: The width inside a block.
        layers: The number of blocks.
        dropout: Training scales each channel of a block by a random factor within 1 ± 2 * dropout,
            which holds for a whole utterance or chunk.
        stride: Frames in a step.
        log_spectra: Whether the features are log spectra. If not, or with `filters=0`, a linear
            layer takes the place of the convolutions over frequency.
    """

    def __init__(
        self,
        input_size: int,
        filters: int = 32,
        channels: int = 384,
        bottleneck: int = 96,
        layers: int = 10,
        dropout: float = 0.0,
        stride: int = 3,
        log_spectra: bool = True,
    ) -> None:
        super().__init__()
        require(filters >= 0 and layers >= 0, "filters and layers must be 0 or more")
        require(
            min(channels, bottleneck, stride) > 0, "channels, bottleneck and stride must be above 0"
        )
        require(0 <= dropout <= 0.5, f"dropout must be from 0 to 0.5, not {dropout}")
        self.input_size, self.output_size, self.stride = input_size, channels, stride
        self.filters, self.bottleneck, self.dropout = filters * log_spectra, bottleneck, dropout
        width = (stride + 2) * input_size
        if self.filters:
            self.patches = nn.Linear((stride + 2) * _PATCH_BANDS, filters)
            self.spectral = nn.Conv2d(filters, filters, 3, (1, 2), 1)
            width = filters * -(-(input_size // (_PATCH_BANDS // 2)) // 2)
        self.entry = nn.Sequential(nn.Linear(width, channels), nn.LayerNorm(channels))
        self.blocks = nn.ModuleList(_Block(channels, bottleneck, dropout) for _ in range(layers))
        self.norm = nn.LayerNorm(channels)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Map (batch, frames, input_size) and the lengths to (batch, steps, output_size)."""
        steps, margin = -(-features.shape[1] // self.stride), _PATCH_BANDS // 4 * bool(self.filters)
        keep = frame_mask(-(-lengths // self.stride), steps)[..., None]
        # The edge frames repeat, since zeros would be the mean of loud speech.
        frames = torch.arange(-1, steps * self.stride + 1, device=features.device)
        rows = torch.arange(len(features), device=features.device)[:, None]
        features = _INPUT_SCALE * features[rows, frames.minimum(lengths[:, None] - 1).clamp_min(0)]
        hidden = pad(features, (margin, margin)).unfold(1, self.stride + 2, self.stride)
        if self.filters:
            hidden = self.patches(hidden.unfold(2, _PATCH_BANDS, _PATCH_BANDS // 2).flatten(3))
            image = (hidden.relu() * keep[..., None]).permute(0, 3, 1, 2)
            hidden = self.spectral(image).relu().permute(0, 2, 3, 1)
        hidden = self.entry(hidden.flatten(2))
        for block in self.blocks:
            hidden = block(hidden, keep.to(hidden))
        return self.norm(hidden)

    def settings(self) -> dict[str, Any]:
        """The arguments that would build this network again."""
        names = ("input_size", "filters", "bottleneck", "dropout", "stride")
        sizes = {"channels": self.output_size, "layers": len(self.blocks)}
        return {name: getattr(self, name) for name in names} | sizes


class _Block(nn.Module):
    """Two convolutions of two steps each. Only the narrow states between them are shifted."""

    def __init__(self, channels: int, bottleneck: int, dropout: float) -> None:
        super().__init__()
        self.narrow = nn.Linear(channels, 2 * bottleneck, bias=False)
        self.widen = nn.Linear(2 * bottleneck, channels)
        self.norm, self.dropout = nn.BatchNorm1d(channels), dropout

    def forward(self, hidden: Tensor, keep: Tensor) -> Tensor:
        earlier, now = self.narrow(hidden).chunk(2, -1)
        narrow = (now + pad(earlier, (0, 0, 1, -1))) * keep
        wide = self.widen(torch.cat([narrow, pad(narrow, (0, 0, -1, 1))], -1).flatten(0, 1))
        wide = self.norm(wide.relu_()).view_as(hidden)
        if self.training and self.dropout:
            spread = 2 * self.dropout
            wide = wide * wide.new_empty(len(wide), 1, wide.shape[2]).uniform_(
                1 - spread, 1 + spread
            )
        return torch.add(wide, hidden, alpha=_BYPASS)
