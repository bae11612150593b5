"""Any optimiser works on any space."""

import math

import pytest

from fuzzyasr.search.tuner.cross_entropy import CrossEntropyMethod
from fuzzyasr.search.tuner.grid import SmoothedGrid
from fuzzyasr.search.tuner.space import Around, Axis, Space
from fuzzyasr.search.tuner.tpe import TPE

SPACES = [
    Space({"weight": Axis(0.5, 8.0), "penalty": Axis(-4.0, 4.0)}, {"weight": 2.0, "penalty": 0.0}),
    Space.around({"weight": Around(2.0, 2.0, in_octaves=True), "penalty": Around(0.0, 4.0)}),
]


@pytest.mark.parametrize("space", SPACES, ids=["bounded", "unbounded"])
@pytest.mark.parametrize("optimiser", [TPE(50), SmoothedGrid(), CrossEntropyMethod()], ids=repr)
def test_it_finds_the_bottom_of_a_bowl(optimiser, space):
    def bowl(points):
        return [4 * math.log2(p["weight"] / 4) ** 2 + (p["penalty"] + 1) ** 2 for p in points]

    assert optimiser(bowl, space) == pytest.approx({"weight": 4, "penalty": -1}, abs=0.5)
