"""The time-synchronous beam search of Plannerer et al., section 2, compiled for the CPU.

Hypotheses live in a list, with a hash table for recombination, so that work follows the number
that are active and not the size of the vocabulary. This is the frame loop, which allocates
nothing; `beam_run` allocates its workspace.
"""

from typing import Any

import numpy as np

from fuzzyasr.graph.language import follow
from fuzzyasr.graph.tree import INSIDE, PAUSE, ROOT
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.pruning_numba import probe, prune, prune_histories
from fuzzyasr.search.beam.records import BEST_ENDS, STAMPS, STATES, BeamTask, Workspace
from fuzzyasr.search.hashing import place_of
from fuzzyasr.search.operators.curve import height
from fuzzyasr.search.operators.operator_tables import PLAIN, SOFT, Fold, close, join, phi, soft_join
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled, inlined

_BLOCK = 128  # hypotheses that are scored together, so that they stay in the nearest cache


@compiled(_nrt=False, error_model="numpy")
def advance(
    task: BeamTask, workspace: Workspace, costs: Array, start: int, stop: int, probes: Array
) -> int:
    """Search frames from `start`. Returns `stop`, or the frame at which the workspace was full.

    If `probes` has rows, each frame's row gets the numbers of active states, models and trees.
    """
    now, active, grown = workspace.progress[0], workspace.active, workspace.grown
    spells = len(task.loop.sequel) > 0
    for t in range(start, stop):
        now.stamp += STAMPS
        ending = 1
        if now.frame > 0:
            ending = _end_words(task, workspace, now.low + task.word_beam)
        count = _extend(task, workspace, costs, t, ending) if ending >= 0 else -1
        letters = min(count, task.max_active) if spells else 0
        if count < 0 or now.ends + ending + letters > len(workspace.ends):
            return t
        if now.frame > 0:
            record_ends(workspace, ending)
        best = _score(task, costs, t, workspace.terms, grown, count)
        now.active = 0
        if best >= 0:
            now.back, now.low = grown[best].back, grown[best].total
            left = _recombine(task, workspace, count, now.low + task.beam)
            if left <= task.max_active:
                for place in range(left):
                    active[place] = grown[workspace.left[place]]
            else:
                prune(workspace, left, task.max_active)
            now.active = min(left, task.max_active)
            if task.history_beam < np.inf:
                prune_histories(workspace, task.history_beam)
            if spells:
                _record_letters(task, workspace)
        now.frame, now.scored = now.frame + 1, now.scored + count
        if len(probes):
            probe(workspace, probes[t])
    return stop


@compiled(_nrt=False)
def last_words(task: BeamTask, workspace: Workspace) -> int:
    """The words that end with the utterance, unpruned. -1 if the workspace is full."""
    workspace.progress[0].stamp += STAMPS
    return _end_words(task, workspace, np.inf)


@compiled(inline="always")
def record_ends(workspace: Workspace, count: int) -> None:
    """Append the first `count` junctions of the workspace to its word ends."""
    now = workspace.progress[0]
    for j in range(count):
        end, row = workspace.junctions[j], workspace.ends[now.ends + j]
        row.word, row.node, row.frame, row.back = end.state, end.node, now.frame, end.back
        row.history, row.total = end.history, end.total
    now.ends += count


@inlined
def _record_letters(task: BeamTask, workspace: Workspace) -> None:
    """A node of the loop does not tell the letters before it, so each leaves a row when entered."""
    now = workspace.progress[0]
    for h in range(now.active):
        new = workspace.active[h]
        node = _origin(task, new.node)
        if new.frames == 1 and np.uint64(task.loop.sequel[node]) != node:
            row = workspace.ends[now.ends]
            row.word, row.node, row.frame, row.back = INSIDE, node, now.frame, new.back
            new.back, now.ends = now.ends, now.ends + 1


@inlined
def _origin(task: BeamTask, node: Any) -> Any:
    """The node of the tree, of which `node` may be a copy."""
    place = np.uint64(node)
    return place if node < len(task.tree.unit) else np.uint64(task.entries.origin[place])


@inlined
def _unit(task: BeamTask, node: Any) -> Any:
    place = np.uint64(node)
    return np.uint64(task.entries.unit[place] if len(task.entries.unit) else task.tree.unit[place])


@inlined
def _context(task: BeamTask, node: Any) -> int:
    """What the next word depends on, after one that ends at this node of the tree."""
    last = task.tree.unit[np.uint64(node)]
    return task.entries.context[last] if len(task.entries.unit) else task.ctc * last


