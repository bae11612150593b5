"""The word lattice that the compiled search leaves, and its best and N best paths."""

import heapq
from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import PAUSE, ROOT, Tree
from fuzzyasr.graph.units import Units
from fuzzyasr.search.space import SearchSpace, Trace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

WORD_END = np.dtype(
    [
        ("total", "f8"),  # of the best path to here
        ("word", "i4"),
        ("node", "i4"),
        ("frame", "i4"),  # the first one after the word
        ("history", "i4"),  # after the word
        ("back", "i4"),  # the end before it on that path, or -1
    ],
    align=True,
)
_STEPS_A_PATH = 2000


class WordEnds(NamedTuple):
    cost: float
    last: int  # the best path's last end, or -1
    table: Array  # in order of frame
    scored: int  # hypotheses, over all frames

    def best(self) -> Trace:
        return Trace(self.cost, trace_back(self.table, self.last), self.scored)

    def n_best(self, space: SearchSpace, lm_weight: float, count: int) -> list[Trace]:
        """A word keeps the start that it had on its own best path, whichever word comes before.

        So the list can miss a path, or overrate its cost. Costs are otherwise exact if g2 is the
        product.
        """
        if self.cost == np.inf:
            return []
        units, weight, contexts = space.units, float(lm_weight), word_contexts(space.units)
        paths = _n_best(self.table, space.tree, space.lm, units.ctc, contexts, weight, count)
        return [self.trace(cost, rows) for cost, rows in paths]

    def trace(self, cost: float, rows: list[int] | Array) -> Trace:
        ends = self.table[rows]
        return Trace(
            cost, np.column_stack([ends["word"], ends["node"], ends["frame"]]), self.scored
        )


@compiled()
def trace_back(ends: Array, last: int) -> Array:
    """The rows of a `Trace` that ends with `last`."""
    count, row = 0, last
    while row >= 0:
        count, row = count + 1, ends[row].back
    rows = np.empty((count, 3), np.int64)
    for place in range(count - 1, -1, -1):
        end = ends[last]
        rows[place, 0], rows[place, 1], rows[place, 2] = end.word, end.node, end.frame
        last = end.back
    return rows


def word_contexts(units: Units) -> Array:
    """(units,): words may take each other's place before a third only if they end alike in this."""
    return units.left_contexts * (units.tying is not None)


@compiled()
def may_precede(ends: Array, other: int, row: int, tree: Tree, ctc: bool, contexts: Array) -> bool:
    """Whether the word that ends at `row` has the same cost after `other` as on its best path."""
    last, first = tree.unit[ends[other].node], np.int64(ends[row].node)
    while ctc and tree.parent[first] != ROOT:
        first = tree.parent[first]
    if ctc and last == tree.unit[first]:
        return False
    scored_after = tree.unit[ends[ends[row].back].node]
    return ends[row].word == PAUSE or contexts[last] == contexts[scored_after]


@compiled()
def _step(lm: Automaton, weight: float, history: int, word: int) -> tuple[float, int]:
    if word == PAUSE:
        return 0.0, history
    cost, after = follow(lm, np.int64(history), word)
    return (weight * cost if cost < np.inf else cost), after


@compiled()
def _n_best(
    ends: Array, tree: Tree, lm: Automaton, ctc: bool, contexts: Array, weight: float, count: int
) -> list[tuple[float, list[int]]]:
    """A* from the last frame backwards; each end's own total is the exact cost of what is left."""
    heap = [(0.0, 0, 0, 0)]  # the path's cost, its earliest end, the step after, its words' hash
    heap.pop()
    row = len(ends) - 1
    while row >= 0 and ends[row].frame == ends[-1].frame:
        if lm.final_cost[ends[row].history] < np.inf:
            heap.append((ends[row].total + weight * lm.final_cost[ends[row].history], row, -1, 0))
        row -= 1
    heapq.heapify(heap)

    paths, steps, seen = [(0.0, [0])][:0], [(0, 0)][:0], {(-2, 0)}
    while heap and len(paths) < count and len(steps) < _STEPS_A_PATH * count:
        cost, row, after, words = heapq.heappop(heap)
        end = ends[row]
        if (row, words) in seen:
            continue
        seen.add((row, words))
        steps.append((row, after))
        if end.word != PAUSE:
            words = words * 1_000_003 + end.word + 1
        if end.back < 0:
            if (-1, words) not in seen:
                seen.add((-1, words))
                rows, step = [0][:0], len(steps) - 1
                while step >= 0:
                    rows.append(steps[step][0])
                    step = steps[step][1]
                paths.append((cost, rows))
            continue
        best, other = ends[end.back], end.back + 0
        rest = cost - best.total - _step(lm, weight, best.history, end.word)[0]
        while other > 0 and ends[other - 1].frame == best.frame:
            other -= 1
        while ends[other].frame == best.frame:
            fits = may_precede(ends, other, row, tree, ctc, contexts)
            lm_cost, history = _step(lm, weight, ends[other].history, end.word)
            if history == end.history and lm_cost < np.inf and fits:
                heapq.heappush(
                    heap, (rest + ends[other].total + lm_cost, other, len(steps) - 1, words)
                )
            other += 1
    return paths
