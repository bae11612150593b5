"""A lattice as an array of arcs, and the dynamic programs over it.

Arcs are in order of their targets, and paths rise from node 0 to the last. The arcs into the last
node carry no word, and have the language model's cost of the sentence's end.
"""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

ARC = np.dtype(
    [
        ("acoustic", "f8"),  # with the priors' term
        ("lm", "f8"),  # unweighted
        ("unknown", "f8"),  # what a word pays because the language model lacks it
        ("bonus", "f8"),  # of a hot word
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),  # its place in the vocabulary, or PAUSE
        ("origin", "i4"),  # the search's own record of the word, or -1
    ],
    align=True,
)
_STEPS_A_PATH = 2000
_BASE = 1_000_003  # of a path's hash


def renumbered(arcs: Array, frames: Array) -> tuple[Array, Array]:
    """Sorted arcs, and the `frames` of just the nodes that they use. No arcs leave one node."""
    arcs = arcs[arcs["target"].argsort(kind="stable")]
    used, nodes = np.unique([arcs["source"], arcs["target"]], return_inverse=True)
    arcs["source"], arcs["target"] = nodes.reshape(2, -1)
    return arcs, frames[used] if len(used) else frames[-1:]


@compiled(nogil=True)
def weighted(arcs: Array, lm_weight: float, word_penalty: float) -> Array:
    """Each arc's whole cost. A word that is impossible stays so at a weight of 0."""
    costs = np.empty(len(arcs))
    for place, arc in enumerate(arcs):
        language = lm_weight * arc.lm if arc.lm < np.inf else np.inf
        penalties = arc.unknown - arc.bonus + word_penalty * (arc.word != PAUSE)
        costs[place] = arc.acoustic + language + penalties
    return costs


@compiled(nogil=True)
def _from_start(arcs: Array, costs: Array) -> tuple[Array, Array]:
    """Each node's least cost, and the last arc on the way."""
    nodes = arcs[-1].target + 1 if len(arcs) else 1
    totals, last = np.full(nodes, np.inf), np.zeros(nodes, np.int64)
    totals[0] = 0.0 if len(arcs) else np.inf
    for place, arc in enumerate(arcs):
        if totals[arc.source] + costs[place] < totals[arc.target]:
            totals[arc.target], last[arc.target] = totals[arc.source] + costs[place], place
    return totals, last


@compiled(nogil=True)
def best_path(arcs: Array, costs: Array) -> tuple[float, Array]:
    """The least cost, and that path's arcs. With no path, infinity and none."""
    totals, last = _from_start(arcs, costs)
    places, node = [0][:0], len(totals) - 1
    while node and totals[-1] < np.inf:
        places.append(last[node])
        node = arcs[last[node]].source
    return totals[-1], np.array(places[::-1])


@compiled(nogil=True)
def within(arcs: Array, costs: Array, beam: float) -> Array:
    """Whether each arc is on a whole path that costs at most `beam` more than the best."""
    totals = _from_start(arcs, costs)[0]
    to_come, kept = np.full(len(totals), np.inf), np.zeros(len(arcs), np.bool_)
    to_come[-1], limit = 0.0, min(totals[-1] + beam + 1e-6, 1e300)
    for place in range(len(arcs) - 1, -1, -1):
        arc = arcs[place]
        onward = costs[place] + to_come[arc.target]
        if totals[arc.source] + onward <= limit:
            kept[place], to_come[arc.source] = True, min(to_come[arc.source], onward)
    return kept


def best_paths(
    arcs: Array, costs: Array, count: int, texts: Sequence[str] | None = None
) -> list[tuple[float, list[int]]]:
    """Up to `count` paths with different words; or whose arcs' `texts` differ when joined."""
    if texts is None:
        spoken, words = arcs["word"] != PAUSE, arcs["word"].astype(np.int64)
        return _best_paths(arcs, costs, count, np.where(spoken, _BASE, 1), (words + 1) * spoken)
    scales = [pow(_BASE, len(text), 2**64) for text in texts]
    shifts = [
        sum(ord(x) * pow(_BASE, n, 2**64) for n, x in enumerate(text)) % 2**64 for text in texts
    ]
    return _best_paths(arcs, costs, count, *np.array([scales, shifts], np.uint64).view(np.int64))


