"""A search of a whole grid, for a few parameters and an objective that is cheap at each point."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter

from fuzzyasr.search.tuner.space import Objective, Point, Space


@dataclass(frozen=True)
class SmoothedGrid:
    """Smoothing finds the middle of a valley, and not a lucky point. Ties go to the centre."""

    size: int = 17  # points along each parameter

    def __call__(self, objective: Objective, space: Space) -> Point:
        shape = [self.size] * len(space.parameters)
        points = list(map(space.point, product(np.linspace(0, 1, self.size), repeat=len(shape))))
        losses = np.array(objective(points), float).reshape(shape)
        steps = np.abs(np.indices(shape) - self.size // 2).sum(0)
        return points[int((uniform_filter(losses, 3, mode="nearest") + 1e-4 * steps).argmin())]
