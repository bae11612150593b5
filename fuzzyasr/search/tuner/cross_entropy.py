"""The cross-entropy method: samples of a Gaussian, which moves towards the best of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fuzzyasr.search.tuner.space import Objective, Point, Space
from fuzzyasr.utils.backend import Array

_ROUNDS, _POINTS_A_WEIGHT, _BEST_SHARE = 6, 7, 0.3


@dataclass(frozen=True)
class CrossEntropyMethod:
    spread: float = 0.25  # the first standard deviation, as a share of each parameter's range

    def __call__(self, objective: Objective, space: Space) -> Point:
        def loss(shares: Array) -> float:
            return objective([space.point(shares)])[0]

        mean = np.array(space.shares(space.start))
        return space.point(cross_entropy_search(loss, mean, np.full_like(mean, self.spread)))


def cross_entropy_search(errors: Callable[[Array], float], mean: Array, spread: Array) -> Array:
    """A point with few errors. It lies in the middle of a valley, and not on a lucky spot."""
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        steps = random.standard_normal((_POINTS_A_WEIGHT * len(mean) // 2, len(mean)))
        points = mean + spread * np.concatenate([steps, -steps])
        counts = np.array([errors(point) for point in points])
        best = points[counts <= np.quantile(counts, _BEST_SHARE)]
        mean, spread = best.mean(0), 0.4 * spread + 0.6 * np.square(best - mean).mean(0) ** 0.5
    return mean
