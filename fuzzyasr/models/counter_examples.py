"""Negative examples for any set of points, after Bánhalmi, Kocsor and Busa-Fekete.

Gosztolya's section 2.2 gives the outline and the three savings. The test for a boundary point and
the formula of the projection are the project's reading of it:

- Boundary points of the data: A point is on the boundary if some plane through it has all of its
  `neighbours` nearest points on one side.
- Projection: A point moves along the ray through its nearest boundary point, to `dist / (dist *
  curv + cos theta)` beyond it. theta is the angle between the ray and that plane's normal.

When there are more dimensions than `neighbours`, as with segment features, every point counts as a
boundary point. Reducing the features to 24 principal components does not change that, and leaves
both this model and the mixture near chance.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.utils.backend import as_array
from fuzzyasr.utils.errors import require

_CANDIDATES = 8  # nearest boundary points kept for each point
_LEAST_COSINE = 0.2  # a flatter ray would meet the surface far from its boundary point
_BLOCK = 512


class CounterExamples:
    """Generates negative examples around a set of points, for one-class learning.

    Construction finds the set's boundary points, which is the slow part. Each call then projects
    the points past that boundary.

    Args:
        points: The positive examples, of shape (points, dimensions), as a tensor or an array.
        neighbours: The number of nearest neighbours that decide whether a point is on the boundary.

    Attributes:
        boundary: The row numbers of the boundary points, of shape (boundary points,).
        normals: Their outward unit normals, of shape (boundary points, dimensions).

    Raises:
        InputError: There are fewer than two points, they are not finite or have no boundary, or
            `neighbours` is below 1.

    Examples:
        >>> square = torch.cartesian_prod(torch.arange(5.0), torch.arange(5.0))
        >>> outside = CounterExamples(square, neighbours=8)(dist=1.0)
        >>> bool(((outside < 0) | (outside > 4)).any(1).all())
        True
    """

    boundary: Tensor  # the rows of the points that are on it
    normals: Tensor  # (boundary points, dimensions), outwards

    def __init__(self, points: Any, neighbours: int = 40) -> None:
        points = torch.as_tensor(points).float()
        require(
            points.ndim == 2 and len(points) > 1 and bool(points.isfinite().all()),
            "counter-examples need two or more finite points, as (points, dimensions)",
        )
        require(neighbours > 0, f"neighbours must be above 0, not {neighbours}")
        self.points, self.neighbours = points, neighbours
        normals = self._normals(points)
        self.boundary = normals.any(1).nonzero()[:, 0]
        require(len(self.boundary) > 0, "the points have no boundary: they are all alike")
        self.normals = normals[self.boundary]
        self._nearest = _nearest(points, points[self.boundary], _CANDIDATES)

    def __call__(self, dist: float, curv: float = 0.0, outer_test: bool = False) -> Tensor:
        """Project each point through a nearby boundary point to the outside.

        A point tries its nearest boundary points in turn. If none is suitable, its counter-example
        lies along the normal of the nearest one.

        Args:
            dist: The distance from the boundary, above 0, in the units of the points.
            curv: The curvature of the surface on which the results lie, 0 or more. 0 gives planes
                at `dist` from the boundary points.
            outer_test: Whether to also refuse a projection that lies among the points. This is
                slower.

        Returns:
            One counter-example for each point, of shape (points, dimensions).

        Raises:
            InputError: `dist` or `curv` is out of range.
        """
        require(0 < dist < math.inf, f"dist must be above 0, not {dist}")
        require(0 <= curv < math.inf, f"curv must be 0 or more, not {curv}")
        edge, first = self.points[self.boundary], self._nearest[:, 0]
        negatives = edge[first] + dist / (dist * curv + 1) * self.normals[first]
        waiting = torch.arange(len(negatives), device=negatives.device)
        for candidates in self._nearest.T:
            through = candidates[waiting]
            ray = torch.nn.functional.normalize(edge[through] - self.points[waiting], dim=1)
            cosine = (ray * self.normals[through]).sum(1, keepdim=True)
            projected = edge[through] + ray * dist / (dist * curv + cosine)
            good = cosine[:, 0] > _LEAST_COSINE
            if outer_test and good.any():
                good[good.clone()] = self.outer(projected[good])
            negatives[waiting[good]] = projected[good]
            waiting = waiting[~good]
        return negatives

    def outer(self, queries: Tensor) -> Tensor:
        """Test whether each query lies outside the set of points, or on its boundary.

        Args:
            queries: The points to test, of shape (queries, dimensions).

        Returns:
            A boolean tensor of shape (queries,), true where some plane through the query has all of
                the query's nearest points on one side.
        """
        return self._normals(queries).any(1)

    def _normals(self, queries: Tensor) -> Tensor:
        """That plane's normal, with the widest margin; or 0 where there is no such plane.

        It points away from the nearest point to the origin in the hull of the unit vectors to the
        neighbours, which non-negative least squares finds.
        """
        from scipy.optimize import nnls  # takes half a second to import

        points, origins = as_array(self.points), as_array(queries).astype(np.float64)
        normals, target = np.zeros_like(origins), np.append(np.zeros(origins.shape[1]), 1.0)
        for row, near in enumerate(as_array(_nearest(queries, self.points, self.neighbours + 1))):
            rays = points[near] - origins[row]
            sizes = np.linalg.norm(rays, axis=1)
            rays = (rays[sizes > 0] / sizes[sizes > 0, None])[: self.neighbours]
            if len(rays):
                system = np.vstack([rays.T, np.ones(len(rays))])
                inwards = nnls(system, target, maxiter=30 * len(rays))[0] @ rays
                if (size := np.linalg.norm(inwards)) > 1e-6:
                    normals[row] = -inwards / size
        return torch.from_numpy(normals).to(queries)


def _nearest(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """(queries, count): rows of `points`, the nearest first."""
    centre = points.mean(0)  # far from 0, expanded squares would lose their digits
    points, count = points - centre, min(count, len(points))
    halves = points.square().sum(1) / 2
    blocks = (queries - centre).split(_BLOCK)
    return torch.cat(
        [torch.addmm(-halves, block, points.T).topk(count).indices for block in blocks]
    )
