"""Learning-rate schedules, as functions of how far training has come."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fuzzyasr.utils.errors import require

Schedule = Callable[[float], float]  # from progress, 0 to 1, to a share of the peak rate


@dataclass(frozen=True)
class OneCycle:
    """A linear rise to the optimiser's learning rate, then half a cosine down to 0.

    Attributes:
        warmup: The share of training that the rise takes.

    >>> [round(OneCycle(warmup=0.2)(progress), 2) for progress in (0.1, 0.2, 0.6, 1.0)]
    [0.5, 1.0, 0.5, 0.0]
    """

    warmup: float = 0.15

    def __post_init__(self) -> None:
        require(0 <= self.warmup < 1, f"warmup must be in [0, 1), not {self.warmup}")

    def __call__(self, progress: float) -> float:
        if progress < self.warmup:
            return progress / self.warmup
        return (1 + math.cos(math.pi * (progress - self.warmup) / (1 - self.warmup))) / 2


@dataclass(frozen=True)
class Constant:
    """The optimiser's learning rate throughout."""

    def __call__(self, progress: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Trapezoid:
    """A linear rise to the optimiser's learning rate, a plateau, and a linear fall to 0.

    Attributes:
        warmup: The share of training that the rise takes.
        decay: The share that the fall takes.

    >>> [round(Trapezoid(0.1, 0.5)(progress), 2) for progress in (0.05, 0.3, 0.75, 1.0)]
    [0.5, 1.0, 0.5, 0.0]
    """

    warmup: float = 0.01
    decay: float = 0.7

    def __post_init__(self) -> None:
        require(0 < self.warmup < 1 and 0 < self.decay <= 1, "warmup and decay must be in (0, 1)")

    def __call__(self, progress: float) -> float:
        return min(progress / self.warmup, 1.0, (1 - progress) / self.decay)
