"""What an optimiser works on: a space of parameters, and an objective over it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from fuzzyasr.utils.backend import Array

Point = dict[str, float]
Objective = Callable[[Sequence[Point]], Sequence[float] | Array]
"""The loss at each point. It gets as many at once as the optimiser can name in advance."""


class Parameter(Protocol):
    """Spreads a parameter's usual values over shares from 0 to 1, which an optimiser moves in."""

    def share(self, value: float) -> float: ...

    def value(self, share: float) -> float: ...


@dataclass(frozen=True)
class Space:
    """The parameters by name, and the point to start from."""

    parameters: Mapping[str, Parameter]
    start: Point

    @classmethod
    def around(cls, parameters: Mapping[str, "Around"]) -> "Space":
        return cls(parameters, {name: parameter.middle for name, parameter in parameters.items()})

    def point(self, shares: Iterable[float]) -> Point:
        pairs = zip(self.parameters.items(), shares, strict=True)
        return {name: parameter.value(float(share)) for (name, parameter), share in pairs}

    def shares(self, point: Point) -> list[float]:
        return [parameter.share(point[name]) for name, parameter in self.parameters.items()]


class Optimiser(Protocol):
    def __call__(self, objective: Objective, space: Space) -> Point:
        """A point with a low loss. The same objective and space give the same point."""


@dataclass(frozen=True)
class Axis:
    """A parameter's range, spread over 0 to 1.

    A range above 0 is spread by its logarithm, and any other by its square root. That puts many
    trials near 0, where the weights belong under an operator that shrinks the acoustic costs.
    """

    low: float
    high: float

    def _spread(self, value: float) -> float:
        return math.log(value) if self.low > 0 else math.copysign(math.sqrt(abs(value)), value)

    def share(self, value: float) -> float:
        low, high = self._spread(self.low), self._spread(self.high)
        return (self._spread(min(max(value, self.low), self.high)) - low) / (high - low)

    def value(self, share: float) -> float:
        spread = (1 - share) * self._spread(self.low) + share * self._spread(self.high)
        value = math.exp(spread) if self.low > 0 else spread * abs(spread)
        return float(min(max(float(f"{value:.12g}"), self.low), self.high))


@dataclass(frozen=True)
class Around:
    """A parameter with no bounds, whose usual values lie within `reach` of `middle`.

    >>> Around(1.0, 4.0).value(0.75), Around(3.0, 2.0, in_octaves=True).value(0.0)
    (3.0, 0.75)
    """

    middle: float
    reach: float
    in_octaves: bool = False

    def share(self, value: float) -> float:
        step = math.log2(value / self.middle) if self.in_octaves else value - self.middle
        return (step / self.reach + 1) / 2

    def value(self, share: float) -> float:
        step = (2 * share - 1) * self.reach
        return self.middle * 2**step if self.in_octaves else self.middle + step
