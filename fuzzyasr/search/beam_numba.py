"""The time-synchronous beam search of Plannerer et al., section 2, compiled for the CPU.

Hypotheses live in a list, with a hash table for recombination, so that work follows the number
that are active and not the size of the vocabulary.
"""

from typing import NamedTuple

import numba
import numpy as np
from torch import Tensor

from fuzzyasr.backend import Array, as_array, in_parallel
from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import PAUSE, ROOT, Tree, offsets
from fuzzyasr.search.fold import PLAIN, Fold, close, compile_operator, join, phi
from fuzzyasr.search.hashing import SLOT, place_of
from fuzzyasr.search.space import Pruning, SearchSpace, Weights
from fuzzyasr.search.word_ends import WORD_END, WordEnds

_HYPOTHESIS = np.dtype(
    [
        ("total", "f8"),  # the cost if the current phone ended now
        ("outside", "f8"),  # language model, word penalties and priors
        ("closed", "f8"),  # g2's total over the finished phones
        ("open", "f8"),  # g1's total over the current phone's frames
        ("joined", "f8"),  # g2's total with the current phone
        ("history", "i4"),
        ("node", "i4"),
        ("state", "i4"),
        ("frames", "i4"),  # in the current phone
        ("phones", "i4"),  # finished
        ("back", "i4"),  # the last word end
        ("word", "i4"),  # at a word end only
    ],
    align=True,
)
_BINS = 255  # of the histogram that finds where to prune


class _Task(NamedTuple):
    tree: Tree
    lm: Automaton
    g1: Fold
    g2: Fold
    outputs: Array  # (nodes, states)
    prior_cost: Array  # (nodes,), for each frame
    lm_weight: float
    word_penalty: float
    beam: float
    max_active: int
    exact: bool
    every_word: bool


def word_ends(
    costs: Tensor,
    lengths: Tensor,
    log_prior: Tensor,
    space: SearchSpace,
    g1: Operator,
    g2: Operator,
    weights: Weights,
    pruning: Pruning,
    every_word: bool = False,
) -> list[WordEnds]:
    """N-best lists need `every_word`: each word's end is kept, not just each history's best."""
    task = _Task(
        space.tree,
        space.lm,
        compile_operator(g1),
        compile_operator(g2),
        space.units.outputs[space.tree.unit],
        weights.prior_scale * as_array(log_prior.double())[space.tree.unit],
        float(weights.lm_weight),
        float(weights.word_penalty),
        float(pruning.beam),
        pruning.max_active,
        pruning.exact,
        every_word,
    )
    utterances = np.split(as_array(costs.float()), offsets(as_array(lengths))[1:-1])
    return in_parallel(lambda b: WordEnds(*_search(task, utterances[b])), len(lengths))


@numba.njit(cache=True, nogil=True)
def _search(task: _Task, costs: Array) -> tuple[float, int, Array, int]:
    room = 1024
    active, grown = np.zeros(room, _HYPOTHESIS), np.zeros(room, _HYPOTHESIS)
    junctions, slots = np.zeros(room, _HYPOTHESIS), np.zeros(4 * room, SLOT)
    left, stamp = np.empty(room, np.uint32), 0
    ends, end_count = np.empty(1024, WORD_END), 0
    count, scored, best_back = 0, 0, -1
    terms, bins = np.empty(costs.shape[1]), np.empty(_BINS + 1, np.int32)

    first = junctions[0]
    first.closed, first.history, first.back = task.g2.empty, task.lm.start, -1
    t, junction_count = 0, 1
    while True:
        stamp += 2
        if t > 0:
            junction_count = _end_words(task, active[:count], junctions, slots, stamp)
        new_count = 0
        if junction_count >= 0 and t < len(costs):
            new_count = _extend(
                task, active[:count], junctions[:junction_count], end_count if t else -1, grown
            )
        if junction_count < 0 or new_count < 0:  # out of room: do this frame again
            room *= 2
            active = np.concatenate((active, active))
            junctions = np.concatenate((junctions, junctions))
            grown, slots = np.zeros(room, _HYPOTHESIS), np.zeros(4 * room, SLOT)
            left = np.empty(room, np.uint32)
            continue

        while end_count + junction_count > len(ends):
            ends = np.concatenate((ends, ends))
        for j in range(junction_count if t else 0):
            end, row = junctions[j], ends[end_count]
            row.word, row.node, row.frame, row.back = end.word, end.state, t, end.back
            row.history, row.total = end.history, end.total
            end_count += 1
        if new_count == 0:
            break
        best = _score(task, costs[t], terms, grown[:new_count])
        if best < 0:
            break
        best_back = grown[best].back
        low = grown[best].total
        count = _recombine(task, grown[:new_count], low + task.beam, slots, stamp + 1, left)
        count = _prune(task, grown, left[:count], low, active, bins)
        t, scored = t + 1, scored + new_count

    cost = np.inf
    for j in range(junction_count if t == len(costs) and t > 0 else 0):
        final = task.lm.final_cost[junctions[j].history]
        if final < np.inf and junctions[j].total + task.lm_weight * final < cost:
            cost = junctions[j].total + task.lm_weight * final
            best_back = end_count - junction_count + j
    return cost, best_back, ends[:end_count], scored