@inlined
def _end_words(task: BeamTask, workspace: Workspace, limit: float) -> int:
    """Recombine the words that end here on their new histories, in `workspace.junctions`."""
    now, tree, count = workspace.progress[0], task.tree, 0
    # In CTC a word ends on its label. The blank after it is a pause, shared by all words.
    leaving = 0 if task.ctc else task.outputs.shape[1] - 1
    for h in range(now.active):
        old = workspace.active[h]
        node = _origin(task, old.node)
        for alias in range(tree.first_alias[node], tree.first_alias[node + np.uint64(1)]):
            if old.state != leaving and not task.chain:
                break
            word, extra, history = tree.aliases[alias], 0.0, np.int64(old.history)
            bare = old.total - task.ahead[node]
            if word != PAUSE:
                if bare + task.word_penalty > limit:
                    continue
                lm_cost, history = follow(task.lm, history, word)
                if lm_cost == np.inf:
                    continue
                extra = task.lm_weight * lm_cost + task.word_penalty
            if bare + extra > limit:
                continue
            key = history * (len(task.lm.token) + 1) + task.every_word * (word - PAUSE)
            key = key * len(task.outputs) + _context(task, node)
            index = place_of(workspace.slots, now.stamp, key, count)
            if index == len(workspace.junctions):
                return -1
            new = workspace.junctions[index]
            if index == count or bare + extra < new.total:
                count += index == count
                new.total, new.outside, new.joined = bare + extra, old.outside + extra, old.joined
                new.history, new.node, new.state = history, node, word
                new.phones, new.back = old.phones, old.back
    return count


@inlined
def _extend(task: BeamTask, workspace: Workspace, costs: Array, t: int, junctions: int) -> int:
    """List every transition into frame t in `workspace.grown`. Returns their number, or -1."""
    now, tree, grown = workspace.progress[0], task.tree, workspace.grown
    count, last_state = 0, task.outputs.shape[1] - 1
    reach, spells = min(task.phone_frames, len(costs) - t), len(task.loop.sequel) > 0
    worst_end = _worst_end(task, workspace, junctions)
    for h in range(now.active + junctions):
        within = h < now.active
        old = workspace.active[h] if within else workspace.junctions[h - now.active]
        if not within and old.total > worst_end:
            continue
        node = _origin(task, old.node) if within else np.uint64(ROOT)
        parent = np.uint64(task.loop.sequel[node]) if spells else node
        first, last = tree.first_child[parent], tree.first_child[parent + np.uint64(1)]
        if count + 2 + last - first > len(grown):
            return -1
        slack = min(now.low + task.phone_beam - old.total, 1e308)
        crosses = len(task.entries.unit) > 0 and not within
        shift = task.entries.shift[tree.unit[np.uint64(old.node)]] if crosses else 0
        if within and task.chain:  # either state leads to the one that loops
            grown[count] = old
            grown[count].state = 1
            count, slack = count + 1, slack + task.ahead[node]
        elif within:  # stay, and go to the phone's next state if it has one
            grown[count] = grown[count + 1] = old
            grown[count + 1].state += 1
            ends_on_label = task.ctc and first == last
            goes_on = old.state < last_state and not ends_on_label
            count += 1 + goes_on
            if old.state < last_state and not task.ctc:
                continue
            slack += task.ahead[node]
        # In CTC, a label cannot follow itself without a blank between them.
        repeats = task.ctc and (old.state == 0 if within else now.frame > 0)
        barred = tree.unit[np.uint64(old.node)] if repeats else -1
        for child in range(np.uint64(first), np.uint64(last)):
            entry = child + np.uint64(shift * (tree.unit[child] != SILENCE))
            unit = _unit(task, entry)
            soon = task.ahead[child] + costs[np.uint64(t), np.uint64(task.outputs[unit, 0])]
            letter_cost = task.lm_weight * task.loop.cost[child] if spells else 0.0
            soon += letter_cost
            if soon > slack or tree.unit[child] == barred:
                continue
            for later in range(1, reach):
                least = costs[t + later, task.outputs[unit, 0]]
                for state in range(1, min(later, last_state) + 1):
                    least = min(least, costs[t + later, task.outputs[unit, state]])
                soon += least
            grown[count] = old
            new = grown[count]
            new.node, new.state, new.frames, new.open = entry, 0, 0, task.g1.empty
            new.closed, new.phones = old.joined, old.phones + 1
            new.outside += letter_cost
            if not within:
                new.back = now.ends + h - now.active if now.frame > 0 else -1
            count += soon <= slack
    return count


