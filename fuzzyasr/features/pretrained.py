"""A pretrained CTC model as the front end: its "spectra" are log posteriors, cached like any."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.data.audio import resample
from fuzzyasr.errors import InputError, require
from fuzzyasr.features.logmel import LogMel


@dataclass(frozen=True)
class PretrainedCTC:
    """Get one from `named`. The weights stay where Hugging Face keeps them, not in a checkpoint."""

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
        columns = (blank, *(own for own in range(config.vocab_size) if own != blank))
        labels = tuple(tokenizer.convert_ids_to_tokens(list(columns)))
        separator = getattr(tokenizer, "word_delimiter_token", None)
        separator = str(separator) if separator in labels else None
        return cls(name, labels, columns, separator, rate, config.inputs_to_logits_ratio / rate)

    @property
    def bands(self) -> int:
        return len(self.labels)

    @torch.no_grad()
    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, labels); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        short = len(waveform) < 2 * self.frame_seconds * self.sample_rate
        if short or waveform.min() == waveform.max():
            return waveform.new_zeros(0, self.bands)
        waveform = waveform / waveform.abs().max()  # the model's own scaling has a fixed floor
        extractor = _load("AutoFeatureExtractor", self.name)
        inputs = extractor(waveform.numpy(), sampling_rate=self.sample_rate, return_tensors="pt")
        logits = _load("AutoModelForCTC", self.name)(inputs.input_values).logits[0]
        require(logits.shape[1] == self.bands, f"{self.name}: its labels have changed")
        return logits[:, list(self.columns)].log_softmax(-1)

    def centred(self, spectra: Tensor, speaker_mean: Tensor | None = None) -> Tensor:
        return spectra


FrontEnd = LogMel | PretrainedCTC


@cache
def _load(kind: str, name: str) -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError(f"{name} needs the extra: pip install '.[pretrained]'") from None
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    # A checkpoint can name the model, so neither its code nor a pickle may run.
    safe = {"trust_remote_code": False} | ({"use_safetensors": True} if "Model" in kind else {})
    try:
        return getattr(transformers, kind).from_pretrained(name, **safe)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be loaded ({str(error).splitlines()[0]})") from None
