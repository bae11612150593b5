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
from fuzzyasr.search.fold import Fold, close, compile_operator, join, phi
from fuzzyasr.search.space import Pruning, SearchSpace, Traces, Weights

_HYPOTHESIS = np.dtype(
    [
        ("total", "f8"),  # the cost if the current phone ended now
        ("outside", "f8"),  # language model, word penalties and priors
        ("closed", "f8"),  # g2's total over the finished phones
        ("open", "f8"),  # g1's total over the current phone's frames
        ("history", "i4"),
        ("node", "i4"),
        ("state", "i4"),
        ("frames", "i4"),  # in the current phone
        ("phones", "i4"),  # finished
        ("back", "i4"),  # the last word end
        ("word", "i4"),  # at a word end only
        ("slot", "i4"),  # in the hash table
    ]
)
_WORD, _NODE, _FRAME, _BACK = range(4)  # the columns of the table of word ends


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


def search(
    costs: Tensor,
    lengths: Tensor,
    log_prior: Tensor,
    space: SearchSpace,
    g1: Operator,
    g2: Operator,
    weights: Weights,
    pruning: Pruning,
) -> Traces:
    task = _Task(
        space.tree,
        space.lm,
        compile_operator(g1),
        compile_operator(g2),
        space.units.outputs[space.tree.unit],
        weights.prior_scale * as_array(log_prior.double())[space.tree.unit],
        *map(float, (weights.lm_weight, weights.word_penalty, pruning.beam)),
        pruning.max_active,
        pruning.exact,
    )
    utterances = np.split(as_array(costs.float()), offsets(as_array(lengths))[1:-1])
    found = in_parallel(lambda b: _search(task, utterances[b]), len(lengths))
    return Traces(np.array([cost for cost, _ in found]), [ends for _, ends in found])


@numba.njit(cache=True, nogil=True)
def _search(task: _Task, costs: Array) -> tuple[float, Array]:
    """The best path's cost and word ends."""
    room = 256
    active, grown = np.zeros(room, _HYPOTHESIS), np.zeros(room, _HYPOTHESIS)
    junctions, slots = np.zeros(room, _HYPOTHESIS), np.zeros(4 * room, np.int32)
    ends, end_count = np.empty((1024, 4), np.int32), 0
    count, threshold, best_back = 0, np.inf, -1

    first = junctions[0]
    first.closed, first.history, first.back = task.g2.empty, task.lm.start, -1
    t, junction_count = 0, 1
    while True:
        if t > 0:
            junction_count = _end_words(task, active[:count], threshold, junctions, slots)
        new_count = 0
        if junction_count >= 0 and t < len(costs):
            new_count = _advance(
                task,
                costs[t],
                active[:count],
                threshold,
                junctions[:junction_count],
                end_count if t else -1,
                grown,
                slots,
            )
        if junction_count < 0 or new_count < 0:  # out of room: do this frame again
            room *= 2
            active = np.concatenate((active, active))
            junctions = np.concatenate((junctions, junctions))
            grown, slots = np.zeros(room, _HYPOTHESIS), np.zeros(4 * room, np.int32)
            continue

        while end_count + junction_count > len(ends):
            ends = np.concatenate((ends, ends))
        for j in range(junction_count if t else 0):
            end, row = junctions[j], ends[end_count]
            row[_WORD], row[_NODE], row[_FRAME], row[_BACK] = end.word, end.state, t, end.back
            end_count += 1
        if new_count == 0:
            break
        active, grown, count, t = grown, active, new_count, t + 1
        best = 0
        for h in range(count):
            if active[h].total < active[best].total:
                best = h
        best_back = active[best].back
        threshold = active[best].total + task.beam
        if count > task.max_active:
            totals = np.array([active[h].total for h in range(count)])
            threshold = min(
                threshold, np.partition(totals, task.max_active - 1)[task.max_active - 1]
            )

    cost = np.inf
    for j in range(junction_count if t == len(costs) and t > 0 else 0):
        final = task.lm.final_cost[junctions[j].history]
        if final < np.inf and junctions[j].total + task.lm_weight * final < cost:
            cost = junctions[j].total + task.lm_weight * final
            best_back = end_count - junction_count + j
    found, place = np.empty((t, _BACK), np.int64), t
    while best_back >= 0:
        place -= 1
        for column in range(_BACK):
            found[place, column] = ends[best_back, column]
        best_back = ends[best_back, _BACK]
    return cost, found[place:]


