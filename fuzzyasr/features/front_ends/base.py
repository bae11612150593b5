"""What a front end is, and the mean normalisation (CMN) of log spectra."""

import inspect
import logging
import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.utils.errors import blamed, require
from fuzzyasr.utils.specs import is_ours, source_digest, spec_of
from fuzzyasr.utils.trust import name_of

log = logging.getLogger(__name__)

FRAME_SECONDS = 0.01
_SHORTEST_SECONDS = 0.025  # a recording shorter than one usual window has no frames
_NEPERS_PER_DB = math.log(10) / 10
_SPEECH_DB = 25  # frames this close to the loudest count as speech


class FrontEnd:
    """Turns a waveform into features. A subclass sets `size` and defines `extract`.

    Features are cached on disk under the class's name, its arguments and its module's source.

    Attributes:
        size: The number of values in a frame.
        sample_rate: In Hz. `extract` gets audio at this rate.
        log_spectra: True if the values are log energies in order of frequency. They then get
            mean normalisation (CMN) and frequency warping, and the HMMs train on their cepstra.
            Otherwise the HMMs train on log-mel spectra, and only the network sees these features.
        subtract_mean: Set it to False to keep the mean of log spectra.
        any_device: True if `extract` can take a waveform on a GPU. It is not inherited.
    """

    size: int
    sample_rate: int = 16000
    log_spectra = False
    subtract_mean = True
    any_device = False
    posteriors = False  # true if the features are a whole acoustic model's log posteriors
    frame_seconds: float = FRAME_SECONDS
    stored_as: ClassVar[Any] = np.float32  # in the cache

    def extract(self, waveform: Tensor) -> Tensor:
        """Compute the features of one recording.

        Args:
            waveform: Mono samples at `sample_rate`, of shape (samples,).

        Returns:
            Shape (frames, size), at any even frame rate. Frames are then repeated or dropped
            to give one every 10 ms.
        """
        raise NotImplementedError("a front end must define extract(waveform)")

    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """The features of mono samples at `rate` Hz, as (frames, size). Silence has no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        too_short = len(waveform) < round(_SHORTEST_SECONDS * self.sample_rate)
        if too_short or waveform.min() == waveform.max():
            return waveform.new_zeros(0, self.size)
        with blamed(name_of(type(self))), torch.no_grad():
            features = torch.as_tensor(self.extract(waveform)).float().to(waveform.device)
            require(
                features.ndim == 2 and features.shape[1] == self.size and len(features) > 0,
                f"extract must return (frames, {self.size}), not {tuple(features.shape)}",
            )
            require(bool(features.isfinite().all()), "extract returned NaN or an infinite value")
        frames = len(waveform) // (self.sample_rate // 100)
        return features[torch.arange(frames, device=features.device) * len(features) // frames]

    def computed_on(self, device: torch.device | str, waveform: Tensor, rate: int) -> Tensor:
        """The same features, computed and left on `device` if the class allows that."""
        if torch.device(device).type == "cpu" or not vars(type(self)).get("any_device"):
            return self(waveform, rate)
        return self(resample(waveform, rate, self.sample_rate).to(device), self.sample_rate)

    def centred(self, spectra: Tensor, speaker_mean: Tensor | None = None) -> Tensor:
        """Log spectra less the speaker's mean or, without one, less the recording's own mean."""
        if not (self.log_spectra and self.subtract_mean):
            return spectra
        return spectra - (recording_mean(spectra) if speaker_mean is None else speaker_mean)

    def check(self) -> None:
        """Raise an `InputError` if the attributes break the contract."""
        require(
            self.sample_rate >= 4000 and self.sample_rate % 100 == 0,
            f"features.sample_rate must be a multiple of 100 from 4000 up, not {self.sample_rate}",
        )
        name = name_of(type(self))
        require(
            isinstance(getattr(self, "size", None), int),
            f"{name}: a front end needs `size`, the number of values in a frame",
        )
        require(
            self.posteriors or self.frame_seconds == FRAME_SECONDS,
            f"{name}: leave frame_seconds alone; frames of any rate are spread onto 10 ms",
        )

    @cached_property
    def cache_key(self) -> str:
        """Text that changes whenever the same audio would give other features."""
        if is_ours(type(self)):
            return repr(self)
        module = inspect.getmodule(type(self))
        source = module if getattr(module, "__file__", None) else type(self)
        return f"{spec_of(self)} {source_digest(source)}"

    @property
    def outline(self) -> "FrontEnd | None":
        """Of a costly front end: log spectra with the same frames, for work that needs no more."""
        return None

    @property
    def bytes_a_frame(self) -> int:
        """In the cache."""
        return self.size * np.dtype(self.stored_as).itemsize

    def file_stamps(self) -> list[tuple[int, int]]:
        """The sizes and times of files that the features depend on, for the cache's key."""
        return []


def speech_frames(spectra: Tensor) -> Tensor:
    """The loud frames. Means are taken over these, so that long pauses do not shift them."""
    if len(spectra) == 0:
        return spectra
    energy = spectra.logsumexp(-1)
    loud = energy.topk(min(len(energy), 5)).values[-1]  # not the very loudest: that may be a click
    return spectra[energy >= loud - _SPEECH_DB * _NEPERS_PER_DB]


def recording_mean(spectra: Tensor) -> Tensor:
    speech = speech_frames(spectra)
    return speech.sum(0) / max(len(speech), 1)


def has_no_sound(waveform: Tensor, front_end: FrontEnd) -> bool:
    """Whether samples at its rate are constant, or last less than two of its frames."""
    is_short = len(waveform) < 2 * front_end.frame_seconds * front_end.sample_rate
    return is_short or bool(waveform.min() == waveform.max())


def warn_if_narrow(name: object, rate: int, model_rate: int) -> None:
    if rate < model_rate:
        log.warning(
            "%s: sampled at %d Hz, below the model's %d Hz; expect more errors",
            name,
            rate,
            model_rate,
        )
