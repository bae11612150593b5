import numpy as np
import pytest
import torch
from scipy.spatial import ConvexHull

from fuzzyasr import InputError
from fuzzyasr.models import CounterExamples


def ring(inner=0.0, count=1500):
    points = 2 * torch.rand(count, 2) - 1
    return points[(points.norm(dim=1) < 1) & (points.norm(dim=1) > inner)]


@pytest.mark.parametrize("dimensions", [2, 4])
def test_with_every_point_a_neighbour_the_boundary_is_the_convex_hull(dimensions):
    points = torch.randn(120, dimensions)
    found = CounterExamples(points, neighbours=len(points)).boundary
    assert found.tolist() == sorted(ConvexHull(points.numpy()).vertices)


def test_with_no_curvature_they_lie_on_planes_at_dist_from_the_boundary():
    grid = torch.cartesian_prod(torch.arange(30.0), torch.arange(30.0))
    under_the_top = (grid[:, 1] > 25) & ((grid[:, 0] - 15).abs() < 5)
    grid[:, 1] -= 1e-4 * (grid[:, 0] - 15) ** 2  # on a flat top, no plane would part the neighbours
    generator = CounterExamples(grid, 20)
    for dist in (0.4, 1.0):
        heights = generator(dist)[under_the_top, 1].tolist()
        assert heights == pytest.approx([29 + dist] * 36, abs=0.01)


def test_curvature_bends_the_surface_towards_the_points_and_dist_moves_it_away():
    generator = CounterExamples(ring())
    radii = [generator(*each).norm(dim=1) for each in [(1, 0), (1, 0.5), (1, 1), (0.4, 0)]]
    assert (
        (radii[0] > radii[1]).all() and (radii[1] > radii[2]).all() and (radii[0] > radii[3]).all()
    )
    assert radii[3].min() > 1 and radii[0].median() == pytest.approx(2, abs=0.15)


def test_the_outer_test_refuses_those_that_jump_a_hole_into_the_points():
    generator = CounterExamples(ring(inner=0.4, count=2500), 30)
    among = [
        ((generator(1.0, 0, test).norm(dim=1) - 0.7).abs() < 0.2).float().mean()
        for test in (False, True)
    ]
    assert among[0] > 0.05 and among[1] < among[0] / 3


def test_repeated_points_and_plain_arrays_are_taken():
    found = CounterExamples(np.repeat(np.arange(6.0), 2)[:, None], 6)(2.0)
    assert set(found[:, 0].tolist()) == {-2.0, 7.0}


@pytest.mark.parametrize(
    "points", [[[1.0, 2.0]], [[1.0], [float("nan")]], [[3.0], [3.0]], [1.0, 2.0]]
)
def test_bad_points(points):
    with pytest.raises(InputError, match="points"):
        CounterExamples(points)