@inlined
def _worst_end(task: BeamTask, workspace: Workspace, junctions: int) -> float:
    """The highest total among the best `max_word_ends` junctions that start different trees."""
    most = task.max_word_ends
    if junctions <= most:
        return np.inf
    ends, best, stamp, count = workspace.junctions, workspace.left, workspace.progress[0].stamp, 0
    for j in range(junctions):
        key = ends[j].history * len(task.outputs) + _context(task, ends[j].node)
        index = place_of(workspace.slots, stamp + BEST_ENDS, key, count)
        best[index] = (
            j if index == count or ends[j].total < ends[best[index]].total else best[index]
        )
        count += index == count
    least = workspace.totals  # in rising order
    for place in range(most):
        least[place] = np.inf
    for index in range(count):
        total, place = ends[best[index]].total, most - 1
        if total < least[place]:
            while place and least[place - 1] > total:
                least[place], place = least[place - 1], place - 1
            least[place] = total
    return least[most - 1]


@inlined
def _score(task: BeamTask, costs: Array, t: int, terms: Array, grown: Array, count: int) -> int:
    """Add frame t to each hypothesis. Returns the best one, or -1 if none is possible.

    Each table gets a short loop of its own, in which the processor can overlap many look-ups.
    """
    g1, g2, plain = task.g1, task.g2, task.g1.kind == PLAIN
    for output in range(0 if plain else costs.shape[1]):
        terms[output] = phi(g1, np.float64(costs[t, output]))
    best, least = -1, np.inf
    for first in range(0, count, _BLOCK):
        block = grown[first : min(first + _BLOCK, count)]
        for new in block:
            unit = _unit(task, new.node)
            read = np.uint64(task.outputs[unit, np.uint64(new.state)])
            if plain:
                new.open = new.joined = new.open + costs[np.uint64(t), read]
            else:
                new.joined = terms[read]
            new.outside, new.frames = new.outside + task.prior_cost[unit], new.frames + 1
        if not plain:
            _through_g1(g1, block)
        if g2.kind == PLAIN:
            for new in block:
                new.total = new.joined = new.closed + new.joined
        else:
            _through_g2(g2, block)
        for h, new in enumerate(block):
            new.total += new.outside + task.ahead[_origin(task, new.node)]
            if new.total < least:
                best, least = first + h, new.total
    return best


@inlined
def _through_g1(g1: Fold, block: Array) -> None:
    """`joined` has the frame's term, and gets the phone's cost."""
    if g1.kind == SOFT:
        for new in block:
            new.open = soft_join(g1, new.open, new.joined)
    else:
        for new in block:
            new.open = join(g1, new.open, new.joined)
    if g1.mean:
        for new in block:
            new.joined = close(g1, new.open, new.frames)
    else:
        for new in block:
            new.joined = height(g1.inverse, new.open)


@inlined
def _through_g2(g2: Fold, block: Array) -> None:
    """`joined` has the phone's cost, and gets g2's total with it."""
    for new in block:
        new.joined = height(g2.phi, new.joined)
    if g2.kind == SOFT:
        for new in block:
            new.joined = soft_join(g2, new.closed, new.joined)
    else:
        for new in block:
            new.joined = join(g2, new.closed, new.joined)
    if g2.mean:
        for new in block:
            new.total = close(g2, new.joined, new.phones)
    else:
        for new in block:
            new.total = height(g2.inverse, new.joined)


@inlined
def _recombine(task: BeamTask, workspace: Workspace, grown_count: int, limit: float) -> int:
    """Point `workspace.left` to each state's best hypothesis within `limit`, and count them."""
    grown, left, stamp = workspace.grown, workspace.left, workspace.progress[0].stamp + STATES
    within, limit = 0, min(limit, 1e308)
    for h in range(grown_count):
        left[within] = h
        within += grown[h].total <= limit
    count, nodes, states = 0, len(task.ahead) + len(task.entries.unit), task.outputs.shape[1]
    for place in range(within):
        h = left[place]
        new = grown[h]
        key = (new.history * nodes + new.node) * states + new.state
        if task.exact:
            key = (key << 20) + new.frames
        left[count] = h
        index = np.uint64(place_of(workspace.slots, stamp, key, count))
        rival = left[index]
        left[index] = h if new.total < grown[rival].total else rival
        count += index == np.uint64(count)
    return count
