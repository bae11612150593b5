"""The lattice of the word ends that the beam search leaves, and the N best paths through it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.graph.hotwords import plain_states
from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import INSIDE, PAUSE, ROOT, Tree
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.lattices.arcs import ARC, best_paths, renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import SearchSpace, Trace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

_SPELT = 1e-9  # as `unknown`, it marks an arc and changes no cost
_NONE = np.zeros(0, np.int64)
_N_BEST_BEAMS = (4.0, 8.0, 16.0, 32.0, 64.0, 256.0, np.inf)  # in units of the weights' scale


class TracedLattice(NamedTuple):
    """An utterance's lattice, with each word's units and frames.

    An arc's `origin` is its word's row, or -1 at the sentence's end. A word keeps the start that it
    had on its own best path, whichever word comes before. Costs are otherwise exact if g2 is the
    product.
    """

    lattice: Lattice
    words: Array  # (rows, 3), as in a `Trace`
    starts: Array  # (rows,): each word's first frame
    left: Array  # (rows,): the unit before it
    best: Trace  # of the search itself, which is all that there is if the lattice is empty
    letters: Mapping[int, list[int]]  # the nodes of each row that is spelt

    @classmethod
    def of(
        cls, ends: WordEnds, space: SearchSpace, weights: Weights, beam: float
    ) -> "TracedLattice":
        """The arcs on paths within `beam` of the best."""
        table, places, first_node = ends.table, _NONE, _NONE
        if space.spelling or space.units.topology.has_blank:  # nothing else needs this copy
            table, places, first_node = _words_only(ends.table, space.tree)
        arcs = _arcs_within(table, first_node, space, weights, min(ends.cost + beam, 1e300))
        frames = np.concatenate([[0], table["frame"], table["frame"][-1:]])
        arcs, frames = renumbered(arcs if ends.cost < np.inf else arcs[:0], frames)
        origin = arcs["origin"]
        origin[~(spoken := origin < len(table))] = -1
        rows, origin[spoken] = np.unique(origin[spoken], return_inverse=True)
        words, before = table[rows], table[back := table["back"][rows]]
        spelt = np.flatnonzero(words["word"] == space.unknown).tolist()
        letters = {row: _letters(ends.table, places[rows[row]]) for row in spelt}
        vocabulary = _name_spelt(arcs, letters, space, weights) if letters else space.words
        return cls(
            Lattice(arcs, frames, vocabulary, weights),
            np.column_stack([words["word"], words["node"], words["frame"]]),
            np.where(back < 0, 0, before["frame"]),
            np.where(back < 0, SILENCE, space.tree.unit[before["node"]]),
            ends.best(),
            letters,
        )

    def spellings(self, space: SearchSpace) -> list[tuple[int, ...]]:
        """Each row's units, as they are after a pause."""
        spellings = list(map(space.units_to, self.words[:, 1].tolist()))
        for row, nodes in self.letters.items():
            spellings[row] = tuple(space.tree.unit[nodes].tolist())
        return spellings

    def traces(self, count: int) -> list[Trace]:
        """Up to `count` with different words, the best first."""
        traces = []
        for cost, places in best_paths(self.lattice.arcs, self.lattice.costs, count):
            ends = []
            for row in self.lattice.arcs["origin"][places[:-1]].tolist():
                ends += [[INSIDE, node, 0] for node in self.letters.get(row, ())]
                ends.append(self.words[row].tolist())
            traces.append(Trace(cost, np.array(ends, int).reshape(-1, 3), self.best.scored))
        return traces

    def best_trace(self) -> Trace:
        return (self.traces(1) or [self.best._replace(cost=np.inf)])[0]


def n_best(ends: WordEnds, space: SearchSpace, weights: Weights, count: int) -> list[Trace]:
    """From a lattice that is widened until no path outside it can be among them."""
    for beam in weights.scale * np.array(_N_BEST_BEAMS):
        traces = TracedLattice.of(ends, space, weights, beam).traces(count)
        if not traces or (len(traces) == count and traces[-1].cost <= ends.cost + beam):
            break
    return traces


def _letters(table: Array, row: int) -> list[int]:
    nodes, words, backs = [], table["word"], table["back"]
    while (row := backs[row]) >= 0 and words[row] == INSIDE:
        nodes.append(int(table["node"][row]))
    return nodes[::-1]


def _name_spelt(
    arcs: Array, letters: Mapping[int, list[int]], space: SearchSpace, weights: Weights
) -> list[str]:
    """Give each spelt arc its word, and move its letters' cost to `lm`. Returns the vocabulary."""
    texts = [str(space.text(space.unknown, space.tree.unit[x].tolist())) for x in letters.values()]
    numbers, vocabulary = space.numbered(texts)
    spelt = np.flatnonzero(arcs["word"] == space.unknown)
    which = np.searchsorted(list(letters), arcs["origin"][spelt])
    costs = np.array([space.loop.cost[nodes].sum() for nodes in letters.values()])[which]
    arcs["word"][spelt], arcs["unknown"][spelt] = np.array(numbers)[which], _SPELT
    arcs["lm"][spelt] += costs
    arcs["acoustic"][spelt] -= weights.lm_weight * costs + _SPELT
    return vocabulary


def _arcs_within(
    table: Array, first_node: Array, space: SearchSpace, weights: Weights, limit: float
) -> Array:
    """A word may follow any other that leaves its first unit as it was scored."""
    units, lm_weight = space.units, float(weights.lm_weight)
    last_unit = space.tree.unit[table["node"]]
    context = units.left_contexts[last_unit] * units.crosses_words
    barred = space.tree.unit[first_node] if units.topology.has_blank else np.full(len(table), -1)
    numbers = lm_weight, float(weights.word_penalty), float(limit) + 1e-6
    arcs = _arcs(table, last_unit, context, barred, space.lm, *numbers)
    if space.hotwords:
        states = plain_states(space.lm, space.plain_lm, np.append(space.lm.start, table["history"]))
        _split_bonuses(arcs, states, space.plain_lm, lm_weight)
    return arcs


@compiled(nogil=True)
def _words_only(table: Array, tree: Tree) -> tuple[Array, Array, Array]:
    """The table without its letters; and the old place and the first node of each row."""
    places = np.flatnonzero(table["word"] != INSIDE)
    words, first_node = table[places], np.empty(len(places), np.int64)
    place_of = np.full(len(table) + 1, -1)  # the last stands for no row
    for row, end in enumerate(words):
        node, back = np.int64(end.node), np.int64(end.back)
        while back >= 0 and table[back].word == INSIDE:
            node, back = np.int64(table[back].node), np.int64(table[back].back)
        while tree.parent[node] != ROOT:
            node = tree.parent[node]
        place_of[places[row]], end.back, first_node[row] = row, place_of[back], node
    return words, places, first_node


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
    last_unit: Array,
    context: Array,
    barred: Array,  # the unit that may not come just before each word
    lm: Automaton,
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
            same_context = word == PAUSE or context[other] == context[end.back]
            if same_context and last_unit[other] != barred[row]:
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
