"""The frame loop of the open-vocabulary search, compiled for the CPU. It allocates nothing.

Each frame tries only its likeliest labels. A hypothesis follows their letters down the tree of
known words. All that have left the tree recombine, so that spellings cannot crowd out those words.
For g1 and g2, a phone is a label with the blanks that follow it.
"""

from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.graph.tree import ROOT
from fuzzyasr.search.hashing import place_of
from fuzzyasr.search.operators.operator_tables import Fold, close, join, phi
from fuzzyasr.search.selection import keep_least
from fuzzyasr.search.spelling.words_numba import (
    OFF_TREE,
    Language,
    end_word,
    label_cost,
    look_ahead,
    spell,
)
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import inlined

HYPOTHESIS = np.dtype(
    [
        ("total", "f8"),  # sound + outside + ahead
        ("sound", "f8"),  # the acoustic cost, if the current phone ended now
        ("outside", "f8"),  # of the finished words
        ("ahead", "f8"),
        ("inside", "f8"),  # the language model's cost for the labels of the current word
        ("closed", "f8"),  # g2's total over the finished phones
        ("open", "f8"),  # g1's total over the current phone's frames
        ("joined", "f8"),  # g2's total with the current phone
        ("began", "f8"),  # `sound` where the current word began
        ("mark", "i8"),  # a hash of how and when it began, and of its letters
        ("history", "i4"),
        ("node", "i4"),
        ("hot", "i4"),
        ("letters", "i4"),  # of the current word
        ("label", "i4"),  # the one that it reads, which may be the blank
        ("frames", "i4"),  # in the current phone
        ("phones", "i4"),  # with the current one
        ("until", "i4"),  # the frame after the last one that was no blank
        ("back", "i4"),  # the last emission
        ("junction", "i4"),  # the emission with which the current word began, or -1
    ],
    align=True,
)
# A label at its first frame. `until` is the end of the emission before it, which is `back`. `cut`
# says that a word begins here with no space. `rank` tells apart the emissions of one frame.
EMISSION = np.dtype([(name, "i4") for name in ("label", "frame", "until", "back", "cut", "rank")])
# A word of the lattice, between two junctions. `last` is its last emission.
WORD = np.dtype(
    [
        *((cost, "f8") for cost in ("acoustic", "lm", "unknown", "bonus", "total")),
        *((index, "i4") for index in ("source", "target", "last", "until")),
    ]
)
PROGRESS = np.dtype(
    [
        ("rest", "f8"),  # g1's total over the blanks that the hypotheses have yet to be given
        *((count, "i8") for count in ("rest_frames", "frame", "active", "emissions", "words")),
        *((count, "i8") for count in ("scored", "stamp", "needed", "resting", "dead")),
    ]
)
NO_LATTICE = -1.0
_FRESH = -2  # the junction of a hypothesis whose word begins at this frame
_MIX = 0x1E3779B97F4A7C15


class SpellingTask(NamedTuple):
    language: Language
    g1: Fold
    g2: Fold
    beam: float
    word_beam: float
    label_beam: float
    max_active: int
    exact: bool
    lattice_beam: float


class Workspace(NamedTuple):
    progress: Array  # of one record
    active: Array  # the best first
    grown: Array
    slots: Array
    totals: Array
    spare: Array
    places: Array
    labels: Array  # those that this frame tries
    terms: Array  # (labels, 3): phi of each one's cost under g1 and g2, and its lag behind the best
    recalled: Array
    emissions: Array
    words: Array


@inlined
def advance(task: SpellingTask, workspace: Workspace, costs: Array, start: int) -> Any:
    """Search frames from `start`. Returns their number, or where the workspace was full."""
    now, blank = workspace.progress[0], task.language.pieces.blank
    for t in range(np.uint64(start), np.uint64(0 if now.dead else len(costs))):
        least = costs[t, np.uint64(blank)]
        if least > 0.6:  # otherwise no label is likelier
            for label in range(np.uint64(costs.shape[1])):
                least = costs[t, label] if costs[t, label] < least else least
        limit, tried = np.float32(min(least + task.label_beam, 3e38)), np.int32(0)
        for label in range(np.uint64(costs.shape[1])):
            tried = np.int32(tried + (costs[t, label] <= limit))
        if now.resting and tried == 1 and costs[t, np.uint64(blank)] == least:
            now.rest = join(task.g1, now.rest, phi(task.g1, np.float64(least)))
            now.rest_frames, now.frame = now.rest_frames + 1, now.frame + 1
            continue
        ways = min(int(tried), task.max_active) * (1 + task.language.cuts)
        now.needed = max(now.active * ways, tried) + 1
        spare = min(len(workspace.emissions) - now.emissions, len(workspace.words) - now.words)
        if now.needed > min(len(workspace.grown), spare):
            return np.int64(t)
        wake(task, workspace)
        words = now.words
        chosen = _choose(task, workspace, costs, t, least, limit)
        grown, worst = _extend(task, workspace, chosen, _with_cuts(task, workspace, chosen))
        if grown == 0:
            now.dead = 1
            break
        _keep(task, workspace, grown, worst, words)
        now.frame += 1
    return len(costs)


