"""Graphs whose arcs are units: all that a transcript allows, or all that the decoder does."""

from collections.abc import Sequence
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.script import Reading
from fuzzyasr.graph.tree import INSIDE, PAUSE, Tree, places_of_runs
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array


class UnitGraph(NamedTuple):
    """Paths start at node 0. Each arc spends one segment of time in its unit."""

    source: Array
    target: Array
    unit: Array
    word: Array  # the lexicon word that the arc ends, or PAUSE, or INSIDE
    lm_cost: Array
    final_cost: Array  # (nodes,): infinite where a path may not end


class TextGraph(NamedTuple):
    """What a text allows. Node i lies before token i; the nodes inside tokens come after those.

    Arc i is the pause at node i. Saved alignments name arcs by number, so their order must stay.
    """

    source: Array
    target: Array
    unit: Array
    position: Array  # of the arc's token, or of the token after the pause
    reading: Array  # the number of that token's reading


def text_graph(text: Sequence[Sequence[Reading]], lexicon: Lexicon, units: Units) -> TextGraph:
    """Every reading of each token, in every pronunciation, with optional pauses around words."""
    arcs = [(gap, gap, SILENCE, gap, 0) for gap in range(len(text) + 1)]
    nodes = count(len(text) + 1)
    for position, readings in enumerate(text):
        for reading, words in enumerate(readings):
            joints = [position, *islice(nodes, len(words) - 1), position + 1]
            for word, (start, end) in zip(words, pairwise(joints), strict=True):
                if start != position:
                    arcs.append((start, start, SILENCE, position, reading))
                for spelling in map(units.spell, lexicon[word]):
                    path = pairwise([start, *islice(nodes, len(spelling) - 1), end])
                    for (source, target), unit in zip(path, spelling, strict=True):
                        arcs.append((source, target, unit, position, reading))
    return TextGraph(*np.array(arcs).T.copy())


class TranscriptGraphs:
    """Gives a transcript's `text_graph` the lexicon's numbers and any language model's costs."""

    def __init__(self, lexicon: Lexicon, units: Units, lm: Automaton | None = None) -> None:
        self._lexicon, self._units, self._lm = lexicon, units, lm
        self._index = {word: index for index, word in enumerate(lexicon)}

    def __call__(self, words: Sequence[str]) -> UnitGraph:
        graph = text_graph([[(word,)] for word in words], self._lexicon, self._units)
        indices, costs = [self._index[word] for word in words], np.zeros(len(words) + 1)
        if self._lm:
            history = self._lm.start
            for position, index in enumerate(indices):
                costs[position], history = follow(self._lm, history, index)
            costs[-1] = self._lm.final_cost[history]
        word = np.where(graph.source == graph.target, PAUSE, INSIDE)
        lm_cost, final_cost = np.zeros(len(word)), np.full(graph.target.max() + 1, np.inf)
        ends = (word != PAUSE) & (graph.target <= len(words))
        word[ends], lm_cost[ends] = (
            np.take(indices, graph.position[ends]),
            costs[graph.position[ends]],
        )
        final_cost[len(words)] = costs[-1]
        return UnitGraph(graph.source, graph.target, graph.unit, word, lm_cost, final_cost)


def matches(left: Array, right: Array) -> tuple[Array, Array]:
    """Every pair of places that hold equal values, in order.

    Of a graph's targets and sources, these are the pairs of arcs that may follow each other.

    >>> matches(np.array([7, 8, 9]), np.array([9, 7, 9]))
    (array([0, 2, 2]), array([1, 0, 2]))
    """
    order = right.argsort(kind="stable")
    starts, ends = (right[order].searchsorted(left, side) for side in ("left", "right"))
    return np.arange(len(left)).repeat(ends - starts), order[
        places_of_runs(starts, ends - starts)[0]
    ]


def in_context(graph: UnitGraph, units: Units) -> tuple[UnitGraph, Array]:
    """Give each word's first unit its left context. Also returns each new arc's original.

    A node is copied for each phone that can lead to it. The new arcs are in breadth-first order.
    """
    if not units.crosses_words:
        return graph, np.arange(len(graph.unit))
    contexts, targets = units.left_contexts[graph.unit].tolist(), graph.target.tolist()
    leaving: list[list[int]] = [[] for _ in graph.final_cost]
    for arc, source in enumerate(graph.source.tolist()):
        leaving[source].append(arc)
    nodes, queue, rows = {(0, SILENCE): 0}, [(0, SILENCE)], []
    for source, (node, left) in enumerate(queue):
        for arc in leaving[node]:
            if (key := (targets[arc], contexts[arc])) not in nodes:
                nodes[key] = len(nodes)
                queue.append(key)
            rows.append((source, nodes[key], left, arc))
    sources, ends, lefts, origin = np.array(rows).T.copy()
    unit, finals = units.after(lefts, graph.unit[origin]), [node for node, _ in queue]
    parts = graph.word[origin], graph.lm_cost[origin], graph.final_cost[finals]
    return UnitGraph(sources, ends, unit, *parts), origin


def decoding_graph(tree: Tree, lm: Automaton) -> UnitGraph:
    """The decoder's search space, written out: one copy of the tree for each history."""
    nodes = {(lm.start, 0): 0}
    queue = list(nodes)
    arcs: list[tuple[int, int, int, int, float]] = []

    def node(history: int, place: int) -> int:
        if (history, place) not in nodes:
            nodes[history, place] = len(nodes)
            queue.append((history, place))
        return nodes[history, place]

    for source, (history, place) in enumerate(queue):
        for child in range(tree.first_child[place], tree.first_child[place + 1]):
            unit = tree.unit[child]
            if tree.first_child[child] < tree.first_child[child + 1]:
                arcs.append((source, node(history, child), unit, INSIDE, 0.0))
            for word in tree.aliases[tree.first_alias[child] : tree.first_alias[child + 1]]:
                cost, after = (0.0, history) if word == PAUSE else follow(lm, history, word)
                if cost < np.inf:
                    arcs.append((source, node(after, 0), unit, word, cost))
    sources, targets, units, words, lm_costs = map(np.array, zip(*arcs, strict=True))
    final_cost = np.array([np.inf if place else lm.final_cost[h] for h, place in queue])
    return UnitGraph(sources, targets, units, words, lm_costs, final_cost)
