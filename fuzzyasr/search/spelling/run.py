"""Runs the compiled open-vocabulary search, on utterances or chunks, and sizes its workspace."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fuzzyasr.graph.tree import ROOT, offsets
from fuzzyasr.search.back_pointers import drop_dead
from fuzzyasr.search.engine import Stretch
from fuzzyasr.search.hashing import SLOT
from fuzzyasr.search.space import Trace
from fuzzyasr.search.spelling.hotwords import BETWEEN_WORDS
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.search.spelling.search_numba import (
    EMISSION,
    HYPOTHESIS,
    PROGRESS,
    WORD,
    SpellingTask,
    Workspace,
    advance,
    wake,
)
from fuzzyasr.search.spelling.words_numba import LOOK_UP, Language, end_word
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled, inlined, inner

_NO_FRAMES = np.zeros((0, 1), np.float32)


def best_traces(task: SpellingTask, costs: Array, lengths: Array) -> list[Trace]:
    """A trace's rows are its labels: each one's column, its first frame, the frame after it, and
    whether the text is cut into words before it.
    """
    workspace = _new_workspace(2 * len(task.language.pieces.first))
    _, totals, scored, first, rows, _ = _search(
        task, workspace, costs, offsets(lengths), True, True
    )
    paths = (rows[start:end] for start, end in pairwise(first.tolist()))
    return list(map(Trace._make, zip(totals.tolist(), paths, scored.tolist(), strict=True)))


class SpellingRun:
    """The search of one utterance. Dead emissions are dropped, unless it makes a lattice.

    Attributes:
        endings: After `finish`, what `_endings` gives.
    """

    def __init__(self, task: SpellingTask, labels: Labels) -> None:
        self.labels = labels
        self.task, self.workspace = task, _new_workspace(2 * len(task.language.pieces.first))
        self._run(_NO_FRAMES, begins=True)

    def _run(self, costs: Array, begins: bool = False, ends: bool = False) -> Trace:
        self.workspace, totals, scored, _, rows, self.endings = _search(
            self.task, self.workspace, costs, offsets([len(costs)]), begins, ends
        )
        return Trace(float(totals[0]), rows, int(scored[0]))

    def feed(self, costs: Array) -> None:
        self._run(costs)

    def finished(self) -> Iterator[Stretch]:
        """Each from the emission that begins a word to the one that begins the next."""
        emissions, starts_word = self.workspace.emissions, self.task.language.pieces.starts_word
        place, key, until, rows = int(self.workspace.active[0]["back"]), None, 0, []
        while place >= 0:
            label, frame, before, place, cut, rank = emissions[place].item()
            rows.append((label, frame, until, cut))
            until = before
            if starts_word[label] or cut or place < 0:
                if key:
                    ends = np.array(rows[::-1])
                    yield Stretch(key, self.labels.joined(ends[:, 0].tolist()), ends)
                key, rows = (frame, rank), []

    def finish(self) -> Trace:
        return self._run(_NO_FRAMES, ends=True)


@compiled(nogil=True)
def _search(
    task: SpellingTask, workspace: Workspace, costs: Array, starts: Array, begins: bool, ends: bool
) -> tuple[Any, ...]:
    """Whole utterances, or a chunk of one. It is the only way in, so that it compiles once.

    An utterance's cost is infinite if no path reached its end, and its rows are the best partial
    path's.
    """
    count, now = len(starts) - 1, workspace.progress[0]
    totals, scored, first = (
        np.empty(count),
        np.empty(count, np.int64),
        np.zeros(count + 1, np.int64),
    )
    rows, endings = np.empty((len(costs) + ends * now.frame, 4), np.int32), np.empty((0, 5))
    for index in range(count):
        if begins:
            _begin(task, workspace)
        frames, t = costs[starts[index] : starts[index + 1]], np.int64(0)
        while True:
            t = advance(task, workspace, frames, t)
            if t == len(frames):
                break
            workspace = _enlarged(workspace, task.lattice_beam < 0)
        if ends:
            wake(task, workspace)
            endings, best = _endings(task.language, workspace), 0
            for h in range(len(endings)):
                best = h if endings[h, 0] < endings[best, 0] else best
            last, until = (
                np.int64(workspace.active[best].back),
                np.int64(workspace.active[best].until),
            )
            path = trace_back(workspace.emissions, last, until, np.int64(-1))
            totals[index], scored[index] = endings[best, 0], now.scored
            first[index + 1] = first[index] + len(path)
            for place in range(len(path)):
                for column in range(4):
                    rows[first[index] + place, column] = path[place, column]
    return workspace, totals, scored, first, rows[: first[-1]], endings


@compiled()
def _new_workspace(labels: int) -> Workspace:
    records = np.zeros(1, PROGRESS), np.empty(4096, EMISSION), np.empty(512, WORD)
    return _sized(np.int64(128), labels, *records)


@inner
def _sized(size: int, labels: int, progress: Array, emissions: Array, words: Array) -> Workspace:
    return Workspace(
        progress,
        np.empty(size, HYPOTHESIS),
        np.empty(size, HYPOTHESIS),
        np.zeros(4 * size, SLOT),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.int32),
        np.empty(labels, np.int32),
        np.empty((labels, 3)),
        np.zeros(1024, LOOK_UP),
        emissions,
        words,
    )


@inlined
def _begin(task: SpellingTask, workspace: Workspace) -> None:
    now, first = workspace.progress[0], workspace.active[0]
    now.rest, now.active, now.resting = task.g1.empty, 1, 1
    now.rest_frames = now.frame = now.emissions = now.words = now.scored = now.dead = 0
    first.total = first.sound = first.outside = first.ahead = first.inside = first.began = 0.0
    first.closed = first.joined = task.g2.empty
    first.open, first.label = task.g1.empty, task.language.pieces.blank
    first.history, first.node, first.hot = task.language.lm.start, ROOT, BETWEEN_WORDS
    first.mark = first.letters = first.frames = first.until = 0
    first.phones, first.back, first.junction = 1, -1, -1


@inner
def _endings(language: Language, workspace: Workspace) -> Array:
    """For each hypothesis: its total, its last word's three terms, and the sentence's end's."""
    now = workspace.progress[0]
    endings = np.empty((now.active, 5))
    for h in range(now.active):
        old = workspace.active[h]
        lm_cost, unknown, bonus, history = old.inside, 0.0, 0.0, np.int64(old.history)
        if old.letters:
            lm_cost, unknown, bonus, history, _ = end_word(language, old, workspace.recalled)
        final = language.lm.final_cost[history]
        total = (
            old.sound + old.outside + unknown - bonus + language.word_penalty * (old.letters > 0)
        )
        total += language.lm_weight * (lm_cost + final)
        endings[h, 0] = total if total < np.inf and not now.dead else np.inf
        endings[h, 1], endings[h, 2], endings[h, 3], endings[h, 4] = lm_cost, unknown, bonus, final
    return endings


