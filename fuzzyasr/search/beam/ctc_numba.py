"""A fast path for the beam search's commonest case: the best CTC path under the product.

A frame of CTC has so few hypotheses that the general search spends most of its time on work that
this case does not need. Here a hypothesis has a single score, a candidate outside the beam is never
stored, and a word end is recorded only if a path continues from it. The paths that it finds are the
same as those of the general search.
"""

from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.graph.language import follow
from fuzzyasr.graph.tree import PAUSE, ROOT
from fuzzyasr.search.beam.records import ALL, BeamTask
from fuzzyasr.search.beam.word_ends import WORD_END
from fuzzyasr.search.hashing import SLOT, place_of
from fuzzyasr.search.operators.operator_tables import PLAIN
from fuzzyasr.search.selection import keep_least
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled, inlined, inner

_HYPOTHESIS = np.dtype(
    [("total", "f8"), ("history", "i4"), ("node", "i4"), ("label", "i4"), ("back", "i4")],
    align=True,
)  # the label is the output that it reads: 0 in a blank
_FULL = -2


class _Workspace(NamedTuple):
    active: Array
    grown: Array
    slots: Array
    totals: Array
    spare: Array
    ends: Array
    labels: Array  # those cheap enough to start at this frame
    first_node: Array  # (labels,): the root's child with each, or ROOT
    counts: Array  # the stamp, and the hypotheses scored


def suits(task: BeamTask) -> bool:
    plain = task.g1.kind == task.g2.kind == PLAIN
    plain &= task.max_word_ends == ALL and task.history_beam == np.inf and not task.prior_cost.any()
    plain &= not len(task.loop.sequel)
    return task.ctc and plain and task.phone_frames == 1 and not task.exact


@compiled(nogil=True)
def best_paths(task: BeamTask, costs: Array, starts: Array, which: Array) -> tuple[Array, ...]:
    """Each utterance's cost and hypotheses scored, where its rows start, and the traces' rows."""
    size, longest = 256, np.max(starts[which + 1] - starts[which])
    workspace = _new_workspace(task, size, 4 * longest + size)
    totals, scored = np.empty(len(which)), np.empty(len(which), np.int64)
    first, rows = np.zeros(len(which) + 1, np.int64), np.empty((1024, 3), np.int64)
    for place, index in enumerate(which):
        frame_costs = costs[starts[index] : starts[index + 1]]
        totals[place], last = _search(task, workspace, frame_costs)
        while last <= _FULL:
            size *= 2 if last == _FULL else 1
            workspace = _new_workspace(
                task, size, len(workspace.ends) * (1 if last == _FULL else 4)
            )
            totals[place], last = _search(task, workspace, frame_costs)
        scored[place], count, ends, row = workspace.counts[1], first[place], workspace.ends, last
        while row >= 0:
            count, row = count + 1, ends[row].back
        while count > len(rows):
            rows = np.concatenate((rows, rows))
        first[place + 1] = count
        for row in range(count - 1, first[place] - 1, -1):
            end, last = ends[last], ends[last].back
            rows[row, 0], rows[row, 1], rows[row, 2] = end.word, end.node, end.frame
    return totals, scored, first, rows


@inner
def _new_workspace(task: BeamTask, size: int, ends: int) -> _Workspace:
    first_node = np.zeros(len(task.outputs), np.int64)
    for child in range(task.tree.first_child[ROOT], task.tree.first_child[ROOT + 1]):
        first_node[task.tree.unit[child]] = child
    return _Workspace(
        np.empty(size, _HYPOTHESIS),
        np.empty(size, _HYPOTHESIS),
        np.zeros(4 * size, SLOT),
        np.empty(size),
        np.empty(size),
        np.empty(ends, WORD_END),
        np.zeros(len(task.outputs) + 1, np.int64),
        first_node,
        np.zeros(2, np.int64),
    )


@inlined
def _offer(
    workspace: _Workspace, count: int, total: float, history: int, node: int, label: int, back: int
) -> int:
    """Store a candidate, unless one at the same place is as good. Returns the new count."""
    key = ((np.int64(history) << 31) + node) * 2 + (label == 0)
    index = place_of(workspace.slots, workspace.counts[0], key, count)
    new = workspace.grown[np.uint64(index)]
    if index == count or total < new.total:
        new.total, new.history, new.node, new.label, new.back = total, history, node, label, back
    return count + (index == count)


