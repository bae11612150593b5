"""Frozen pretrained models as front ends. What they put out is cached like any features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.base import FrontEnd, has_no_sound
from fuzzyasr.features.front_ends.families import Wav2Vec2
from fuzzyasr.features.front_ends.hub import HubModel
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.front_ends.outline import Outline
from fuzzyasr.search.layouts import CTC
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import require


class _Pretrained(FrontEnd):
    name: str
    revision: str | None

    @property
    def hub(self) -> HubModel:
        return HubModel(self.name, self.revision, getattr(self, "language", None))

    @cached_property
    def cache_key(self) -> str:
        return re.sub(r", (revision|language)=None", "", repr(self))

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
    revision: str | None = None
    language: str | None = None

    @classmethod
    def named(
        cls, name: str, language: str | None = None, revision: str | None = None
    ) -> "PretrainedCTC":
        """`name` is a model on Hugging Face, or a folder in that form."""
        hub = HubModel(name, revision, language).pinned()
        require(
            hasattr(hub.part("AutoConfig"), "ctc_loss_reduction"),
            f"{name}: not a CTC model that takes a waveform, as wav2vec2 does",
        )
        network = hub.network("AutoModelForCTC", torch.device("cpu"))
        tokenizer, rate = hub.part("AutoTokenizer"), hub.part("AutoFeatureExtractor").sampling_rate
        blank = tokenizer.pad_token_id
        require(
            blank in range(network.config.vocab_size),
            f"{name}: has no column for its blank, the padding token {tokenizer.pad_token}",
        )
        columns = (blank, *(label for label in range(network.config.vocab_size) if label != blank))
        labels = tuple(tokenizer.convert_ids_to_tokens(list(columns)))
        separator = getattr(tokenizer, "word_delimiter_token", None)
        separator = str(separator) if separator in labels else None
        step = _frame_seconds(hub, network, rate)
        return cls(name, labels, columns, separator, rate, step, hub.revision, language)

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.labels)

    bands = size

    @property
    def layout(self) -> CTC:
        return CTC(self.labels, 0, self.separator)

    @property
    def outline(self) -> Outline | None:
        if not Wav2Vec2.describes(self.hub.part("AutoConfig")):
            return None
        frames_in = Wav2Vec2(self.hub).frames_in
        return Outline(self.cache_key, frames_in, self.sample_rate, self.frame_seconds)

    @torch.no_grad()
    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, labels); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        if has_no_sound(waveform, self):
            return waveform.new_zeros(0, self.size)
        model = self.hub.network("AutoModelForCTC", waveform.device)
        inputs = self.hub.inputs(waveform)
        logits = model(**inputs).logits[0, : _unmasked_frames(model, inputs)]
        require(logits.shape[1] == self.size, f"{self.name}: its labels have changed")
        return logits[:, list(self.columns)].log_softmax(-1)


@dataclass(frozen=True)
class PretrainedEncoder(_Pretrained):
    """Its features are the mean of some layers' hidden states. Get one from `named`.

    Each state is repeated to fill the 10 ms frames of `outline`, on which the HMMs are trained.
    """

    any_device = True

    name: str
    layers: tuple[int, ...]  # 1 is the output of the first transformer layer
    bands: int
    sample_rate: int
    revision: str | None = None

    @classmethod
    def named(
        cls, name: str, layers: Sequence[int], revision: str | None = None
    ) -> "PretrainedEncoder":
        hub = HubModel(name, revision).pinned()
        config, extractor = hub.part("AutoConfig"), hub.part("AutoFeatureExtractor")
        require(
            hasattr(config, "inputs_to_logits_ratio"),
            f"{name}: not an encoder that takes a waveform, as wav2vec2 does",
        )
        require(
            bool(layers) and all(0 <= layer <= config.num_hidden_layers for layer in layers),
            f"features.layers must be from 0 to {config.num_hidden_layers}, not {list(layers)}",
        )
        return cls(name, tuple(layers), config.hidden_size, extractor.sampling_rate, hub.revision)

    @property
    def outline(self) -> LogMel:
        return LogMel(self.sample_rate)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.bands

    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, bands); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        frames = len(self.outline(waveform, self.sample_rate))
        if frames == 0:
            return waveform.new_zeros(0, self.bands)
        states = _hidden_states(self.hub, waveform, max(self.layers))[list(self.layers)]
        mean = torch.nn.functional.layer_norm(states, [self.bands]).mean(0)
        return mean[torch.arange(frames, device=mean.device) * len(mean) // frames]


def _unmasked_frames(network: Any, inputs: dict[str, Tensor]) -> int | None:
    """Some extractors pad even a single utterance, and the model's output there means nothing."""
    names = "_get_subsampling_output_length", "_get_feat_extract_output_lengths"
    length = next((getattr(network, name) for name in names if hasattr(network, name)), None)
    if length is None or "attention_mask" not in inputs:
        return None
    return int(length(inputs["attention_mask"].sum(-1)))


@torch.no_grad()
def _frame_seconds(hub: HubModel, network: Any, rate: int) -> float:
    """Measured, since an adapter lowers the frame rate without a word in the config."""
    noise = torch.rand(rate * 32 // 25, generator=torch.Generator().manual_seed(0)) - 0.5
    lengths = len(noise) // 4, len(noise) // 4 + len(noise) // 2
    short, long = (network(**hub.inputs(noise[:n])).logits.shape[1] for n in lengths)
    return (lengths[1] - lengths[0]) / max(long - short, 1) / rate


@torch.no_grad()
def _hidden_states(hub: HubModel, waveform: Tensor, last: int) -> Tensor:
    """(layers, steps, width), up to layer `last` at least."""
    # One layer more, since some encoders normalise the output of their final one.
    depth = min(last + 1, hub.part("AutoConfig").num_hidden_layers)
    # Twice as quick, and the states move by about 2% of their spread.
    dtype = torch.bfloat16 if has_bfloat16(waveform.device) else torch.float32
    model = hub.network("AutoModel", waveform.device, num_hidden_layers=depth, dtype=dtype)
    output = model(**hub.inputs(waveform, dtype), output_hidden_states=True)
    return torch.cat(output.hidden_states).float()
