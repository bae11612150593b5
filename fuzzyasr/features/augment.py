"""Augmentation of log-mel spectra: tempo, frequency warping, gain, tilt and SpecAugment masks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.transfer import Packed

_MEL_RANGE = np.log1p(np.array([60, 7600]) / 700)  # at 16 kHz, which is near enough for any rate


class Changes(NamedTuple):
    """What is done to one utterance's spectra, once they have their new length."""

    places: Array  # (bands,): where each is read from
    colour: Array  # (bands,): what is added to each
    kept_bands: Array
    kept_frames: Array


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
        return self.to_length(spectra, self.new_length(len(spectra), random), random)

    def new_length(self, frames: int, random: np.random.Generator) -> int:
        return max(1, round(frames * self.duration_factor(random)))

    def duration_factor(self, random: np.random.Generator) -> float:
        return 1 + random.uniform(-self.stretch, self.stretch)

    def to_length(
        self, spectra: Array, count: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The same, for a stretch to exactly `count` frames."""
        sources, changes = self.drawn(len(spectra), spectra.shape[1], count, random)
        stretched = torch.from_numpy(spectra[sources])[None]
        return BatchChanges.of([changes], count).applied_to(stretched)[0].numpy(), sources

    def drawn(
        self, frames: int, bands: int, count: int, random: np.random.Generator
    ) -> tuple[Array, Changes]:
        """The random choices of `to_length`: each new frame's original, and the rest."""
        # Frames are dropped or repeated, since mixing them would blur the bursts of stops.
        sources = np.linspace(0, frames - 1, count).round().astype(np.int64)
        shifts = random.uniform(-self.warp_bands, self.warp_bands) + random.uniform(
            -self.warp_bands / 2, self.warp_bands / 2, size=3
        )
        axis = np.arange(bands)
        warped_bands = axis + np.interp(axis, np.linspace(0, bands - 1, 3), shifts)
        if self.vtlp:
            warped_bands += scaled_bands(bands, random.uniform(-self.vtlp, self.vtlp)) - axis

        ripples = np.cos(np.pi * np.arange(1, 4)[:, None] * axis / (bands - 1))
        colour = random.normal(0, self.tilt / np.arange(1, 4)) @ ripples
        colour += random.normal(0, self.gain)

        kept_bands, kept_frames = np.ones(bands, bool), np.ones(count, bool)
        for _ in range(self.band_masks):
            kept_bands[_span(bands, self.mask_bands, random)] = False
        for _ in range(random.poisson(self.time_masks_per_second * count / 100)):
            kept_frames[_span(count, self.mask_frames, random)] = False
        return sources, Changes(warped_bands.clip(0, bands - 1), colour, kept_bands, kept_frames)


class BatchChanges(NamedTuple):
    """The changes of a padded batch, as tensors."""

    by_band: Tensor  # (4, batch, 1, bands): the band below, the next one's share, colour, and kept
    kept_frames: Tensor  # (batch, frames, 1)
    warps: bool

    @classmethod
    def of(cls, changes: Sequence[Changes], frames: int) -> "BatchChanges":
        places, colour, kept_bands, kept = zip(*changes, strict=True)
        below, share = np.divmod(np.stack(places), 1)
        kept_frames = np.stack([np.pad(row, (0, frames - len(row))) for row in kept])
        by_band = torch.tensor(np.stack([below, share, colour, kept_bands]), dtype=torch.float32)
        warps = bool((share != 0).any() or (below != np.arange(below.shape[1])).any())
        return cls(by_band[:, :, None], torch.from_numpy(kept_frames)[..., None], warps)

    def applied_to(self, spectra: Tensor) -> Tensor:
        """(batch, frames, bands), on the same device."""
        lower, upper_share, added, kept_bands = self.by_band
        if self.warps:
            upper = lower + upper_share.ceil()
            low, high = (spectra.gather(2, at.long().expand_as(spectra)) for at in (lower, upper))
            spectra = low * (1 - upper_share) + high * upper_share
        return torch.where(self.kept_frames & kept_bands.bool(), spectra + added, 0.0)


def _changed(batch: Any, changes: BatchChanges | None) -> Any:
    return batch._replace(features=changes.applied_to(batch.features)) if changes else batch


@dataclass
class _Unaugmented:
    """A batch whose `features` get their changes when Lightning moves it to the device."""

    packed: Packed[tuple[Any, BatchChanges | None]]

    def pin_memory(self) -> "_Unaugmented":
        return _Unaugmented(self.packed.pin_memory())

    def to(self, device: torch.device | str, **_: object) -> Any:
        return _changed(*self.packed.to(device))


def augmented(batch: Any, changes: Sequence[Any], now: bool) -> Any:
    """The batch with its changes, if it has any; unless `now`, once `to` has moved it."""
    tables = None if changes[0] is None else BatchChanges.of(changes, batch.features.shape[1])
    return _changed(batch, tables) if now else _Unaugmented(Packed.of((batch, tables)))


def scaled_bands(bands: int, log_factor: float) -> Array:
    """Where each mel band lies after all frequencies are scaled, as by a longer vocal tract."""
    mels = np.linspace(_MEL_RANGE[0], _MEL_RANGE[1], bands + 2)[1:-1]
    return np.interp(np.log1p(np.expm1(mels) * np.exp(log_factor)), mels, np.arange(bands))


def _span(size: int, widest: int, random: np.random.Generator) -> slice:
    width = random.integers(min(widest, size) + 1)
    start = random.integers(size - width + 1)
    return slice(start, start + width)
