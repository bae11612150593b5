"""Multi-stack decoding (Gosztolya, section 1), compiled for the CPU.

Each boundary has a stack of the hypotheses that end there. A stack is filled in one go, from the
finished stacks before it. That gives what the paper's order gives, with one stack open at a time.
"""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.open_tree import NO_LOOP, LetterLoop
from fuzzyasr.graph.tree import INSIDE, PAUSE, ROOT, Entries, Tree
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.records import NO_ENTRIES
from fuzzyasr.search.hashing import SLOT, place_of
from fuzzyasr.search.multi_stack.segment_table import SegmentTable
from fuzzyasr.search.operators.operator_tables import LEAST_COST, PLAIN, Fold, close, join, phi
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled, inlined, inner

NONE, DUPLICATES, HISTORIES = range(3)
_MOST_HYPOTHESES = 4_000_000  # in a stack, or waiting to be extended

# A hypothesis with its next phone chosen, but not yet where that ends.
_EXTENSION = np.dtype(
    [
        ("outside", "f8"),  # the language model, the penalties and the priors
        ("joined", "f8"),  # g2's total over the phones before
        ("words_hash", "i8"),
        ("unit", "i4"),
        ("phones", "i4"),  # with this one
        ("node", "i4"),  # after the phone
        ("history", "i4"),
        ("word", "i4"),  # that the phone ends, or PAUSE, or INSIDE
        ("back", "i4"),
        ("paused", "i4"),  # in a pause: the phone before its first piece
    ],
    align=True,
)
_ENTRY = np.dtype(
    [("total", "f8"), ("joined", "f8"), ("outside", "f8"), ("key", "i8"), ("extension", "i8")],
    align=True,
)
_PHONE = np.dtype([("unit", "i4"), ("word", "i4"), ("end", "i4"), ("back", "i4")])


class StackTask(NamedTuple):
    tree: Tree
    lm: Automaton
    g2: Fold
    per_frame: Array  # (units,), outside g2
    per_phone: Array  # (units,), the same
    by_duration: Array  # the segment classifier's weight
    frame_weight: float
    anti_weight: float
    lm_weight: float
    word_penalty: float
    beam: float
    merge: int
    n_best: int
    budget: float
    entries: Entries = NO_ENTRIES
    column: Array = NO_ENTRIES.unit  # (units,), of the table's `frames` and `phone`
    loop: LetterLoop = NO_LOOP


@compiled(nogil=True)
def search(task: StackTask, table: SegmentTable, sizes: Array) -> tuple[Array, Array, Array, int]:
    """The best paths' costs, their phones as (unit, word, end), where each path's rows start, and
    the number of hypotheses scored. That number is -1 if too many had to be kept.
    """
    last = len(table.times) - 1
    extensions, first = np.empty(1024, _EXTENSION), np.zeros(last + 2, np.int64)
    stack, slots = np.zeros(256, _ENTRY), np.zeros(1024, SLOT)
    phones, phone_count = np.empty(1024, _PHONE), 0
    state = np.zeros(1, _EXTENSION)
    state[0].word = INSIDE
    state[0].joined, state[0].history, state[0].back = task.g2.empty, task.lm.start, -1
    count, scored, stamp, best = 1, 0, 0, -1

    for j in range(last + 1):
        oldest = j - (table.first[j + 1] - table.first[j])
        if j > 0:
            size = max(sizes[j], task.n_best) if j == last else sizes[j]
            stack, slots, count, stamp = _fill(
                task, table, j, size, extensions, first, stack, slots, stamp
            )
            scored += first[j] - first[oldest]
            if count < 0 or scored > task.budget * table.times[last]:
                return _nothing(-1)
            while phone_count + count > len(phones):
                phones = np.concatenate((phones, phones))
            if count > len(state):
                state = np.empty(2 * count, _EXTENSION)
            for h in range(count):
                state[h] = extensions[stack[h].extension]
                hypothesis, phone = state[h], phones[phone_count]
                phone.unit, phone.word, phone.back = (
                    hypothesis.unit,
                    hypothesis.word,
                    hypothesis.back,
                )
                phone.end = table.times[j]
                hypothesis.joined, hypothesis.outside, hypothesis.back = (
                    stack[h].joined,
                    stack[h].outside,
                    phone_count,
                )
                phone_count += 1
            if count:
                best = phone_count - count + np.argmin(stack[:count]["total"])
        if j == last:
            break
        first[j + 1] = _extend(task, state[:count], extensions, first[j])
        while first[j + 1] < 0:  # drop those that no segment can start from, or else grow the array
            dropped, waiting = first[oldest], first[j] - first[oldest]
            capacity = len(extensions) * (2 if 2 * dropped < len(extensions) else 1)
            if capacity > 2 * _MOST_HYPOTHESES:
                return _nothing(-1)
            before, extensions = extensions, np.empty(capacity, _EXTENSION)
            extensions[:waiting] = before[dropped : first[j]]
            first[oldest : j + 1] -= dropped
            first[j + 1] = _extend(task, state[:count], extensions, first[j])

    if count == 0 or last == 0:
        return _paths(np.full(1, np.inf), np.full(1, best), phones, scored)
    order = np.argsort(stack[:count]["total"].copy())[: task.n_best]
    return _paths(stack[order]["total"].copy(), phone_count - count + order, phones, scored)


