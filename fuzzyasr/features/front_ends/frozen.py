"""The frozen part of a pretrained encoder, as a front end, so that it is computed only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.base import FrontEnd, has_no_sound
from fuzzyasr.features.front_ends.families import Family, family_of
from fuzzyasr.features.front_ends.hub import HubModel
from fuzzyasr.features.front_ends.outline import Outline
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import require


@dataclass(frozen=True)
class FrozenLayers(FrontEnd):
    """Its features are some layers' states side by side, at the encoder's own frame rate."""

    any_device = True
    stored_as = np.float16

    name: str
    states: tuple[int, ...]  # the layers
    size: int
    sample_rate: int
    frame_seconds: float
    revision: str | None = None
    pad: bool = False
    digest: str | None = None  # of the weights in a folder, which has no revision

    @classmethod
    def named(
        cls, name: str, states: Sequence[int], revision: str | None = None, pad: bool = False
    ) -> "FrozenLayers":
        hub = HubModel(name, revision).pinned()
        family = family_of(hub)
        require(
            bool(states) and all(0 <= layer <= family.depth for layer in states),
            f"encoder.layers must be from 0 to {family.depth}, not {list(states)}",
        )
        require(not pad or bool(family.longest_seconds), f"{name} has no use for encoder.pad")
        sizes = len(states) * family.width, family.sample_rate, family.frame_seconds
        return cls(name, tuple(states), *sizes, hub.revision, pad, hub.folder_digest())

    @cached_property
    def family(self) -> Family:
        hub = HubModel(self.name, self.revision)
        require(self.digest is None or Path(self.name).is_dir(), f"{self.name}: no such folder")
        require(
            hub.folder_digest() == self.digest,
            f"{self.name}: its weights have changed since this model was trained on them",
        )
        return family_of(hub)

    @property
    def outline(self) -> Outline:
        return Outline(self.cache_key, self.family.frames_in, self.sample_rate, self.frame_seconds)

    @cached_property
    def head(self) -> PretrainedCTC | None:
        """The whole model, if it was trained by CTC."""
        return PretrainedCTC.named(self.name, None, self.revision) if self.family.has_head else None

    @torch.no_grad()
    def __call__(self, waveform: Tensor, rate: int) -> Tensor:
        """(frames, size); no sound gives no frames."""
        waveform = resample(waveform, rate, self.sample_rate)
        if has_no_sound(waveform, self):
            return waveform.new_zeros(0, self.size)
        dtype = torch.bfloat16 if has_bfloat16(waveform.device) else torch.float32
        layers = self.family.states(waveform, max(self.states), dtype, self.pad)
        states, most = torch.cat([layers[k][0] for k in self.states], 1), np.finfo(np.float16).max
        return states.float().clamp(-float(most), float(most)).half().float()  # as they are cached
