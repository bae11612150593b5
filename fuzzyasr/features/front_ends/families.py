"""What differs between the families of pretrained encoders: how to run some of their layers."""

import copy
import inspect
from operator import attrgetter
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.front_ends.hub import HubModel
from fuzzyasr.utils.errors import require

_CPU = torch.device("cpu")


class Family:
    """Layer 0 is the input of the first transformer layer, and layer k the output of the k-th."""

    frame_seconds: float
    front_operations: float  # below layer 0, in a second of speech
    longest_seconds: float | None = None

    def __init__(self, hub: HubModel) -> None:
        self.hub, self.config = hub, hub.part("AutoConfig")
        self.sample_rate: int = hub.part("AutoFeatureExtractor").sampling_rate
        self.depth: int = self.config.num_hidden_layers
        self.width: int = self.config.hidden_size
        self.has_head = any(kind.endswith("ForCTC") for kind in self.config.architectures or ())

    def frames_in(self, samples: int) -> int:
        raise NotImplementedError

    def states(self, waveform: Tensor, depth: int, dtype: torch.dtype, pad: bool) -> list[Tensor]:
        """Layers 0 to `depth` at least, each of (1, frames, width)."""
        raise NotImplementedError

    def layers_above(self, layer: int) -> nn.Module:
        """A copy, which maps that layer and a mask of the real frames to the encoder's output."""
        raise NotImplementedError


class Wav2Vec2(Family):
    """Also HuBERT, WavLM, data2vec and the others that put convolutions over the samples."""

    def __init__(self, hub: HubModel) -> None:
        super().__init__(hub)
        config, rate = self.config, self.sample_rate
        self.frame_seconds, self.front_operations = config.inputs_to_logits_ratio / rate, 0.0
        channels, steps = 1, float(rate)
        for size, kernel, stride in zip(
            config.conv_dim, config.conv_kernel, config.conv_stride, strict=True
        ):
            steps /= stride
            self.front_operations += 2 * steps * kernel * channels * size
            channels = size

    @staticmethod
    def describes(config: Any) -> bool:
        changes_rate = getattr(config, "add_adapter", False) or hasattr(config, "squeeze_factor")
        return (
            hasattr(config, "inputs_to_logits_ratio")
            and hasattr(config, "conv_kernel")
            and not changes_rate
        )

    def frames_in(self, samples: int) -> int:
        for kernel, stride in zip(self.config.conv_kernel, self.config.conv_stride, strict=True):
            samples = (samples - kernel) // stride + 1
        return samples

    def states(self, waveform: Tensor, depth: int, dtype: torch.dtype, pad: bool) -> list[Tensor]:
        changes = {"num_hidden_layers": max(depth, 1), "dtype": dtype}
        network, states = self.hub.network("AutoModel", waveform.device, **changes), []
        layers = network.encoder.layers
        # The network's own list would have the last layer after a final normalisation.
        hooks = [layers[0].register_forward_pre_hook(lambda _, given: states.append(given[0]))]
        hooks += [
            layer.register_forward_hook(lambda _, __, output: states.append(_first(output)))
            for layer in layers
        ]
        try:
            network(**self.hub.inputs(waveform, dtype))
        finally:
            for hook in hooks:
                hook.remove()
        return states

    def layers_above(self, layer: int) -> nn.Module:
        require(
            "conformer" not in self.config.model_type,
            f"{self.hub.name}: a Conformer's layers cannot learn; set encoder.learn=mix",
        )
        return Wav2Vec2Layers(self.hub.network("AutoModel", _CPU).encoder, layer)


class _Zero(nn.Module):
    def forward(self, states: Tensor) -> Tensor:
        return states.new_zeros(())


