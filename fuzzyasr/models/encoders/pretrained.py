"""The part of a pretrained encoder that learns. The frozen part below it is a front end."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from fuzzyasr.features.front_ends.families import family_of
from fuzzyasr.features.front_ends.hub import HubModel
from fuzzyasr.utils.backend import frame_mask, has_bfloat16
from fuzzyasr.utils.errors import listing, require

Learning = Literal["mix", "top", "lora", "all"]


class PretrainedNetwork(nn.Module):
    """What learns on top of the frozen layers of wav2vec2, a relative of it, or Whisper.

    Its `state_dict` has only the weights that learn.

    Args:
        input_size: The values in a frame: the states of `layers`, side by side.
        name: A model on Hugging Face, or a folder in that form.
        learn: "mix" for a weighted sum of `layers` and some convolutions. "top" and "all" for the
            model's own layers above the one in `layers`, and "lora" for a low-rank change of those.
        layers: The frozen layers that it reads. 0 is the input of the first transformer layer.
        revision: The model's commit.
        rank: That of LoRA's change to the projections of queries and values.
        channels: The width of the convolutions.
        blocks: Their number.
        dropout: The dropout rate after the mix, or before the output layer.
        pad: Whether the frozen layers hear silence up to Whisper's 30 s.

    Raises:
        InputError: The model cannot be loaded, or the settings do not fit it.
    """

    def __init__(
        self,
        input_size: int,
        name: str,
        learn: Learning,
        layers: Sequence[int],
        revision: str | None = None,
        rank: int = 16,
        channels: int = 256,
        blocks: int = 3,
        dropout: float = 0.1,
        pad: bool = False,
    ) -> None:
        super().__init__()
        ways = get_args(Learning)
        require(learn in ways, f"learn must be one of {listing(ways)}, not {learn!r}")
        require(min(rank, channels) > 0 <= blocks, "rank and channels must be above 0")
        self.learn, self.dropout = learn, nn.Dropout(dropout * (learn != "mix"))
        if learn == "mix":
            self.output_size = channels
            self.body: nn.Module = _Mix(len(layers), input_size, channels, blocks, dropout)
            return
        family = family_of(HubModel(name, revision))
        require(
            len(layers) == 1 and layers[0] < family.depth and (learn != "all" or not layers[0]),
            f"with learn={learn}, layers must be one layer, above which the rest learn: "
            + ("[0]" if learn == "all" else f"from [0] to [{family.depth - 1}]"),
        )
        self.output_size, self.body = family.width, family.layers_above(layers[0])
        if learn == "lora":
            _add_low_rank_changes(self.body, rank)
        self.register_state_dict_post_hook(_without_frozen)
        self.register_load_state_dict_pre_hook(_with_frozen)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Map (batch, frames, input_size) and lengths to (batch, frames, output_size)."""
        real, device = frame_mask(lengths, features.shape[1]), features.device
        # Training has its own precision. In decoding, these layers get that of the frozen ones.
        if self.learn != "mix" and not torch.is_grad_enabled() and has_bfloat16(device):
            with torch.autocast(device.type, torch.bfloat16):
                return self.dropout(self.body(features, real)).float()
        return self.dropout(self.body(features, real))


class _Mix(nn.Module):
    def __init__(self, layers: int, size: int, channels: int, blocks: int, dropout: float) -> None:
        super().__init__()
        self.shares = nn.Parameter(torch.zeros(layers))
        self.entry = nn.Sequential(nn.Dropout(dropout), nn.Linear(size // layers, channels))
        self.blocks = nn.ModuleList(_Block(channels, dropout) for _ in range(blocks))
        self.norm = nn.LayerNorm(channels)

    def forward(self, features: Tensor, real: Tensor) -> Tensor:
        layers = features.unflatten(2, (len(self.shares), -1))
        layers = nn.functional.layer_norm(layers, layers.shape[-1:])
        states = self.entry((layers * self.shares.softmax(0)[:, None]).sum(2))
        for block in self.blocks:
            states = states + block(states, real)
        return self.norm(states)


class _Block(nn.Module):
    """A convolution of each channel over time, and then a feed-forward layer."""

    def __init__(self, channels: int, dropout: float) -> None:
        super().__init__()
        self.over_time = nn.Conv1d(channels, channels, 7, padding=3, groups=channels)
        self.by_frame = nn.Sequential(
            nn.LayerNorm(channels),
            nn.Linear(channels, 2 * channels),
            nn.GELU(),
            nn.Linear(2 * channels, channels),
            nn.Dropout(dropout),
        )

    def forward(self, states: Tensor, real: Tensor) -> Tensor:
        return self.by_frame(self.over_time((states * real[..., None]).mT).mT)


class _LowRank(nn.Module):
    """W + BA (Hu et al., "LoRA: Low-Rank Adaptation of Large Language Models").

    It changes the weight and not the layer, since WavLM's attention reads weights directly.
    """

    def __init__(self, layer: nn.Linear, rank: int) -> None:
        super().__init__()
        self.down = nn.Parameter(torch.randn(rank, layer.in_features) / layer.in_features**0.5)
        self.up = nn.Parameter(torch.zeros(layer.out_features, rank))

    def forward(self, weight: Tensor) -> Tensor:
        return weight + self.up @ self.down


def _add_low_rank_changes(layers: nn.Module, rank: int) -> None:
    for name, part in list(layers.requires_grad_(False).named_modules()):
        if name.endswith(("q_proj", "v_proj")) and isinstance(part, nn.Linear):
            parametrize.register_parametrization(part, "weight", _LowRank(part, rank))


def _frozen(network: nn.Module, prefix: str) -> dict[str, Tensor]:
    return {prefix + name: p for name, p in network.named_parameters() if not p.requires_grad}


def _without_frozen(network: nn.Module, state: dict[str, Any], prefix: str, _: Any) -> None:
    for key in _frozen(network, prefix):
        del state[key]


def _with_frozen(network: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    state.update(_frozen(network, prefix))