@inner
def _nothing(scored: int) -> tuple[Array, Array, Array, int]:
    return np.zeros(0), np.zeros((0, 3), np.int64), np.zeros(1, np.int64), scored


@inner
def _paths(
    costs: Array, lasts: Array, phones: Array, scored: int
) -> tuple[Array, Array, Array, int]:
    first = np.zeros(len(lasts) + 1, np.int64)
    for path, at in enumerate(lasts):
        first[path + 1] = first[path]
        while at >= 0:
            first[path + 1], at = first[path + 1] + 1, phones[at].back
    rows = np.empty((first[-1], 3), np.int64)
    for path, at in enumerate(lasts):
        for row in range(first[path + 1] - 1, first[path] - 1, -1):
            phone = phones[at]
            rows[row, 0], rows[row, 1], rows[row, 2] = phone.unit, phone.word, phone.end
            at = phone.back
    return costs, rows, first, scored


@inlined
def _extend(task: StackTask, hypotheses: Array, extensions: Array, count: int) -> int:
    """List each one's next phones from `count` on. Returns the new count, or -1 on overflow."""
    tree, spells = task.tree, len(task.loop.sequel) > 0
    for h in range(len(hypotheses)):
        old = hypotheses[h]
        shift = task.entries.shift[old.unit] if old.node == ROOT else 0
        for child in range(tree.first_child[old.node], tree.first_child[old.node + 1]):
            sequel = task.loop.sequel[child] if spells else child
            goes_on = tree.first_child[sequel] < tree.first_child[sequel + 1]
            for alias in range(tree.first_alias[child] - goes_on, tree.first_alias[child + 1]):
                if count == len(extensions):
                    return -1
                extensions[count] = old
                new = extensions[count]
                new.unit = task.entries.unit[child + shift * (tree.unit[child] != SILENCE)]
                new.phones = old.phones + 1
                new.outside += task.per_phone[new.unit]
                if spells:
                    new.outside += task.lm_weight * task.loop.cost[child]
                inside = alias < tree.first_alias[child]
                new.node, new.word = (sequel, INSIDE) if inside else (ROOT, tree.aliases[alias])
                new.paused = old.paused if old.word == PAUSE else old.back
                if new.word > PAUSE:
                    lm_cost, new.history = follow(task.lm, np.int64(old.history), new.word)
                    if lm_cost == np.inf:
                        continue
                    new.outside += task.lm_weight * lm_cost + task.word_penalty
                    new.words_hash = (
                        (old.words_hash ^ (old.words_hash >> 29)) * 0x2545F4914F6CDD1D
                        + new.word
                        + 1
                    )
                count += 1
    return count


