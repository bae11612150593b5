"""A cheap stand-in for a costly front end, with the same frames."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.front_ends.logmel import LogMel


@dataclass(frozen=True)
class Outline(FrontEnd):
    """Log-mel spectra, at the frames that the front end with the cache key `of` would give."""

    log_spectra = True
    size = LogMel.bands

    of: str
    frames_in: Callable[[int], int] = field(repr=False, compare=False)  # that many samples
    sample_rate: int
    frame_seconds: float

    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        waveform = resample(waveform, rate, self.sample_rate)
        spectra = LogMel(self.sample_rate)(waveform, self.sample_rate)
        if not len(spectra) or len(waveform) < 2 * self.frame_seconds * self.sample_rate:
            return spectra[:0]
        frames = self.frames_in(len(waveform))
        return spectra[torch.arange(frames) * len(spectra) // frames]