@numba.njit(cache=True)
def _prune(task: _Task, grown: Array, left: Array, low: float, active: Array, bins: Array) -> int:
    """Copy to `active` the best of the hypotheses that `left` points to. Returns their number."""
    if len(left) <= task.max_active:
        for place in range(len(left)):
            active[place] = grown[left[place]]
        return len(left)
    totals, high = np.empty(len(left)), low
    for place in range(len(left)):
        totals[place] = grown[left[place]].total
        high = max(high, totals[place])

    # Whole bins are kept up to the one that would pass the cap, and only that one is sorted.
    scale = _BINS / max(high - low, 1e-300)
    bins[:] = 0
    for total in totals:
        bins[np.uint64((total - low) * scale)] += 1
    edge, room = 0, task.max_active
    while bins[edge] <= room:
        edge, room = edge + 1, room - bins[edge]
    count, doubtful, waiting = 0, np.empty(bins[edge], np.int64), 0
    for place in range(len(left)):
        own = int((totals[place] - low) * scale)
        active[count] = grown[left[place]]
        count += own < edge
        if own == edge:
            doubtful[waiting], waiting = place, waiting + 1
    for place in doubtful[np.argsort(totals[doubtful])[:room]]:
        active[count], count = grown[left[place]], count + 1
    return count


@numba.njit(cache=True, _nrt=False)
def _end_words(task: _Task, active: Array, junctions: Array, slots: Array, stamp: int) -> int:
    """Recombine the words that end here on their new histories. -1 if there is no room.

    A junction is a hypothesis at the root, whose `state` holds the node that its word ended at.
    """
    count = 0
    for h in range(len(active)):
        old = active[h]
        if old.state < task.outputs.shape[1] - 1:
            continue
        for alias in range(task.tree.first_alias[old.node], task.tree.first_alias[old.node + 1]):
            word, extra, history = task.tree.aliases[alias], 0.0, np.int64(old.history)
            if word != PAUSE:
                lm_cost, history = follow(task.lm, history, word)
                if lm_cost == np.inf:
                    continue
                extra = task.lm_weight * lm_cost + task.word_penalty
            key = history * (len(task.lm.token) + 1) + task.every_word * (word - PAUSE)
            index = place_of(slots, stamp, key, count)
            if index == len(junctions):
                return -1
            new = junctions[index]
            if index == count or old.total + extra < new.total:
                count += index == count
                new.total, new.outside = old.total + extra, old.outside + extra
                new.closed = old.joined
                new.history, new.node, new.state, new.word = history, ROOT, old.node, word
                new.phones, new.back = old.phones + 1, old.back
    return count


@numba.njit(cache=True, _nrt=False)
def _extend(task: _Task, active: Array, junctions: Array, first_end: int, grown: Array) -> int:
    """List every way into the next frame in `grown`. Returns their number, or -1."""
    count, last_state = 0, task.outputs.shape[1] - 1
    for h in range(len(active) + len(junctions)):
        within = h < len(active)
        old = active[h] if within else junctions[h - len(active)]
        first_child, last_child = (
            task.tree.first_child[old.node],
            task.tree.first_child[old.node + 1],
        )
        if count + 2 + last_child - first_child > len(grown):
            return -1
        if within:  # stay, and go to the phone's next state if it has one
            grown[count] = grown[count + 1] = old
            grown[count + 1].state += 1
            count += 1 + (old.state < last_state)
        if not within or old.state == last_state:
            for child in range(first_child, last_child):
                grown[count] = old
                new, count = grown[count], count + 1
                new.node, new.state, new.frames, new.open = child, 0, 0, task.g1.empty
                if within:
                    new.closed, new.phones = old.joined, old.phones + 1
                else:
                    new.back = first_end + h - len(active)
    return count


@numba.njit(cache=True, _nrt=False, error_model="numpy")
def _score(task: _Task, costs: Array, terms: Array, grown: Array) -> int:
    """Add this frame to each hypothesis. Returns the best one, or -1 if none is possible.

    Each table gets a short loop of its own, in which the processor can overlap many look-ups.
    """
    g1, g2 = task.g1, task.g2
    for output in range(len(costs)):
        terms[output] = phi(g1, np.float64(costs[output]))
    for h in range(len(grown)):
        new = grown[h]
        node = np.uint64(new.node)
        new.open = new.joined = join(
            g1, new.open, terms[np.uint64(task.outputs[node, np.uint64(new.state)])]
        )
        new.outside, new.frames = new.outside + task.prior_cost[node], new.frames + 1
    for h in range(len(grown) if g1.kind != PLAIN else 0):
        grown[h].joined = close(g1, grown[h].open, grown[h].frames)
    if g2.kind == PLAIN:
        for h in range(len(grown)):
            grown[h].total = grown[h].joined = grown[h].closed + grown[h].joined
    else:
        for h in range(len(grown)):
            grown[h].joined = join(g2, grown[h].closed, phi(g2, grown[h].joined))
        for h in range(len(grown)):
            grown[h].total = close(g2, grown[h].joined, grown[h].phones + 1)
    best, least = -1, np.inf
    for h in range(len(grown)):
        grown[h].total += grown[h].outside
        if grown[h].total < least:
            best, least = h, grown[h].total
    return best


@numba.njit(cache=True, _nrt=False)
def _recombine(
    task: _Task, grown: Array, limit: float, slots: Array, stamp: int, left: Array
) -> int:
    """Point `left` to the best hypothesis within `limit` at each place. Returns their number."""
    within, limit = 0, min(limit, 1e308)
    for h in range(len(grown)):
        left[within] = h
        within += grown[h].total <= limit
    count, (nodes, states) = 0, task.outputs.shape
    for place in range(within):
        h = left[place]
        new = grown[h]
        key = (new.history * nodes + new.node) * states + new.state
        if task.exact:
            key = (key << 20) + new.frames
        left[count] = h
        index = np.uint64(place_of(slots, stamp, key, count))
        rival = left[index]
        left[index] = h if new.total < grown[rival].total else rival
        count += index == np.uint64(count)
    return count
