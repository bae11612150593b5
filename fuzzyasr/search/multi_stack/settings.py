"""The settings of the multi-stack search."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import above_zero, require

UNLIMITED = 2**40


@dataclass(frozen=True)
class SegmentWeights(Weights):
    """What a phone costs, before g2, is

        frame_weight * g1(frames) + anti_weight * -log P(no anti-phoneme)
        + segment_weight * (duration / 100 ms)^length_power * -log P(unit | segment)

    With a `prior_scale` of 1, equal weights and no frames, that is Gosztolya's eq. 22.
    """

    frame_weight: float = 1.0
    segment_weight: float = 0.0
    anti_weight: float = 0.0
    length_power: float = 0.0
    phone_penalty: float = 0.0  # nats a phone, outside g2

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("frame_weight", "segment_weight", "anti_weight"):
            value = getattr(self, name)
            require(value >= 0, f"weights.{name} must be 0 or more, not {value}")
        require(
            self.frame_weight + self.segment_weight > 0,
            "weights.frame_weight and weights.segment_weight cannot both be 0",
        )

    @classmethod
    def of(cls, weights: Weights) -> "SegmentWeights":
        """`weights`, with defaults for the fields that they lack."""
        return cls(**vars(weights))


@dataclass(frozen=True)
class Limits:
    """Gosztolya, section 1.1. As they stand here, all are off."""

    stack_size: int | None = None
    beam: float = math.inf  # improvement i, when there is a stack size too
    decay: float = 1.0  # ii: the size shrinks by this factor from each stack to the next
    merge: Literal["none", "duplicates", "histories"] = "none"  # iii
    from_boundary: Literal["none", "exponential", "step"] = "none"  # iv
    min_size: int = 1  # c0; the step's lower level; and where the decay stops
    c1: float = 5.0
    c2: float = 0.0
    step_at: float = 0.1
    max_frames: int = 60  # of a segment

    def __post_init__(self) -> None:
        above_zero(self, "search", "stack_size beam min_size max_frames")
        require(0 < self.decay <= 1, f"search.decay must be in (0, 1], not {self.decay}")
        for name in ("c1", "c2", "step_at"):
            require(math.isfinite(getattr(self, name)), f"search.{name} must be a finite number")
        require(
            self.stack_size is not None or (self.decay == 1 and self.from_boundary == "none"),
            "search.decay and search.from_boundary need a search.stack_size",
        )

    def sizes(self, p: Array) -> Array:
        """Each stack's size, from its boundary's probability.

        >>> Limits(9, from_boundary="step", min_size=2).sizes(np.array([0.0, 0.5])).tolist()
        [2, 9]
        """
        most = min(self.stack_size or UNLIMITED, UNLIMITED)
        sizes = np.full(len(p), float(most))
        if self.from_boundary == "exponential":
            sizes = sizes.clip(max=self.min_size + np.exp((self.c1 * p + self.c2).clip(max=40)))
        elif self.from_boundary == "step":
            sizes[p < self.step_at] = self.min_size
        if self.decay < 1:
            sizes *= self.decay ** np.arange(len(p))
        return sizes.clip(min(self.min_size, most), most).astype(np.int64)


@dataclass(frozen=True)
class StackSettings:
    """How an utterance is cut into segments, which of them are kept, and what scores them."""

    limits: Limits = field(default_factory=Limits)
    segmentation: Segmentation = field(default_factory=Segmentation)
    anti_phoneme: str = "none"

    @property
    def needs_boundaries(self) -> bool:
        return self.segmentation.kind != "uniform" or self.limits.from_boundary != "none"

    @property
    def loosening(self) -> str:
        """The settings that can leave an utterance with no path."""
        limits = self.limits
        wider = {
            "stack_size": limits.stack_size is not None,
            "beam": limits.beam < math.inf,
            "min_size": limits.decay < 1 or limits.from_boundary != "none",
            "max_frames": True,
        }
        names = " or ".join(f"search.{name}" for name, on in wider.items() if on)
        return f"raise {names}, or lower {self.segmentation.loosening}"
