"""Finds the settings with which a search does the least work and keeps its accuracy on dev."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from fuzzyasr.search.tuner.tightening import InTurn, Trial

Point = dict[str, Any]
Ladders = dict[str, Sequence[Any]]
Work = Callable[[Point, float], float]
"""The work at a point, or infinity if it is not accurate enough. It may give up, with infinity,
once it has passed the second argument."""

_CLIMB_STEPS = 12
_WORK = attrgetter("work")


@dataclass(frozen=True)
class Method:
    """A row of a table. Each ladder has a setting's values, from the tightest to the loosest."""

    title: str
    ladders: Mapping[str, Sequence[Any]]
    variants: Sequence[Point] = ({},)  # settings that have no such order; each is tried
    slack: float = 1.0  # as in `InTurn`

    def cheapest(self, work: Work, hints: Sequence[Point] = ()) -> Point | None:
        """Return the accurate enough setting with the least work, or None if there is none.

        `hints` are other methods' results. Starting from the best of them too, a method that only
        adds a setting to another cannot end up behind it.
        """

        def measure(point: Point, most: float) -> Trial:
            return Trial(point, work(point, most))

        loosening, ladders = self._loosening(), self.ladders
        hinted = [
            loosening[-1] | {key: hint[key] for key in ladders if hint.get(key) in ladders[key]}
            for hint in hints
        ]
        steps, results = {key: partial(self._below, key) for key in ladders}, list[Trial]()
        for variant in self.variants:
            best = none = Trial(variant | loosening[-1], math.inf)
            climb = (measure(variant | limits, math.inf) for limits in loosening)
            first = next((trial for trial in climb if trial.work < math.inf), none)
            for point in (variant | limits for limits in hinted):
                if point not in (none.limits, first.limits):
                    best = min(best, measure(point, best.work), key=_WORK)
            starts = (trial for trial in (first, best) if trial.work < math.inf)
            results += [InTurn(self.slack)(measure, steps, start) for start in starts]
        return min(results, key=_WORK).limits if results else None

    def _loosening(self) -> list[Point]:
        """Points from the tightest to the loosest, between which all the settings move together."""
        rungs = max(map(len, self.ladders.values()), default=1)
        return [
            {key: ladder[round(share * (len(ladder) - 1))] for key, ladder in self.ladders.items()}
            for share in np.linspace(0, 1, min(rungs, _CLIMB_STEPS + 1))
        ]

    def _below(self, key: str, point: Point) -> Sequence[Any]:
        """Two rungs, since on a small dev set one unlucky rung can hide good ones below it."""
        ladder = self.ladders[key]
        return ladder[: ladder.index(point[key])][:-3:-1]


def doubling(low: float, high: float, rungs_per_double: int = 2) -> list[float]:
    """
    >>> doubling(1, 4)
    [1.0, 1.4, 2.0, 2.8, 4.0]
    """
    count = round(math.log2(high / low) * rungs_per_double) + 1
    return [float(f"{value:.2g}") for value in np.geomspace(low, high, count)]


def sizes(low: int, high: int) -> list[int]:
    return list(dict.fromkeys(round(value) for value in doubling(low, high)))