@inner
def _fill(
    task: StackTask,
    table: SegmentTable,
    j: int,
    size: int,
    extensions: Array,
    first: Array,
    stack: Array,
    slots: Array,
    stamp: int,
) -> tuple[Array, Array, int, int]:
    """Fill stack j. Entries gather unsorted, and are cut back to `size` whenever there are many."""
    final = j == len(table.times) - 1
    merge = DUPLICATES if final else task.merge
    count, limit = 0, 1e308
    for row in range(table.first[j], table.first[j + 1]):
        i = j - 1 - (row - table.first[j])
        at, duration = first[i], table.times[j] - table.times[i]
        while at < first[i + 1]:
            capacity = min(len(stack), 2 * size + 16)
            at, count, limit = _push(
                task, table, row, duration, final, merge,
                extensions[: first[i + 1]], at, stack[:capacity], count, limit,
            )  # fmt: skip
            if count == capacity:
                stamp += 1
                count, limit = _cut(stack, count, limit, size, slots, stamp)
                if 2 * count > len(stack):
                    if count > _MOST_HYPOTHESES:
                        return stack, slots, -1, stamp
                    stack, slots = np.concatenate((stack, stack)), np.zeros(8 * len(stack), SLOT)
    count, _ = _cut(stack, count, limit, size, slots, stamp + 1)
    return stack, slots, count, stamp + 1


@inlined
def _push(
    task: StackTask,
    table: SegmentTable,
    row: int,
    duration: int,
    final: bool,
    merge: int,
    extensions: Array,
    at: int,
    stack: Array,
    count: int,
    limit: float,
) -> tuple[int, int, float]:
    """End the extensions from `at` on with one segment, until they run out or the stack is full."""
    g2, weight, here = task.g2, task.by_duration[duration], np.uint64(row)
    base = task.anti_weight * table.anti[here] if len(table.anti) else 0.0
    while at < len(extensions) and count < len(stack):
        old, at = extensions[np.uint64(at)], at + 1
        unit, cost = np.uint64(old.unit), base
        if task.frame_weight > 0:
            cost += task.frame_weight * table.frames[here, np.uint64(task.column[unit])]
        if weight > 0:
            cost += weight * table.phone[here, np.uint64(task.column[unit])]
        if not cost < np.inf:  # a mean of negative power would forgive it
            continue
        if g2.kind == PLAIN:
            joined = total = old.joined + cost
        else:
            joined = join(g2, old.joined, phi(g2, max(cost, LEAST_COST)))
            total = close(g2, joined, old.phones)
        outside = old.outside + duration * task.per_frame[unit]
        total += outside
        if final:
            ending = task.lm.final_cost[old.history] if old.node == ROOT else np.inf
            total += task.lm_weight * ending if ending < np.inf else ending
        if total <= limit:
            new, count = stack[np.uint64(count)], count + 1
            new.total, new.joined, new.outside, new.extension = total, joined, outside, at - 1
            # Between words, the last phone matters where context crosses them.
            place = old.node if old.node != ROOT or final else -task.entries.context[unit]
            new.key = (old.history if merge == HISTORIES else old.words_hash) * 0x7FFFFFFF + place
            if merge == NONE:
                # The paper's pause is one phone, so the ways to cut ours are one hypothesis.
                one = old.word == PAUSE and g2.kind == PLAIN
                new.key = -2 - old.paused if one else at
            limit = min(limit, total + task.beam)
    return at, count, limit


@inner
def _cut(
    stack: Array, count: int, limit: float, size: int, slots: Array, stamp: int
) -> tuple[int, float]:
    """Keep the best `size` within `limit`. Returns their number, and what a newcomer must beat."""
    survivors = 0
    for h in range(count):
        if stack[h].total <= limit:
            index = place_of(slots, stamp, stack[h].key, survivors)
            if index == survivors or stack[h].total < stack[index].total:
                stack[index] = stack[h]
                survivors += index == survivors
    if survivors <= size:
        return survivors, limit
    totals = stack[:survivors]["total"].copy()
    limit = np.partition(totals, size - 1)[size - 1]
    ties, count = size - (totals < limit).sum(), 0
    for h in range(survivors):
        if totals[h] < limit or (totals[h] == limit and ties > 0):
            stack[count], count, ties = stack[h], count + 1, ties - (totals[h] == limit)
    return count, limit