class Wav2Vec2Layers(nn.Module):
    """The library's own encoder, which knows its masks, without what lies below `layer`."""

    def __init__(self, whole: Any, layer: int) -> None:
        super().__init__()
        left_out = {id(part): nn.Identity() for part in whole.layers[:layer]}
        self.encoder = encoder = copy.deepcopy(
            whole, left_out | {id(whole.pos_conv_embed): _Zero()}
        )
        encoder.layers, encoder.dropout = encoder.layers[layer:], nn.Identity()
        encoder.config.layerdrop = 0.0
        for kept in encoder.layers:  # with dropout, attention has no fused kernel on a CPU
            kept.attention.dropout = 0.0
        if not getattr(encoder.config, "do_stable_layer_norm", False):  # it comes before layer 0
            encoder.layer_norm = nn.Identity()
        # WavLM's first layer computes the bias of relative positions for all the others.
        if layer and (positions := getattr(whole.layers[0].attention, "rel_attn_embed", None)):
            encoder.layers[0].attention.rel_attn_embed = copy.deepcopy(positions)
            encoder.layers[0].attention.rel_attn_embed.requires_grad_(False)

    def forward(self, states: Tensor, real: Tensor) -> Tensor:
        return self.encoder(states.clone(), attention_mask=real)[0]

    def put_into(self, whole: Any) -> None:
        """Copy its weights, with any low-rank change, into the encoder that it was cut from."""
        first = len(whole.layers) - len(self.encoder.layers)
        for ours, theirs in zip(self.encoder.layers, whole.layers[first:], strict=True):
            theirs.load_state_dict({name: attrgetter(name)(ours) for name in theirs.state_dict()})
        if not isinstance(self.encoder.layer_norm, nn.Identity):
            whole.layer_norm.load_state_dict(self.encoder.layer_norm.state_dict())


class Whisper(Family):
    """Its encoder alone. Unless it pads to 30 s, the table of positions is cut to length."""

    def __init__(self, hub: HubModel) -> None:
        super().__init__(hub)
        self._hop: int = hub.part("AutoFeatureExtractor").hop_length
        self.frame_seconds = 2 * self._hop / self.sample_rate
        self.longest_seconds = self.config.max_source_positions * self.frame_seconds
        weights = 3 * self.width * (2 * self.config.num_mel_bins + self.width)
        self.front_operations = 2 * weights / self.frame_seconds

    @staticmethod
    def describes(config: Any) -> bool:
        return bool(config.model_type == "whisper")

    def frames_in(self, samples: int) -> int:
        return (samples // self._hop + 1) // 2

    def states(self, waveform: Tensor, depth: int, dtype: torch.dtype, pad: bool) -> list[Tensor]:
        encoder = self._encoder(waveform.device, encoder_layers=max(depth, 1), dtype=dtype)
        inputs = self.hub.inputs(waveform, dtype, padding="longest", truncation=False)
        spectra, window = inputs["input_features"], 2 * self.config.max_source_positions
        parts = []
        for part in spectra.split(window, 2):
            frames = (part.shape[2] + 1) // 2
            if pad:  # digital silence lies 80 dB below the peak, which is 2 on this scale
                silence = float(spectra.max()) - 2
                part = nn.functional.pad(part, (0, window - part.shape[2]), value=silence)
            steps = nn.functional.gelu(encoder.conv2(nn.functional.gelu(encoder.conv1(part)))).mT
            states = [steps + encoder.embed_positions.weight[: steps.shape[1]]]
            for layer in encoder.layers:
                states.append(_through(layer, states[-1], None))
            parts.append([layer[:, :frames] for layer in states])
        return [torch.cat(layer, 1) for layer in zip(*parts, strict=True)]

    def layers_above(self, layer: int) -> nn.Module:
        return _WhisperLayers(self._encoder(_CPU), layer)

    def _encoder(self, device: torch.device, **changes: Any) -> Any:
        return self.hub.network("AutoModel", device, decoder_layers=0, **changes).encoder


class _WhisperLayers(nn.Module):
    def __init__(self, whole: Any, layer: int) -> None:
        super().__init__()
        self.layers, self.layer_norm = map(copy.deepcopy, (whole.layers[layer:], whole.layer_norm))

    def forward(self, states: Tensor, real: Tensor) -> Tensor:
        mask = torch.where(real, 0.0, -torch.inf).to(states)[:, None, None]
        for layer in self.layers:
            states = _through(layer, states, mask.expand(-1, 1, real.shape[1], -1))
        return self.layer_norm(states)


def _through(layer: nn.Module, states: Tensor, mask: Tensor | None) -> Tensor:
    """Before version 5, the library's layers need a mask of heads, and return a tuple."""
    is_old = "layer_head_mask" in inspect.signature(layer.forward).parameters
    return _first(layer(states, mask, None) if is_old else layer(states, mask))


def _first(output: Any) -> Tensor:
    return output if isinstance(output, Tensor) else output[0]


def family_of(hub: HubModel) -> Family:
    config = hub.part("AutoConfig")
    kinds = [kind for kind in (Wav2Vec2, Whisper) if kind.describes(config)]
    require(
        bool(kinds),
        f"{hub.name}: a model of type {config.model_type} is neither Whisper nor like wav2vec2",
    )
    return kinds[0](hub)
