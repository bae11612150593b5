"""Graphs whose arcs are units: all that a transcript allows, or all that the decoder does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import INSIDE, PAUSE, Tree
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


_Arc = tuple[int, int, int, int, float]


def _graph(arcs: list[_Arc], final_cost: Array) -> UnitGraph:
    source, target, unit, word, lm_cost = map(np.array, zip(*arcs, strict=True))
    return UnitGraph(source, target, unit, word, lm_cost, final_cost)


class TranscriptGraphs:
    """Builds a transcript's graph: every pronunciation, and optional pauses around each word."""

    def __init__(self, lexicon: Lexicon, units: Units, lm: Automaton | None = None) -> None:
        self._lexicon, self._units, self._lm = lexicon, units, lm
        self._index = {word: index for index, word in enumerate(lexicon)}

    def __call__(self, words: Sequence[str]) -> UnitGraph:
        """Node i lies before word i; the nodes inside words come after those."""
        arcs: list[_Arc] = [(gap, gap, SILENCE, PAUSE, 0.0) for gap in range(len(words) + 1)]
        nodes, history = len(words) + 1, self._lm.start if self._lm else 0
        for place, word in enumerate(words):
            index, cost = self._index[word], 0.0
            if self._lm:
                cost, history = follow(self._lm, history, index)
            for phones in self._lexicon[word]:
                *inner, last = self._units.spell(phones)
                source = place
                for unit in inner:
                    arcs.append((source, nodes, unit, INSIDE, 0.0))
                    source, nodes = nodes, nodes + 1
                arcs.append((source, place + 1, last, index, cost))
        final_cost = np.full(nodes, np.inf)
        final_cost[len(words)] = self._lm.final_cost[history] if self._lm else 0.0
        return _graph(arcs, final_cost)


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
    arcs: list[_Arc] = []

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
    return _graph(arcs, np.array([np.inf if place else lm.final_cost[h] for h, place in queue]))
