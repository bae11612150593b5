"""The settings of the `timing` stage. Their values, and what they mean, are in conf/."""

from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.models.timing import Timing


@dataclass(frozen=True)
class TimingSettings:
    n: float | None = None
    boundary_weight: float = Timing.boundary_weight
    labels: Path | None = None

    def __post_init__(self) -> None:
        Timing(Timing.n if self.n is None else self.n, self.boundary_weight)