@inlined
def _search(task: BeamTask, workspace: _Workspace, costs: Array) -> tuple[float, int]:
    """Return the cost and the last word end.

    The word end is `_FULL` if the hypotheses overflow, and `_FULL - 1` if the word ends do.
    """
    tree, ahead, active, labels = task.tree, task.ahead, workspace.active, workspace.labels
    start = active[0]
    start.total, start.history, start.node, start.label, start.back = 0.0, task.lm.start, 0, 0, -1
    count, ends, scored, resting = 1, 0, 0, False
    low = rested = 0.0  # totals leave out `rested`, the cost of the frames that changed nothing
    # A negative word penalty can leave a new word below the best, before its first label.
    cheap = np.float32((task.phone_beam - min(task.word_penalty, 0.0)) * (1 + 1e-6))
    for t in range(np.uint64(len(costs))):
        blank = costs[t, 0]
        starting = np.int32(-1 if blank <= cheap else 0)
        for label in range(np.uint64(costs.shape[1])):
            starting = np.int32(starting + (costs[t, label] <= cheap))
        if resting and starting == 0:
            rested += blank
            continue
        choices = 1  # the blank is always the first
        for label in range(np.uint64(1), np.uint64(costs.shape[1] if starting else 0)):
            labels[np.uint64(choices)] = label
            choices += costs[t, label] <= cheap

        workspace.counts[0] += 1
        grown, limit, reach = 0, 1e308, low + task.phone_beam
        for h in range(np.uint64(count)):
            old = active[h]
            node, after = np.uint64(old.node), np.uint64(old.node + 1)
            first, last = tree.first_child[node], tree.first_child[after]
            words = tree.first_alias[after] - tree.first_alias[node]
            if grown + 2 + last - first + words * choices >= len(workspace.grown):
                return 0.0, _FULL
            if ends + words > len(workspace.ends):
                return 0.0, _FULL - 1
            scored += 2
            total = old.total + costs[t, np.uint64(old.label)]
            if total <= limit and old.node != ROOT:
                grown = _offer(workspace, grown, total, old.history, old.node, old.label, old.back)
                limit = min(limit, total + task.beam)
            total = old.total + blank
            if total <= limit and old.label != 0 and first < last:
                grown = _offer(workspace, grown, total, old.history, old.node, 0, old.back)
                limit = min(limit, total + task.beam)

            bare = old.total - ahead[node]
            for child in range(np.uint64(first), np.uint64(last if starting or t == 0 else 0)):
                unit = tree.unit[child]
                total = bare + ahead[child] + costs[t, np.uint64(unit)]
                if total <= min(limit, reach) and (unit != old.label or t == 0):
                    grown = _offer(
                        workspace, grown, total, old.history, np.int64(child), unit, old.back
                    )
                    limit, scored = min(limit, total + task.beam), scored + 1

            if old.label != tree.unit[node] or (old.label == 0 and not starting):
                continue
            for alias in range(tree.first_alias[node], tree.first_alias[after]):
                word, history, ended = tree.aliases[alias], np.int64(old.history), bare
                if word != PAUSE:
                    if bare + task.word_penalty > low + task.word_beam:
                        continue
                    lm_cost, history = follow(task.lm, history, word)
                    if lm_cost == np.inf:
                        continue
                    ended += task.lm_weight * lm_cost + task.word_penalty
                used = False
                for choice in range(np.uint64(choices if ended <= low + task.word_beam else 0)):
                    unit = labels[choice]
                    entered = workspace.first_node[np.uint64(unit)]
                    total = ended + ahead[np.uint64(entered)] + costs[t, np.uint64(unit)]
                    if total <= min(limit, reach) and unit != old.label and entered != ROOT:
                        grown = _offer(workspace, grown, total, history, entered, unit, ends)
                        limit, scored, used = min(limit, total + task.beam), scored + 1, True
                end = workspace.ends[np.uint64(ends)]
                end.word, end.node, end.frame, end.back = word, old.node, t, old.back
                ends += used

        if grown == 0:
            workspace.counts[1] = scored
            return np.inf, active[0].back
        count, resting = _keep(workspace, grown, limit, task.max_active)
        low = active[0].total

    workspace.counts[1], best, last_end = scored, np.inf, active[0].back
    if ends == len(workspace.ends):
        return 0.0, _FULL - 1
    for place in range(count):
        old = active[place]
        for alias in range(tree.first_alias[old.node], tree.first_alias[old.node + 1]):
            word, history, lm_cost = tree.aliases[alias], np.int64(old.history), 0.0
            if word != PAUSE:
                lm_cost, history = follow(task.lm, history, word)
            lm_cost += task.lm.final_cost[history]
            total = old.total - ahead[old.node] + task.lm_weight * lm_cost
            total += task.word_penalty * (word != PAUSE) + rested
            if old.label == tree.unit[old.node] and lm_cost < np.inf and total < best:
                best, last_end, end = total, ends, workspace.ends[ends]
                end.word, end.node, end.frame, end.back = word, old.node, len(costs), old.back
    return best, last_end


@inlined
def _keep(workspace: _Workspace, grown: int, limit: float, most: int) -> tuple[int, bool]:
    """Make the best `most` within `limit` active, with the very best first.

    Returns their number, and whether all are in a blank.
    """
    active, count = workspace.active, 0
    for h in range(np.uint64(grown)):
        active[np.uint64(count)] = workspace.grown[h]
        count += workspace.grown[h].total <= limit
    if count > most:
        for h in range(np.uint64(count)):
            workspace.totals[h] = active[h].total
        count = keep_least(active, workspace.totals, workspace.spare, count, most)
    best: Any = np.uint64(0)
    labels = 0
    for h in range(np.uint64(count)):
        best = h if active[h].total < active[best].total else best
        labels |= active[h].label
    workspace.grown[0] = active[best]
    active[best] = active[0]
    active[0] = workspace.grown[0]
    return count, labels == 0