@numba.njit(cache=True, inline="always")
def _find(
    pool: Array, count: int, slots: Array, history: int, node: int, state: int, frames: int
) -> tuple[int, int]:
    """The index in `pool` of the hypothesis with this key, or `count`; and its slot.

    A slot counts as taken only if the hypothesis that it points to points back, so the table never
    needs clearing. `frames` is part of the key unless it is negative.
    """
    mask = len(slots) - 1
    slot = ((history * 40503 + node * 9973 + state * 3331 + frames) * 2654435761 >> 12) & mask
    while slots[slot] < count and pool[slots[slot]].slot == slot:
        held = pool[slots[slot]]
        same_place = held.history == history and held.node == node
        if (
            same_place
            and (node == ROOT or held.state == state)
            and (frames < 0 or held.frames == frames)
        ):
            return slots[slot], slot
        slot = (slot + 1) & mask
    return count, slot


@numba.njit(cache=True, inline="always")
def _with_phone(task: _Task, closed: float, total: float, frames: int) -> float:
    """g2's total, once the phone whose frames g1 joined into `total` is added to `closed`."""
    return join(task.g2, closed, phi(task.g2, close(task.g1, total, frames)))


@numba.njit(cache=True, _nrt=False)
def _end_words(task: _Task, active: Array, threshold: float, junctions: Array, slots: Array) -> int:
    """Recombine the words that end here on their new histories. -1 if there is no room.

    A junction is a hypothesis at the root, whose `state` holds the node that its word ended at.
    """
    count = 0
    for h in range(len(active)):
        old = active[h]
        if old.state < task.outputs.shape[1] - 1 or old.total > threshold:
            continue
        for alias in range(task.tree.first_alias[old.node], task.tree.first_alias[old.node + 1]):
            word, extra, history = task.tree.aliases[alias], 0.0, np.int64(old.history)
            if word != PAUSE:
                lm_cost, history = follow(task.lm, history, word)
                if lm_cost == np.inf:
                    continue
                extra = task.lm_weight * lm_cost + task.word_penalty
            index, slot = _find(junctions, count, slots, history, ROOT, 0, -1)
            if index == len(junctions):
                return -1
            new = junctions[index]
            if index == count or old.total + extra < new.total:
                count += index == count
                slots[slot], new.slot = index, slot
                new.total, new.outside = old.total + extra, old.outside + extra
                new.closed = _with_phone(task, old.closed, old.open, old.frames)
                new.history, new.node, new.state, new.word = history, ROOT, old.node, word
                new.phones, new.back = old.phones + 1, old.back
    return count


@numba.njit(cache=True, _nrt=False)
def _advance(
    task: _Task,
    costs: Array,
    active: Array,
    threshold: float,
    junctions: Array,
    first_end: int,
    grown: Array,
    slots: Array,
) -> int:
    """Extend every hypothesis by one frame, into `grown`. Returns their number, or -1."""
    count, limit = 0, np.inf
    last_state = task.outputs.shape[1] - 1
    for h in range(len(active) + len(junctions)):
        if h < len(active):
            old = active[h]
            if old.total > threshold:
                continue
            within, back = min(2, last_state - old.state + 1), np.int64(old.back)
        else:
            old = junctions[h - len(active)]
            within, back = 0, first_end + h - len(active)
        first_child = task.tree.first_child[old.node]
        children = task.tree.first_child[old.node + 1] - first_child if within < 2 else 0
        finished = old.closed
        if within and children:
            finished = _with_phone(task, old.closed, old.open, old.frames)

        for move in range(within + children):
            if move < within:  # stay, or go to the phone's next state
                node, state = np.int64(old.node), old.state + move
                closed, total, frames, phones = old.closed, old.open, old.frames + 1, old.phones + 0
            else:
                node, state = first_child + move - within, 0
                closed, total, frames, phones = (
                    finished,
                    task.g1.empty,
                    1,
                    old.phones + (within > 0),
                )
            total = join(task.g1, total, phi(task.g1, np.float64(costs[task.outputs[node, state]])))
            outside = old.outside + task.prior_cost[node]
            cost = outside + close(task.g2, _with_phone(task, closed, total, frames), phones + 1)
            if not cost < limit:
                continue
            limit = min(limit, cost + task.beam)
            key_frames = frames if task.exact else -1
            index, slot = _find(grown, count, slots, old.history, node, state, key_frames)
            if index == len(grown):
                return -1
            new = grown[index]
            if index == count or cost < new.total:
                count += index == count
                slots[slot], new.slot = index, slot
                new.total, new.outside, new.closed, new.open = cost, outside, closed, total
                new.history, new.node, new.state = old.history, node, state
                new.frames, new.phones, new.back = frames, phones, back
    return count