@inlined
def wake(task: SpellingTask, workspace: Workspace) -> None:
    """Give the hypotheses the frames in which nothing but a blank was possible."""
    now, g1, g2 = workspace.progress[0], task.g1, task.g2
    for h in range(np.uint64(now.active if now.rest_frames else 0)):
        old = workspace.active[h]
        old.open = join(g1, old.open + (now.rest_frames - 1) * g1.fade, now.rest)
        old.frames += now.rest_frames
        old.joined = join(g2, old.closed, phi(g2, close(g1, old.open, old.frames)))
        old.sound = close(g2, old.joined, old.phones)
        old.total = old.sound + old.outside + old.ahead
    now.rest, now.rest_frames = g1.empty, 0


@inlined
def _choose(
    task: SpellingTask, workspace: Workspace, costs: Array, t: Any, least: float, limit: float
) -> int:
    """List the labels within `limit`, but no more than `max_active`."""
    labels, count = workspace.labels, 0
    for label in range(np.uint64(costs.shape[1])):
        labels[np.uint64(count)] = label
        count += costs[t, label] <= limit
    if count > task.max_active:
        for place in range(count):
            workspace.totals[place] = costs[t, labels[place]]
        count = keep_least(labels, workspace.totals, workspace.spare, count, task.max_active)
    for place in range(np.uint64(count)):
        cost = np.float64(costs[t, np.uint64(labels[place])])
        workspace.terms[place, 0] = phi(task.g1, cost)
        workspace.terms[place, 1] = phi(task.g2, cost)
        workspace.terms[place, 2] = cost - least
    return count


@inlined
def _with_cuts(task: SpellingTask, workspace: Workspace, chosen: int) -> int:
    """List again the labels before which the text may be cut into words. Returns the new count."""
    count = chosen
    for place in range(chosen if task.language.cuts else 0):
        if task.language.pieces.may_cut[workspace.labels[place]]:
            workspace.labels[count] = workspace.labels[place]
            for term in range(3):
                workspace.terms[count, term] = workspace.terms[place, term]
            count += 1
    return count


@inlined
def _borders_unspaced(language: Language, emissions: Array, old: Any, label: Any) -> bool:
    unspaced = language.pieces.unspaced
    return old.letters > 0 and unspaced[label] + unspaced[emissions[old.back].label] > 0


