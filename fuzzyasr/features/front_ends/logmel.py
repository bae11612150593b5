"""The usual front end: log-mel spectra every 10 ms."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.base import FrontEnd, speech_frames
from fuzzyasr.utils.errors import require

_FLOOR_DB = 80  # below the loudest band, so that digital silence is only very quiet


@dataclass(frozen=True)
class LogMel(FrontEnd):
    """Log-mel spectra, scaled so that the loud frames have a mean of 0.

    Attributes:
        sample_rate: In Hz. Audio at other rates is resampled.
        bands: The number of mel bands.
        window_ms: The length of the Hamming window.
        preemphasis: The coefficient of the first-order high-pass filter.
        subtract_mean: Whether to subtract the speaker's or the recording's mean spectrum (CMN).
    """

    log_spectra = any_device = True

    sample_rate: int = 16000
    bands: int = 40
    window_ms: float = 25.0
    preemphasis: float = 0.97
    subtract_mean: bool = True

    def __post_init__(self) -> None:
        self.check()
        require(self.bands >= 8, f"features.bands must be at least 8, not {self.bands}")
        require(
            self.window_ms >= 10, f"features.window_ms must be 10 or more, not {self.window_ms}"
        )

    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, bands). Frame t is centred on the t-th 10 ms; no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        hop, width = self.sample_rate // 100, self._width
        if len(waveform) < width or waveform.min() == waveform.max():
            return waveform.new_zeros(0, self.bands)
        waveform = waveform - waveform.mean()
        waveform = waveform / waveform.abs().max()  # any level then squares safely in float32
        waveform = torch.cat([waveform[:1] * 0, waveform[1:] - self.preemphasis * waveform[:-1]])
        margin = width - hop
        padded = torch.nn.functional.pad(
            waveform[None], (margin // 2, margin - margin // 2), mode="reflect"
        )[0]
        window = torch.hamming_window(width, periodic=False, device=waveform.device)
        filters = self._filters.to(waveform.device)
        energies = torch.cat(
            [
                torch.fft.rfft(frames * window, 2 * len(filters) - 2).abs().square() @ filters
                for frames in padded.unfold(0, width, hop).split(4096)
            ]
        )
        spectra = (energies + energies.max() * 10 ** (-_FLOOR_DB / 10)).log()
        return spectra - speech_frames(spectra).mean()

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.bands

    @property
    def _width(self) -> int:
        return round(self.sample_rate * self.window_ms / 1000)

    @cached_property
    def _filters(self) -> Tensor:
        """(FFT bins, bands): triangles, evenly spaced in mels from 60 Hz to 95% of Nyquist."""
        bins = (1 << (self._width - 1).bit_length()) // 2 + 1
        mels = torch.log1p(torch.linspace(0, self.sample_rate / 2, bins) / 700)
        low, high = math.log1p(60 / 700), math.log1p(0.475 * self.sample_rate / 700)
        centres = torch.linspace(low, high, self.bands + 2)[1:-1]
        return (1 - (mels[:, None] - centres).abs() * (self.bands + 1) / (high - low)).relu()


def spectral(front_end: FrontEnd) -> FrontEnd:
    """What the HMMs take their cepstra from: `front_end` itself if it gives log spectra."""
    return (
        front_end if front_end.log_spectra else front_end.outline or LogMel(front_end.sample_rate)
    )
