"""Augmentation of log-mel spectra: tempo, frequency warping, gain, tilt and SpecAugment masks."""

from dataclasses import dataclass

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

_MEL_RANGE = np.log1p(np.array([60, 7600]) / 700)  # at 16 kHz, which is near enough for any rate


@dataclass(frozen=True)
class Augmentation:
    stretch: float = 0.15  # largest relative change of duration
    warp_bands: float = 1.5  # largest shift along frequency
    gain: float = 0.3  # standard deviation of the level, in nepers of energy
    tilt: float = 0.3  # the same, for smooth changes across the bands
    band_masks: int = 2  # SpecAugment's frequency masks
    mask_bands: int = 5  # the widest mask
    time_masks_per_second: float = 1.0  # SpecAugment's time masks
    mask_frames: int = 6  # the longest mask
    own_mean: float = 0.5  # the probability of per-utterance CMN instead of per-speaker CMN
    vtlp: float = 0.0  # the largest log of the factor by which all frequencies are scaled

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(value >= 0, f"augment.{name} must not be negative, but is {value}")
        require(self.stretch < 1, f"augment.stretch must be below 1, not {self.stretch}")

    def __call__(self, spectra: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """New spectra, and for each of their frames the original frame that it came from."""
        count = max(1, round(len(spectra) * self.duration_factor(random)))
        return self.to_length(spectra, count, random)

    def duration_factor(self, random: np.random.Generator) -> float:
        return 1 + random.uniform(-self.stretch, self.stretch)

    def to_length(
        self, spectra: Array, count: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The same, for a stretch to exactly `count` frames."""
        frames, bands = spectra.shape
        # Frames are dropped or repeated, since mixing them would blur the bursts of stops.
        sources = np.linspace(0, frames - 1, count).round().astype(np.int64)
        shifts = random.uniform(-self.warp_bands, self.warp_bands) + random.uniform(
            -self.warp_bands / 2, self.warp_bands / 2, size=3
        )
        axis = np.arange(bands)
        warped_bands = axis + np.interp(axis, np.linspace(0, bands - 1, 3), shifts)
        if self.vtlp:
            warped_bands += scaled_bands(bands, random.uniform(-self.vtlp, self.vtlp)) - axis
        result = spectra[sources]
        if self.warp_bands or self.vtlp:
            result = _interpolate(result.T, warped_bands.clip(0, bands - 1)).T

        ripples = np.cos(np.pi * np.arange(1, 4)[:, None] * axis / (bands - 1))
        colour = random.normal(0, self.tilt / np.arange(1, 4)) @ ripples
        result += (colour + random.normal(0, self.gain)).astype(np.float32)

        for _ in range(self.band_masks):
            result[:, _span(bands, self.mask_bands, random)] = 0
        for _ in range(random.poisson(self.time_masks_per_second * count / 100)):
            result[_span(count, self.mask_frames, random)] = 0
        return np.ascontiguousarray(result), sources


def scaled_bands(bands: int, log_factor: float) -> Array:
    """Where each mel band lies after all frequencies are scaled, as by a longer vocal tract."""
    mels = np.linspace(_MEL_RANGE[0], _MEL_RANGE[1], bands + 2)[1:-1]
    return np.interp(np.log1p(np.expm1(mels) * np.exp(log_factor)), mels, np.arange(bands))


def _interpolate(rows: Array, positions: Array) -> Array:
    below = positions.astype(np.int64)
    share = (positions - below).astype(np.float32)[:, None]
    return rows[below] * (1 - share) + rows[np.minimum(below + 1, len(rows) - 1)] * share


def _span(size: int, widest: int, random: np.random.Generator) -> slice:
    width = random.integers(min(widest, size) + 1)
    start = random.integers(size - width + 1)
    return slice(start, start + width)
