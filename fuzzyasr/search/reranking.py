"""Ranks an N-best list anew with the recurrent language model."""

import math
from collections.abc import Sequence

import numpy as np

from fuzzyasr.graph.language import follow
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search.lattices.arcs import ARC, renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import SearchSpace


def distinct(paths: Sequence[Path]) -> list[Path]:
    """The cheapest complete path for each sequence of words, the best first."""
    cheapest: dict[tuple[str, ...], Path] = {}
    for path in sorted(paths, key=lambda path: path.cost):
        if path.cost < math.inf:
            cheapest.setdefault(tuple(path.words), path)
    return list(cheapest.values())


def reranked(
    paths: Sequence[Path], rescorer: Rescorer, space: SearchSpace, weights: Weights
) -> list[Path]:
    """The `distinct` paths at their new costs, best first. With none, the list as it was."""
    if not (complete := distinct(paths)):
        return list(paths)
    lattice = _side_by_side(complete, space, weights)
    changes = np.bincount(lattice.arcs["origin"], rescorer(lattice).arcs["lm"] - lattice.arcs["lm"])
    rescored = (
        path._replace(cost=path.cost + weights.lm_weight * float(change))
        for path, change in zip(complete, changes, strict=True)
    )
    return sorted(rescored, key=lambda path: path.cost)


def _side_by_side(paths: Sequence[Path], space: SearchSpace, weights: Weights) -> Lattice:
    """No two paths share an inner node, so rescoring is exact. `origin` numbers them."""
    numbers, vocabulary = space.numbered([word for path in paths for word in path.words])
    rows, newest, last = [], 0, 1 + len(numbers)
    for number, path in enumerate(paths):
        node, history = 0, space.plain_lm.start
        for span in path.spans:
            word, newest = numbers[newest], newest + 1
            cost, history = follow(space.plain_lm, history, min(word, space.unknown))
            if word >= space.unknown and space.letters:
                cost += space.letters.cost(space.units.pronounce(span.units))
            rows.append((0.0, cost, 0.0, 0.0, node, newest, word, number))
            node = newest
        rows.append((0.0, space.plain_lm.final_cost[history], 0.0, 0.0, node, last, PAUSE, number))
    return Lattice(*renumbered(np.array(rows, ARC), np.arange(last + 1)), vocabulary, weights)
