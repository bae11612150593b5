"""Word lattices, whose best path can be found again under other weights."""

from typing import Any, NamedTuple

import numba
import numpy as np

from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import PAUSE, Tree
from fuzzyasr.search.beam.word_ends import WordEnds, may_precede, word_contexts
from fuzzyasr.search.space import SearchSpace, Weights
from fuzzyasr.utils.backend import Array

ARC = np.dtype(
    [
        ("acoustic", "f8"),  # with the priors' term
        ("lm", "f8"),  # unweighted
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),  # its place in the lexicon, or PAUSE
    ],
    align=True,
)


class Lattice(NamedTuple):
    """Arcs in order of their targets. Paths rise from node 0 to the last.

    A word keeps the start that it had on its own best path, whichever word comes before. Costs are
    otherwise exact if g2 is the product.
    """

    arcs: Array

    @classmethod
    def of(cls, ends: WordEnds, space: SearchSpace, weights: Weights, beam: float) -> "Lattice":
        """The arcs on paths within `beam` of the best. It is empty if no path reached the end."""
        if ends.cost == np.inf:
            return cls(np.empty(0, ARC))
        parts = space.tree, space.lm, space.units.ctc, word_contexts(space.units)
        numbers = map(float, (weights.lm_weight, weights.word_penalty, ends.cost + beam + 1e-6))
        arcs = _arcs(ends.table, *parts, *numbers)[::-1].copy()
        nodes = np.unique([arcs["source"], arcs["target"]], return_inverse=True)[1]
        arcs["source"], arcs["target"] = nodes.reshape(2, -1)
        return cls(arcs)

    def best(self, lm_weight: float, word_penalty: float) -> tuple[float, Array]:
        """The least cost under these weights, and that path's words."""
        return _best(self.arcs, float(lm_weight), float(word_penalty))


@numba.njit(cache=True, nogil=True)
def _arcs(
    ends: Array,
    tree: Tree,
    lm: Automaton,
    ctc: bool,
    contexts: Array,
    weight: float,
    penalty: float,
    limit: float,
) -> Array:
    """From the last frame backwards. Node i + 1 is word end i, and the one after those is final."""
    rows: list[Any] = [(0.0, 0.0, 0, 0, 0)][:0]
    to_come = np.full(len(ends) + 1, np.inf)
    row = len(ends) - 1
    while row >= 0 and ends[row].frame == ends[-1].frame:
        final = lm.final_cost[ends[row].history]
        if final < np.inf and ends[row].total + weight * final <= limit:
            to_come[row] = weight * final
            rows.append((0.0, final, row + 1, len(ends) + 1, PAUSE))
        row -= 1
    for row in range(len(ends) - 1, -1, -1):
        end, word = ends[row], np.int64(ends[row].word)
        if end.total + to_come[row] > limit:
            continue
        before = (
            (ends[end.back].total, ends[end.back].history) if end.back >= 0 else (0.0, lm.start)
        )
        lm_cost = 0.0 if word == PAUSE else follow(lm, np.int64(before[1]), word)[0]
        rest = end.total - before[0] - weight * lm_cost
        acoustic = rest - penalty * (word != PAUSE)
        if end.back < 0:
            rows.append((acoustic, lm_cost, 0, row + 1, word))
            continue
        other = np.int64(end.back)
        while other > 0 and ends[other - 1].frame == ends[end.back].frame:
            other -= 1
        while ends[other].frame == ends[end.back].frame:
            if may_precede(ends, other, row, tree, ctc, contexts):
                history = np.int64(ends[other].history)
                lm_cost, history = (0.0, history) if word == PAUSE else follow(lm, history, word)
                onward = rest + weight * lm_cost + to_come[row]
                if history == end.history and ends[other].total + onward <= limit:
                    to_come[other] = min(to_come[other], onward)
                    rows.append((acoustic, lm_cost, other + 1, row + 1, word))
            other += 1
    arcs = np.empty(len(rows), ARC)
    for place, values in enumerate(rows):
        arc = arcs[place]
        arc.acoustic, arc.lm, arc.source, arc.target, arc.word = values
    return arcs


@numba.njit(cache=True, nogil=True)
def _best(arcs: Array, weight: float, penalty: float) -> tuple[float, Array]:
    if len(arcs) == 0:
        return np.inf, np.empty(0, np.int64)
    totals, last = np.full(arcs[-1].target + 1, np.inf), np.zeros(arcs[-1].target + 1, np.int64)
    totals[0] = 0.0
    for place, arc in enumerate(arcs):
        total = totals[arc.source] + arc.acoustic + weight * arc.lm + penalty * (arc.word != PAUSE)
        if total < totals[arc.target]:
            totals[arc.target], last[arc.target] = total, place
    words, node = [0][:0], len(totals) - 1
    while node:
        if arcs[last[node]].word != PAUSE:
            words.append(arcs[last[node]].word)
        node = arcs[last[node]].source
    return totals[-1], np.array(words[::-1])
