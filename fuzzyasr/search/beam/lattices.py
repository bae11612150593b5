"""The lattice of the word ends that the beam search leaves."""

from typing import Any

import numpy as np

from fuzzyasr.graph.hotwords import plain_states
from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import PAUSE, Tree
from fuzzyasr.search.beam.word_ends import WordEnds, may_precede, word_contexts
from fuzzyasr.search.lattices.arcs import ARC, renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.space import SearchSpace, Weights
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


def lattice_of(ends: WordEnds, space: SearchSpace, weights: Weights, beam: float) -> Lattice:
    """The arcs on paths within `beam` of the best.

    A word keeps the start that it had on its own best path, whichever word comes before.
    """
    arcs, frames = np.empty(0, ARC), ends.table["frame"]
    if ends.cost < np.inf:
        parts = space.tree, space.lm, space.units.ctc, word_contexts(space.units)
        limit = min(ends.cost + beam + 1e-6, 1e300)
        arcs = _arcs(
            ends.table, *parts, *map(float, (weights.lm_weight, weights.word_penalty, limit))
        )
    if space.hotwords:
        histories = np.append(space.lm.start, ends.table["history"])
        states = plain_states(space.lm, space.plain_lm, histories)
        _split_bonuses(arcs, states, space.plain_lm, float(weights.lm_weight))
    frames = np.concatenate([[0], frames, frames[-1:]])
    return Lattice(*renumbered(arcs, frames), space.words, weights)


@compiled(nogil=True)
def _split_bonuses(arcs: Array, states: Array, plain: Automaton, weight: float) -> None:
    """Take the hot words' bonuses out of `lm`, so that rescoring leaves them whole."""
    for arc in arcs:
        state, cost = states[arc.source], 0.0
        if arc.target == len(states):
            cost = plain.final_cost[state]
        elif arc.word != PAUSE:
            cost = follow(plain, state, np.int64(arc.word))[0]
        arc.lm, arc.bonus = cost, weight * (cost - arc.lm)


@compiled(nogil=True)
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
        arc.unknown, arc.bonus, arc.origin = 0.0, 0.0, arc.target - 1
    return arcs