@compiled(nogil=True)
def trace_back(emissions: Array, last: int, until: int, first: int) -> Array:
    """The rows of a trace that ends with `last`, from the emission `first` or from the start."""
    count, row = 0, last
    while row >= max(first, 0):
        count, row = count + 1, emissions[row].back
    rows = np.empty((count, 4), np.int32)
    for place in range(count - 1, -1, -1):
        emission = emissions[last]
        rows[place, 0], rows[place, 1], rows[place, 2] = emission.label, emission.frame, until
        rows[place, 3] = emission.cut
        last, until = emission.back, emission.until
    return rows


@inner
def _enlarged(workspace: Workspace, forgets: bool) -> Workspace:
    """With room for what the next frame needs, and for as many records again."""
    now, size = workspace.progress[0], len(workspace.grown)
    if forgets:
        records, active = workspace.emissions, workspace.active
        now.emissions = drop_dead(records, now.emissions, active, now.active, -1)[0]
    while size < now.needed:
        size *= 2
    emissions = _lengthened(workspace.emissions, now.emissions, size)
    new = _sized(
        size,
        len(workspace.labels),
        workspace.progress,
        emissions,
        _lengthened(workspace.words, now.words, size),
    )
    for h in range(now.active):
        new.active[h] = workspace.active[h]
    return new


@inner
def _lengthened(records: Array, used: int, more: int) -> Any:
    if 2 * (used + more) <= len(records):
        return records
    longer = np.empty(4 * (used + more), records.dtype)
    for row in range(used):
        longer[row] = records[row]
    return longer
