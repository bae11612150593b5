"""What self-training takes from a lattice, against values worked out by hand."""

import math
from collections import Counter

import numpy as np
import pytest

from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search import Weights
from fuzzyasr.search.lattices.arcs import ARC
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.training.pseudo_labels import (
    PseudoLabel,
    drawn_paths,
    most_confident,
    pseudo_label,
    with_garbage,
)


def lattice_of(rows, frames):
    arcs = np.zeros(len(rows), ARC)
    for name, column in zip(("source", "target", "word", "acoustic"), zip(*rows)):  # noqa: B905
        arcs[name] = column
    return Lattice(arcs, np.array(frames), ["ab", "c", "abc"], Weights(1.0, 0.0))


PATHS = {("ab", "c"): 1.0, ("c", "c"): 2.5, ("abc",): 2.0}
LATTICE = lattice_of(
    [(0, 1, 0, 0.6), (0, 1, 1, 2.1), (1, 2, 1, 0.4), (0, 2, 2, 2.0), (2, 3, PAUSE, 0.0)],
    [0, 4, 8, 10],
)


@pytest.mark.parametrize("n", [0.5, 1.0, 3.0])
def test_paths_are_drawn_as_often_as_their_memberships(n):
    drawn = Counter(drawn_paths(LATTICE, n, 2000, np.random.default_rng(0)))
    total = sum(math.exp(-cost / n) for cost in PATHS.values())
    expected = {path: math.exp(-cost / n) / total for path, cost in PATHS.items()}
    assert {path: count / 2000 for path, count in drawn.items()} == pytest.approx(
        expected, abs=0.03
    )


def test_the_best_path_gives_the_distances_and_their_frames():
    label = pseudo_label(LATTICE, 0.0, 2, np.random.default_rng(0))
    ab, c, abc = (math.exp(-cost) for cost in PATHS.values())
    first, second = ab / (ab + c + abc), (ab + c) / (ab + c + abc)
    assert label.transcripts == [("ab", "c")] * 2
    assert label.distances == pytest.approx([(0.6 - math.log(first)) / 2, 0.4 - math.log(second)])
    weights = label._replace(weights=np.array([0.5, 0.25])).frame_weights(5)
    assert weights.tolist() == [0.5, 0.5, 0.25, 0.25, 1.0]
    assert pseudo_label(lattice_of([(0, 1, PAUSE, 1.0)], [0, 5]), 1.0, 1, None) is None


def test_the_garbage_state_shares_a_word_by_fuzzy_entropy():
    distances = [5.0, 1.0, 3.0, 2.0, 4.0]
    labels = {n: PseudoLabel([], None, np.array([d]), np.ones(1)) for n, d in enumerate(distances)}
    assert list(most_confident(labels, 0.4)) == [1, 3]
    # The typical distance is 3, and a quarter of the way down from the furthest is 4.
    own, garbage = np.exp(-np.array(distances) / 3 / 0.5), math.exp(-4 / 3 / 0.5)
    weights = [label.weights[0] for label in with_garbage(labels, 0.25, 0.5).values()]
    assert weights == pytest.approx(own / (own + garbage))
    assert all(label.weights == 1 for label in with_garbage(labels, 0, 0.5).values())