@inlined
def _extend(task: SpellingTask, workspace: Workspace, uncut: int, tried: int) -> tuple[int, float]:
    """Fill `workspace.grown`, recombined. Returns their number, and the worst total in the beam."""
    now, language, g1, g2 = workspace.progress[0], task.language, task.g1, task.g2
    pieces, count, limit = language.pieces, 0, 1e300
    by_label = len(language.first_token) > 0
    scores_labels = by_label or language.cuts
    now.stamp += 1
    stamp, scored, best = now.stamp, 0, workspace.active[0].total
    for h in range(np.uint64(now.active)):
        old = workspace.active[h]
        ended, lm_cost, unknown, bonus, next_history, next_hot = False, 0.0, 0.0, 0.0, 0, 0
        behind, old_label = old.total - best, np.int64(old.label)
        for place in range(np.uint64(tried)):
            lag = behind + workspace.terms[place, 2]
            if lag > task.beam:
                continue
            label, scored = np.int64(workspace.labels[place]), scored + 1
            emits = label != pieces.blank and label != old_label
            cut = place >= np.uint64(uncut)
            if cut and not (emits and _borders_unspaced(language, workspace.emissions, old, label)):
                continue
            if emits:
                opened, frames, closed = workspace.terms[place, 0], 1, old.joined
                phones, term = old.phones + (old.frames > 0), workspace.terms[place, 1]
            else:
                opened, frames = join(g1, old.open, workspace.terms[place, 0]), old.frames + 1
                closed, phones, term = old.closed, old.phones, phi(g2, close(g1, opened, frames))
            joined = join(g2, closed, term)
            sound, outside, ahead = close(g2, joined, phones), old.outside, old.ahead
            node: Any = np.int64(old.node)
            history: Any = np.int64(old.history)
            hot: Any = np.int64(old.hot)
            letters, mark, inside, carried = old.letters + 0, old.mark, old.inside, 0.0
            ends_word = emits and letters > 0 and (cut or pieces.starts_word[np.uint64(label)])
            if ends_word:
                if lag > task.word_beam:
                    continue
                if not ended:
                    ended, word_end = True, end_word(language, old, workspace.recalled)
                    lm_cost, unknown, bonus, next_history, next_hot = word_end
                outside += language.lm_weight * lm_cost + unknown - bonus + language.word_penalty
                history, node, hot, letters, inside = next_history, ROOT, next_hot, 0, 0.0
                mark = (((now.frame + 1) * _MIX + hot) * 2 + cut) * _MIX
            if emits:
                node, hot, mark = spell(language, label, node, hot, mark)
                letters += pieces.first[label + 1] - pieces.first[label]
                if scores_labels:
                    if cut and old.node == node == OFF_TREE and old.hot == hot == ROOT:
                        continue  # nothing tells where one unknown word ends and the next begins
                    cost, history = label_cost(language, label, history)
                    if by_label and ends_word:
                        # Paths meet after this label, so the word before must bear its cost.
                        carried, mark = cost, mark * _MIX + history
                        outside += language.lm_weight * cost
                    else:
                        inside += cost
                ahead = look_ahead(language, node, hot, letters, inside)
            total = sound + outside + ahead
            if not total <= limit:
                continue
            limit = min(limit, total + task.beam)

            key = ((((history << 32) + node) * _MIX + hot) * _MIX + label) * _MIX
            key += frames * task.exact + (mark * _MIX if task.lattice_beam >= 0 else 0)
            index = place_of(workspace.slots, stamp, key, count)
            if ends_word and task.lattice_beam >= 0:
                word, now.words = workspace.words[now.words], now.words + 1
                word.acoustic, word.lm = old.sound - old.began, lm_cost + carried
                word.unknown, word.bonus = unknown, bonus
                word.total, word.source, word.target = total, old.junction, index
                word.last, word.until = old.back, old.until
            new = workspace.grown[np.uint64(index)]
            if index == count or total < new.total:
                count += index == count
                new.total, new.sound, new.outside, new.ahead = total, sound, outside, ahead
                new.closed, new.open, new.joined, new.inside = closed, opened, joined, inside
                new.history, new.node, new.hot, new.letters = history, node, hot, letters
                new.label, new.frames, new.phones, new.mark = label, frames, phones, mark
                new.until, new.back = old.until, old.back
                new.began = old.sound if ends_word else old.began
                new.junction = _FRESH if ends_word else old.junction
    now.scored += scored
    return count, limit


@inlined
def _keep(
    task: SpellingTask, workspace: Workspace, grown: int, limit: float, first_word: int
) -> None:
    """Make the survivors active, and record their emissions and the words that lead to them."""
    now, places, blank = workspace.progress[0], workspace.places, task.language.pieces.blank
    cuts, may_cut = task.language.cuts, task.language.pieces.may_cut
    count, best = 0, 0
    for index in range(np.uint64(grown)):
        places[np.uint64(count)] = index
        workspace.totals[np.uint64(count)] = workspace.grown[index].total
        count += workspace.grown[index].total <= limit
    if count > task.max_active:
        count = keep_least(places, workspace.totals, workspace.spare, count, task.max_active)
    for h in range(1, count):
        best = h if workspace.grown[places[h]].total < workspace.grown[places[best]].total else best
    places[0], places[best] = places[best], places[0]
    now.active, now.resting = count, 1
    for h in range(np.uint64(count)):
        new = workspace.grown[np.uint64(places[h])]
        if new.label != blank:
            if new.frames == 1:
                row = workspace.emissions[np.uint64(now.emissions)]
                row.label, row.frame, row.rank = new.label, now.frame, h
                row.until, row.back = new.until, new.back
                row.cut = cuts and new.junction == _FRESH and may_cut[new.label]
                new.back, now.emissions = now.emissions, now.emissions + 1
                new.junction = new.back if new.junction == _FRESH else new.junction
            new.until, now.resting = now.frame + 1, 0
        workspace.active[h] = new
    last, now.words = now.words, first_word
    for place in range(first_word, last):
        word = workspace.words[place]
        winner = workspace.grown[word.target]
        if winner.junction != _FRESH and word.total <= winner.total + task.lattice_beam:
            word.target = winner.junction
            workspace.words[now.words], now.words = word, now.words + 1
