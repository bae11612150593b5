"""The settings of the segment-based stages. Their values, and what they mean, are in conf/."""

from dataclasses import dataclass
from typing import Literal

from fuzzyasr.utils.errors import above_zero, require


@dataclass(frozen=True)
class BoundarySettings:
    inputs: Literal["network", "deltas", "spectra"]
    dimensions: int
    context_frames: int
    hidden: int
    width_frames: int
    epochs: int
    learning_rate: float

    def __post_init__(self) -> None:
        above_zero(self, "boundary", "dimensions hidden width_frames epochs learning_rate")
        require(self.context_frames >= 0, "boundary.context_frames must be 0 or more")


@dataclass(frozen=True)
class SegmentSettings:
    inputs: Literal["network", "cepstra"]
    dimensions: int
    hidden: int
    dropout: float
    jitter_frames: int
    epochs: int
    learning_rate: float

    def __post_init__(self) -> None:
        above_zero(self, "segment", "dimensions hidden epochs learning_rate")
        require(0 <= self.dropout < 1, f"segment.dropout must be in [0, 1), not {self.dropout}")
        require(self.jitter_frames >= 0, "segment.jitter_frames must be 0 or more")


@dataclass(frozen=True)
class AntiPhonemeSettings:
    kinds: list[Literal["sampling", "mixture", "counter_examples"]]
    hidden: int
    epochs: int
    learning_rate: float
    shift_ms: float
    max_segments: int
    components: int
    neighbours: int
    dist: list[float]
    curv: list[float]
    outer_test: bool

    def __post_init__(self) -> None:
        above_zero(self, "anti_phoneme", "hidden epochs learning_rate max_segments")
        above_zero(self, "anti_phoneme", "components neighbours")
        require(
            self.shift_ms >= 10, f"anti_phoneme.shift_ms must be 10 or more, not {self.shift_ms}"
        )
        for name in ("kinds", "dist", "curv"):
            require(bool(getattr(self, name)), f"anti_phoneme.{name} must not be an empty list")
        require(min(self.dist) > 0, "anti_phoneme.dist must all be above 0")
        require(min(self.curv) >= 0, "anti_phoneme.curv must all be 0 or more")
