"""An operator as a config chose it: its class and arguments, and how those may be fitted."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product
from fuzzyasr.recognition.system import BASELINE
from fuzzyasr.utils.errors import InputError, require


@dataclass(frozen=True)
class OperatorChoice:
    kind: type[Operator] = Product
    settings: dict[str, Any] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # for tuning and learning
    learn: bool = False  # by gradient, in the generator stage
    slopes: int | None = None  # for a generator whose break points are still to come from data

    def __post_init__(self) -> None:
        if self.slopes is not None:
            require(self.slopes > 0, f"a generator needs at least 1 slope, not {self.slopes}")
            return
        name, operator = self.kind.__name__, self.make()
        for key, (low, high) in self.ranges.items():
            require(key in self.settings, f"{name} has no parameter {key} to give a range for")
            require(low < high, f"{name}: the range of {key} must rise, unlike [{low}, {high}]")
            self.make(**{key: low}), self.make(**{key: high})
        require(
            not self.learn or any(True for _ in operator.parameters()),
            f"{name} has no parameter that a gradient can reach; use fuzzyasr tune",
        )

        if self.learn:
            self.require_start_in_range()

    def require_start_in_range(self) -> None:
        for key, (low, high) in self.ranges.items():
            require(
                low <= self.settings[key] <= high,
                f"{self.kind.__name__}: {key} starts at {self.settings[key]}, outside "
                f"ranges.{key}=[{low},{high}]; change one of them",
            )

    @classmethod
    def generator(cls, slopes: int) -> "OperatorChoice":
        return cls(PiecewiseLinear, learn=True, slopes=slopes)

    def make(self, **changes: float) -> Operator:
        if self.slopes is not None:
            raise InputError("a generator has to be learnt first: list generator in stages")
        return self.kind(**self.settings | changes)

    def start(self, costs_met: Tensor) -> Operator:
        """The operator to fit. A generator starts as the product, with quantile break points."""
        if self.slopes is None:
            return self.make()
        return PiecewiseLinear.from_quantiles(costs_met, self.slopes)


def system_name(g1: OperatorChoice, g2: OperatorChoice) -> str:
    fitted = [choice for choice in (g1, g2) if choice.kind is not Product]
    if not fitted:
        return BASELINE
    return "generator" if all(choice.slopes for choice in fitted) else "configured"
