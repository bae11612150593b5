"""Rescores a lattice with an n-gram, whose histories split its nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fuzzyasr.graph.language import Automaton, automaton_of, follow, tokens_of
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


def with_ngram(
    arcs: Array, frames: Array, vocabulary: Sequence[str], model: NGramModel, share: float
) -> tuple[Array, Array, Array]:
    """The arcs of the split nodes, those nodes' frames, and the model's cost for each arc.

    A word that the model lacks keeps its old cost if it was unknown before, or if there is no
    `<unk>`. One that the model has is unknown no more, and `share` of its penalty goes.
    """
    used, words = np.unique(np.append(PAUSE, arcs["word"]), return_inverse=True)
    lm = automaton_of(model)._replace(token=tokens_of(model, [vocabulary[w] for w in used[1:]]))
    links, costs, nodes = _expanded(arcs, words[1:] - 1, lm)
    arcs = arcs[links[:, 0]]
    arcs["source"], arcs["target"] = links[:, 1], links[:, 2]
    lacks = np.array([False, *(model.find(vocabulary[w]) is None for w in used[1:])])
    lacking = lacks[words[1:][links[:, 0]]]
    arcs["unknown"][~lacking] *= 1 - share
    kept = lacking & ((arcs["unknown"] != 0) | (costs == np.inf))
    return arcs, frames[nodes], np.where(kept, arcs["lm"], costs)


@compiled(nogil=True)
def _expanded(arcs: Array, words: Array, lm: Automaton) -> tuple[Array, Array, Array]:
    """Each new arc's old one, source and target; its cost; and each new node's old one."""
    last = arcs[-1].target
    start: Any = np.int64(lm.start)
    nodes, histories, first = [0], [start], np.ones(last + 2, np.int64)
    first[0], copies = 0, {(0, start): 0}
    links: list[Any] = [(0, 0, 0)][:0]
    costs = [0.0][:0]
    for place, arc in enumerate(arcs):
        for source in range(first[arc.source], first[arc.source + 1]):
            cost, history = 0.0, histories[source]
            if arc.target == last:
                cost, history = lm.final_cost[history], 0
            elif words[place] != PAUSE:
                cost, history = follow(lm, history, words[place])
            key: Any = np.int64(arc.target), history
            if key not in copies:
                copies[key] = len(nodes)
                nodes.append(key[0])
                histories.append(history)
            links.append((place, source, copies[key]))
            costs.append(cost)
        first[arc.target + 1] = len(nodes)
    return np.array(links), np.array(costs), np.array(nodes)
