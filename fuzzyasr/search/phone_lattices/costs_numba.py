"""g1 over the frames of a lattice's phones, and g2 along its paths, compiled for the CPU."""

import numpy as np

from fuzzyasr.search.lattices.arcs import weighted
from fuzzyasr.search.operators.operator_tables import PLAIN, Fold, close, join, phi
from fuzzyasr.search.phone_lattices.phones import WordPhones
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


@compiled(nogil=True)
def folded(costs: Array, first: Array, fold: Fold) -> Array:
    """The operator over each run `costs[first[n]:first[n + 1]]`. An empty one costs nothing."""
    terms, results = np.empty(len(costs)), np.zeros(len(first) - 1)
    for place in range(len(terms)):  # on its own, so that the processor overlaps the look-ups
        terms[place] = phi(fold, np.float64(costs[place]))
    for run in range(len(results)):
        total, count = fold.empty, first[run + 1] - first[run]
        for place in range(np.uint64(first[run]), np.uint64(first[run + 1])):
            total = join(fold, total, terms[place])
        results[run] = close(fold, total, count) if count else 0.0
    return results


@compiled(nogil=True)
def search(
    arcs: Array,
    first_arc: Array,
    words: WordPhones,
    inside: Array,  # (phones,): what g2 is given
    outside: Array,  # (phones,): what is added beside it
    g2: Fold,
    scale: float,
    kept: float,  # the factor on the acoustic cost that an arc has already
    lm_weight: float,
    word_penalty: float,
) -> tuple[Array, Array]:
    """Each arc's acoustic cost, and the arcs of each utterance's best path, in rising order.

    A node keeps one hypothesis. An arc's acoustic cost is what it adds to that of its source.
    """
    terms = np.empty(len(inside))
    for phone in range(len(inside)):
        terms[phone] = phi(g2, inside[phone])
    sums, beside = _by_spelling(words, terms), _by_spelling(words, outside)
    language, acoustic = weighted(arcs, lm_weight, word_penalty), np.full(len(arcs), np.inf)
    on_path = np.zeros(len(arcs), np.bool_)
    for utterance in range(len(first_arc) - 1):
        begin, end = first_arc[utterance], first_arc[utterance + 1]
        nodes = arcs[end - 1].target + 1 if end > begin else 1
        total, last = np.full(nodes, np.inf), np.full(nodes, -1)
        joined, count, closed = np.full(nodes, g2.empty), np.zeros(nodes, np.int64), np.zeros(nodes)
        total[0] = 0.0
        for place in range(begin, end):
            source, target, word = arcs[place].source, arcs[place].target, arcs[place].origin
            if total[source] == np.inf:
                continue
            best = 0.0, joined[source], count[source], closed[source]
            for spelling in range(2 * word, 2 * word + 2 * (word >= 0)):
                low, high = words.first[spelling], words.first[spelling + 1]
                if low == high:
                    continue
                inner, seen = joined[source], count[source] + high - low
                if g2.kind == PLAIN:
                    inner += sums[spelling]
                else:
                    for index in range(np.uint64(low), np.uint64(high)):
                        inner = join(g2, inner, terms[words.phone[index]])
                value = close(g2, inner, seen)
                added = scale * (value - closed[source]) + beside[spelling]
                if spelling % 2 == 0 or added < best[0]:
                    best = added, inner, seen, value
            acoustic[place] = best[0] + kept * arcs[place].acoustic
            through = total[source] + acoustic[place] + (language[place] - arcs[place].acoustic)
            if through < total[target]:
                total[target], last[target] = through, place
                _, joined[target], count[target], closed[target] = best
        node = nodes - 1
        while last[node] >= 0:
            on_path[last[node]], node = True, arcs[last[node]].source
    return acoustic, np.flatnonzero(on_path)


@compiled(inline="always")
def _by_spelling(words: WordPhones, values: Array) -> Array:
    sums = np.zeros(len(words.first) - 1)
    for spelling in range(len(sums)):
        for index in range(np.uint64(words.first[spelling]), np.uint64(words.first[spelling + 1])):
            sums[spelling] += values[words.phone[index]]
    return sums
