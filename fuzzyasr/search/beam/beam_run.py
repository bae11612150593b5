"""Runs the compiled beam search, on whole utterances or in chunks, and sizes its workspace."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.back_pointers import drop_dead
from fuzzyasr.search.beam import ctc_numba
from fuzzyasr.search.beam.beam_numba import advance, last_words, record_ends
from fuzzyasr.search.beam.records import (
    ALL,
    BINS,
    HYPOTHESIS,
    NO_ENTRIES,
    PROGRESS,
    BeamTask,
    Workspace,
)
from fuzzyasr.search.beam.word_ends import WORD_END, WordEnds, trace_back
from fuzzyasr.search.hashing import SLOT
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.space import Problem, Trace
from fuzzyasr.utils.backend import Array, as_array, in_parallel
from fuzzyasr.utils.compiling import compiled, inner

_NO_PROBES = np.zeros((0, 3), np.int64)
_SHARES_A_THREAD = 8


def task_of(problem: Problem, every_word: bool = False) -> BeamTask:
    space, weights, pruning = problem.space, problem.weights, problem.pruning
    return BeamTask(
        space.tree,
        space.lm,
        compile_operator(problem.g1),
        compile_operator(problem.g2),
        space.units.outputs,
        weights.prior_scale * as_array(problem.log_prior.double()),
        space.look_ahead(weights, pruning),
        space.units.ctc,
        float(weights.lm_weight),
        float(weights.word_penalty),
        float(pruning.beam),
        float(pruning.word_beam),
        float(problem.phone_beam),
        pruning.phone_frames,
        pruning.max_active,
        pruning.exact,
        every_word,
        space.units.chain,
        space.entries if space.units.crosses_words else NO_ENTRIES,
        pruning.max_word_ends or ALL,
        float(pruning.history_beam),
        space.loop,
    )


def best_traces(
    task: BeamTask, costs: Array, lengths: Array, threads: int | None = None
) -> list[Trace]:
    """Each call of the kernel takes many utterances, since a call costs as much as a short one."""
    threads, starts = threads or torch.get_num_threads(), offsets(lengths)
    count = min(len(lengths), 1 if threads == 1 else _SHARES_A_THREAD * threads)
    longest_first = np.argsort(-lengths, kind="stable")
    shares = [longest_first[share::count].copy() for share in range(count)]

    def search_share(share: int) -> dict[int, Trace]:
        if ctc_numba.suits(task):
            totals, scored, first, rows = ctc_numba.best_paths(task, costs, starts, shares[share])
            paths = (rows[start:end] for start, end in pairwise(first.tolist()))
            results: Any = zip(totals.tolist(), paths, scored.tolist(), strict=True)
        else:
            results = _best_traces(task, costs, starts, shares[share])
        return dict(zip(shares[share].tolist(), map(Trace._make, results), strict=True))

    traces = {
        index: trace for part in in_parallel(search_share, count) for index, trace in part.items()
    }
    return [traces[index] for index in range(len(lengths))]


class BeamRun:
    """The search of one utterance. Dead word ends are dropped, unless the task has `every_word`."""

    def __init__(self, task: BeamTask, probing: bool = False) -> None:
        self.task, self.probing = task, probing
        self.probes: list[Array] = []  # (frames, 3) for each chunk
        self.workspace = _begin(task, _new_workspace(task))
        self._pending: Array | None = None  # frames whose phoneme look-ahead is still to come

    def feed(self, costs: Array, last: bool = False) -> None:
        costs = costs if self._pending is None else np.concatenate([self._pending, costs])
        stop = max(0, len(costs) - (0 if last else self.task.phone_frames - 1))
        probes = np.zeros((stop, 3), np.int64) if self.probing else _NO_PROBES
        self.workspace, self._pending = (
            _feed(self.task, self.workspace, costs, stop, probes),
            costs[stop:].copy(),
        )
        self.probes += [probes] * self.probing

    def finish(self) -> WordEnds:
        if self._pending is not None and len(self._pending):
            self.feed(self._pending[:0], last=True)
        self.workspace, cost, last = _finish(self.task, self.workspace)
        now = self.workspace.progress[0]
        return WordEnds(cost, last, self.workspace.ends[: now["ends"]], int(now["scored"]))


@compiled(nogil=True)
def _best_traces(task: BeamTask, costs: Array, starts: Array, indices: Array) -> list[Any]:
    workspace, traces, probes = _new_workspace(task), [], np.zeros((0, 3), np.int64)
    for index in indices:
        frame_costs = costs[starts[index] : starts[index + 1]]
        workspace, cost, last = _finish(
            task, _feed(task, _begin(task, workspace), frame_costs, len(frame_costs), probes)
        )
        traces.append((cost, trace_back(workspace.ends, last), workspace.progress[0].scored))
    return traces


@compiled()
def _new_workspace(task: BeamTask) -> Workspace:
    terms, ends = np.empty(task.outputs.max() + 1), np.empty(1024, WORD_END)
    return _sized(np.int64(512), np.zeros(1, PROGRESS), terms, ends)


@inner
def _sized(size: int, progress: Array, terms: Array, ends: Array) -> Workspace:
    return Workspace(
        progress,
        np.empty(size, HYPOTHESIS),
        np.empty(size, HYPOTHESIS),
        np.empty(size, HYPOTHESIS),
        np.zeros(4 * size, SLOT),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(BINS + 1, np.int32),
        terms,
        ends,
    )


@compiled()
def _begin(task: BeamTask, workspace: Workspace) -> Workspace:
    now, first = workspace.progress[0], workspace.junctions[0]
    now.low, now.frame, now.active, now.ends, now.scored, now.back = 0.0, 0, 0, 0, 0, -1
    first.total, first.outside, first.joined = 0.0, 0.0, task.g2.empty
    first.history, first.node, first.phones, first.back = task.lm.start, 0, 0, -1
    return workspace


@compiled(nogil=True)
def _feed(
    task: BeamTask, workspace: Workspace, costs: Array, stop: int, probes: Array
) -> Workspace:
    t = advance(task, workspace, costs, np.int64(0), stop, probes)
    while t < stop:
        workspace = _enlarged(workspace, task.every_word)
        t = advance(task, workspace, costs, t, stop, probes)
    return workspace


@compiled(nogil=True)
def _finish(task: BeamTask, workspace: Workspace) -> tuple[Workspace, float, int]:
    """The best complete path's cost and last word end; or infinity and the best partial one's."""
    count = last_words(task, workspace)
    while count < 0 or workspace.progress[0].ends + count > len(workspace.ends):
        workspace = _enlarged(workspace, task.every_word)
        count = last_words(task, workspace)
    cost, last = np.inf, workspace.progress[0].back
    for j in range(count):
        final = task.lm.final_cost[workspace.junctions[j].history]
        if final < np.inf and workspace.junctions[j].total + task.lm_weight * final < cost:
            cost, last = (
                workspace.junctions[j].total + task.lm_weight * final,
                workspace.progress[0].ends + j,
            )
    record_ends(workspace, count)
    return workspace, cost, last


@inner
def _enlarged(workspace: Workspace, every_word: bool) -> Workspace:
    """Grow the table of word ends if a frame's worth may not fit, and else the hypotheses."""
    now, size, ends = workspace.progress[0], len(workspace.active), workspace.ends
    if now.ends + size <= len(ends):
        size *= 2
    elif not every_word:
        now.ends, now.back = drop_dead(ends, now.ends, workspace.active, now.active, now.back)
    while 2 * (now.ends + size) > len(ends):
        ends = np.concatenate((ends, ends))
    new = _sized(size, workspace.progress, workspace.terms, ends)
    for h in range(now.active):
        new.active[h] = workspace.active[h]
    new.junctions[0] = workspace.junctions[0]  # at the first frame, that is the start
    return new