@compiled(nogil=True)
def _best_paths(
    arcs: Array, costs: Array, count: int, scales: Array, shifts: Array
) -> list[tuple[float, list[int]]]:
    """A* from the last node backwards. Each arc scales and shifts the hash of what follows it."""
    totals, first = _from_start(arcs, costs)[0], np.zeros(len(arcs) + 2, np.int64)
    for arc in arcs:
        first[arc.target + 1] += 1
    first = first.cumsum()
    # The path's cost, its earliest node, the arc from there, the step after, its words' hash.
    heap = [(totals[-1], len(totals) - 1, -1, -1, 0)]
    paths, steps, seen = [(0.0, [0])][:0], [(0, 0)][:0], {(-1, 0)}
    while heap and len(paths) < count and len(steps) < (_STEPS_A_PATH + len(totals)) * count:
        cost, node, place, after, words = heapq.heappop(heap)
        if (node, words) in seen or cost == np.inf:
            continue
        seen.add((node, words))
        steps.append((place, after))
        if node == 0:
            places, step = [0][:0], len(steps) - 1
            while step > 0:
                places.append(steps[step][0])
                step = steps[step][1]
            paths.append((cost, places))
        for before in range(first[node], first[node + 1]):
            arc = arcs[before]
            more = words * scales[before] + shifts[before]
            through = cost + (totals[arc.source] + costs[before] - totals[node])
            source: Any = np.int64(arc.source)
            heapq.heappush(heap, (through, source, before, len(steps) - 1, more))
    return paths


@compiled(nogil=True)
def arc_posteriors(arcs: Array, costs: Array) -> Array:
    """The share of all the paths' probability that passes through each arc."""
    nodes, shares = arcs[-1].target + 1 if len(arcs) else 1, np.empty(len(arcs))
    forward, backward = np.full(nodes, -np.inf), np.full(nodes, -np.inf)
    forward[0] = backward[-1] = 0.0
    for place, arc in enumerate(arcs):
        forward[arc.target] = np.logaddexp(forward[arc.target], forward[arc.source] - costs[place])
    for place in range(len(arcs) - 1, -1, -1):
        arc = arcs[place]
        onward = backward[arc.target] - costs[place]
        backward[arc.source] = np.logaddexp(backward[arc.source], onward)
        shares[place] = np.exp(forward[arc.source] + onward - forward[-1])
    return shares


@compiled(nogil=True)
def fewest_errors(arcs: Array, words: Array, reference: Array) -> int:
    """The least edit distance between `reference` and any path, whose arcs have these `words`."""
    nodes, size = arcs[-1].target + 1 if len(arcs) else 1, len(reference) + 1
    errors = np.full((nodes, size), 1 << 30, np.int32)
    errors[0] = np.arange(size)
    for place, arc in enumerate(arcs):
        before, after, spoken = errors[arc.source], errors[arc.target], arc.word != PAUSE
        after[0] = min(after[0], before[0] + spoken)
        for said in range(1, size):
            paired = before[said - 1] + (words[place] != reference[said - 1] or not spoken)
            after[said] = min(after[said], before[said] + spoken, after[said - 1] + 1, paired)
    return errors[-1, -1]


@compiled(nogil=True)
def edit_distance(reference: Array, hypothesis: Array) -> int:
    """Between two sequences of numbered words."""
    errors = np.arange(len(reference) + 1)
    for word in hypothesis:
        diagonal, errors[0] = errors[0], errors[0] + 1
        for said in range(1, len(errors)):
            paired, diagonal = diagonal + (word != reference[said - 1]), errors[said]
            errors[said] = min(paired, errors[said] + 1, errors[said - 1] + 1)
    return errors[-1]
