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
from fuzzyasr.search.space import SearchSpace, Weights


def reranked(
    paths: Sequence[Path], rescorer: Rescorer, space: SearchSpace, weights: Weights
) -> list[Path]:
    """The complete paths with different words, best first. With none, the list as it was."""
    cheapest: dict[tuple[str, ...], Path] = {}
    for path in sorted(paths, key=lambda path: path.cost):
        if path.cost < math.inf:
            cheapest.setdefault(tuple(path.words), path)
    if not cheapest:
        return list(paths)
    lattice = _side_by_side(list(cheapest), space, weights)
    changes = np.bincount(lattice.arcs["origin"], rescorer(lattice).arcs["lm"] - lattice.arcs["lm"])
    rescored = (
        path._replace(cost=path.cost + weights.lm_weight * float(change))
        for path, change in zip(cheapest.values(), changes, strict=True)
    )
    return sorted(rescored, key=lambda path: path.cost)


def _side_by_side(
    sentences: Sequence[Sequence[str]], space: SearchSpace, weights: Weights
) -> Lattice:
    """No two sentences share an inner node, so rescoring is exact. `origin` numbers them."""
    rows, newest, last = [], 0, 1 + sum(map(len, sentences))
    for number, sentence in enumerate(sentences):
        node, history = 0, space.plain_lm.start
        for word in map(space.word_indices.__getitem__, sentence):
            (cost, history), newest = follow(space.plain_lm, history, word), newest + 1
            rows.append((0.0, cost, 0.0, 0.0, node, newest, word, number))
            node = newest
        rows.append((0.0, space.plain_lm.final_cost[history], 0.0, 0.0, node, last, PAUSE, number))
    return Lattice(*renumbered(np.array(rows, ARC), np.arange(last + 1)), space.words, weights)
