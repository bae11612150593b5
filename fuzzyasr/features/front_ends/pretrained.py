"""Frozen pretrained models as front ends. What they put out is cached like any features."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import InputError, require


class _Pretrained(FrontEnd):
    name: str

    def file_stamps(self) -> list[tuple[int, int]]:
        """They change if the model in a user's folder is replaced."""
        files = sorted(Path(self.name).glob("*.safetensors"))
        return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]


@dataclass(frozen=True)
class PretrainedCTC(_Pretrained):
    """Its features are a CTC model's log posteriors. Get one from `named`."""

    posteriors = any_device = True

    name: str
    labels: tuple[str, ...]  # the blank first
    columns: tuple[int, ...]  # of the model's output, for each label
    separator: str | None
    sample_rate: int
    frame_seconds: float

    @classmethod
    def named(cls, name: str) -> "PretrainedCTC":
        """`name` is a model on Hugging Face, or a folder in that form."""
        processor, config = _load("AutoProcessor", name), _load("AutoConfig", name)
        require(
            hasattr(config, "inputs_to_logits_ratio") and hasattr(processor, "tokenizer"),
            f"{name}: not a CTC model that takes a waveform, as wav2vec2 does",
        )
        tokenizer, rate = processor.tokenizer, processor.feature_extractor.sampling_rate
        blank = tokenizer.pad_token_id
        columns = (blank, *(label for label in range(config.vocab_size) if label != blank))
        labels = tuple(tokenizer.convert_ids_to_tokens(list(columns)))
        separator = getattr(tokenizer, "word_delimiter_token", None)
        separator = str(separator) if separator in labels else None
        return cls(name, labels, columns, separator, rate, config.inputs_to_logits_ratio / rate)

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.labels)

    bands = size

    @torch.no_grad()
    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, labels); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        short = len(waveform) < 2 * self.frame_seconds * self.sample_rate
        if short or waveform.min() == waveform.max():
            return waveform.new_zeros(0, self.size)
        model = _model("AutoModelForCTC", self.name, waveform.device)
        logits = model(_inputs(self.name, waveform)).logits[0]
        require(logits.shape[1] == self.size, f"{self.name}: its labels have changed")
        return logits[:, list(self.columns)].log_softmax(-1)


@dataclass(frozen=True)
class PretrainedEncoder(_Pretrained):
    """Its features are the mean of some layers' hidden states. Get one from `named`.

    Each state is repeated to fill the 10 ms frames of `spectral`, on which the HMMs are trained.
    """

    any_device = True

    name: str
    layers: tuple[int, ...]  # 1 is the output of the first transformer layer
    bands: int
    sample_rate: int

    @classmethod
    def named(cls, name: str, layers: Sequence[int]) -> "PretrainedEncoder":
        config, extractor = _load("AutoConfig", name), _load("AutoFeatureExtractor", name)
        require(
            hasattr(config, "inputs_to_logits_ratio"),
            f"{name}: not an encoder that takes a waveform, as wav2vec2 does",
        )
        require(
            bool(layers) and all(0 <= layer <= config.num_hidden_layers for layer in layers),
            f"features.layers must be from 0 to {config.num_hidden_layers}, not {list(layers)}",
        )
        return cls(name, tuple(layers), config.hidden_size, extractor.sampling_rate)

    @property
    def spectral(self) -> LogMel:
        return LogMel(self.sample_rate)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.bands

    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, bands); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        frames = len(self.spectral(waveform, self.sample_rate))
        if frames == 0:
            return waveform.new_zeros(0, self.bands)
        states = _hidden_states(self.name, waveform, max(self.layers))[list(self.layers)]
        mean = torch.nn.functional.layer_norm(states, [self.bands]).mean(0)
        return mean[torch.arange(frames, device=mean.device) * len(mean) // frames]


def _inputs(name: str, waveform: Tensor) -> Tensor:
    extractor = _load("AutoFeatureExtractor", name)
    waveform = waveform / waveform.abs().max()  # the model's own scaling has a fixed floor
    rate = extractor.sampling_rate
    inputs = extractor(waveform.cpu().numpy(), sampling_rate=rate, return_tensors="pt")
    return inputs.input_values.to(waveform.device)


@torch.no_grad()
def _hidden_states(name: str, waveform: Tensor, last: int) -> Tensor:
    """(layers, steps, width), up to layer `last` at least."""
    # One layer more, since some encoders normalise the output of their final one.
    depth = min(last + 1, _load("AutoConfig", name).num_hidden_layers)
    # Twice as quick, and the states move by about 2% of their spread.
    dtype = torch.bfloat16 if has_bfloat16(waveform.device) else torch.float32
    model = _model("AutoModel", name, waveform.device, num_hidden_layers=depth, dtype=dtype)
    output = model(_inputs(name, waveform).to(dtype), output_hidden_states=True)
    return torch.cat(output.hidden_states).float()


@cache
def _model(kind: str, name: str, device: torch.device, **changes: Any) -> Any:
    return _load.__wrapped__(kind, name, **changes).to(device)


@cache
def _load(kind: str, name: str, **changes: Any) -> Any:
    """The weights stay where Hugging Face keeps them, and are no part of a checkpoint."""
    try:
        import transformers
    except ImportError:
        raise InputError(f"{name} needs the extra: pip install '.[pretrained]'") from None
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    # A checkpoint can name the model, so neither its code nor a pickle may run.
    safe = {"trust_remote_code": False} | ({"use_safetensors": True} if "Model" in kind else {})
    try:
        return getattr(transformers, kind).from_pretrained(name, **safe, **changes)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be loaded ({str(error).splitlines()[0]})") from None
