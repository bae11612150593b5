"""Forward-backward and Viterbi, compiled for the CPU and parallel over sequences."""

import math

import numba
import numpy as np
import torch

from fuzzyasr.backend import Array, as_array
from fuzzyasr.graph.tree import offsets
from fuzzyasr.hmm.trellis import BestPaths, Posteriors, Sequences, Trellis


def posteriors(trellis: Trellis, sequences: Sequences, moves: int) -> Posteriors:
    log_emit = as_array(sequences.log_emit.double())
    frames, states = log_emit.shape
    found = (
        np.empty(len(sequences.lengths)),
        np.full((frames, moves), -np.inf),
        np.full((frames, states), -np.inf),
        np.zeros(frames),
    )
    bounds = offsets(as_array(sequences.lengths))
    _posteriors(
        Trellis(*map(as_array, trellis)), log_emit, bounds, as_array(sequences.graph), *found
    )
    total, *rest = (torch.from_numpy(part) for part in found)
    return Posteriors(
        total.to(sequences.log_emit.device), *(part.to(sequences.log_emit) for part in rest)
    )


@numba.njit(cache=True, inline="always")
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 37 else high


@numba.njit(cache=True, parallel=True)
def _posteriors(
    trellis: Trellis,
    log_emit: Array,
    bounds: Array,
    graph: Array,
    total: Array,
    moves: Array,
    states: Array,
    evidence: Array,
) -> None:
    for b in numba.prange(len(graph)):
        span = slice(bounds[b], bounds[b + 1])
        total[b] = _in_logs(
            trellis, graph[b], log_emit[span], moves[span], states[span], evidence[span]
        )


@numba.njit(cache=True)
def _in_logs(
    trellis: Trellis, g: int, log_emit: Array, moves: Array, states: Array, evidence: Array
) -> float:
    frames, nodes = len(log_emit), trellis.nodes[g]
    state, source, target = trellis.state[g], trellis.source[g], trellis.target[g]
    log_arc = trellis.log_arc[g]
    alpha = np.full((frames, nodes), -np.inf)
    alpha[0] = trellis.log_start[g, :nodes]
    for t in range(frames):
        for a in range(trellis.arcs[g] if t else 0):
            along = alpha[t - 1, source[a]] + log_arc[a]
            alpha[t, target[a]] = _log_add(alpha[t, target[a]], along)
        scale = -np.inf
        for n in range(nodes):
            alpha[t, n] += log_emit[t, state[n]]
            scale = _log_add(scale, alpha[t, n])
        if scale == -np.inf:
            return scale
        evidence[t] = scale
        for n in range(nodes):
            alpha[t, n] -= scale
    ending = -np.inf
    for n in range(nodes):
        ending = _log_add(ending, alpha[-1, n] + trellis.log_final[g, n])
    if ending == -np.inf:
        return ending

    beta, ahead = trellis.log_final[g, :nodes] - ending, np.empty(nodes)
    for t in range(frames - 1, -1, -1):
        for n in range(nodes):
            gamma = alpha[t, n] + beta[n]
            states[t, state[n]] = _log_add(states[t, state[n]], gamma)
            if t == 0:
                move = trellis.start_move[g, n]
                moves[0, move] = _log_add(moves[0, move], gamma)
            ahead[n] = beta[n] + log_emit[t, state[n]] - evidence[t]
            beta[n] = -np.inf
        for a in range(trellis.arcs[g] if t else 0):
            along, move = log_arc[a] + ahead[target[a]], trellis.move[g, a]
            beta[source[a]] = _log_add(beta[source[a]], along)
            moves[t, move] = _log_add(moves[t, move], alpha[t - 1, source[a]] + along)
    return evidence.sum() + ending


def best_paths(trellis: Trellis, sequences: Sequences) -> BestPaths:
    frames = len(sequences.log_emit)
    found = np.empty(len(sequences.lengths)), np.zeros(frames, np.int64), np.zeros(frames, np.int64)
    _best_paths(
        Trellis(*map(as_array, trellis)),
        as_array(sequences.log_emit.double()),
        offsets(as_array(sequences.lengths)),
        as_array(sequences.graph),
        *found,
    )
    return BestPaths(*(torch.from_numpy(part).to(sequences.log_emit.device) for part in found))


@numba.njit(cache=True, parallel=True)
def _best_paths(
    trellis: Trellis,
    log_emit: Array,
    bounds: Array,
    graph: Array,
    total: Array,
    path: Array,
    moves: Array,
) -> None:
    for b in numba.prange(len(graph)):
        span = slice(bounds[b], bounds[b + 1])
        total[b] = _viterbi(trellis, graph[b], log_emit[span], path[span], moves[span])


@numba.njit(cache=True)
def _viterbi(trellis: Trellis, g: int, log_emit: Array, path: Array, moves: Array) -> float:
    frames, nodes = len(log_emit), trellis.nodes[g]
    source, target = trellis.source[g], trellis.target[g]
    choice = np.zeros((frames, nodes), np.int32)
    score, best = np.empty(nodes), trellis.log_start[g, :nodes].copy()
    for t in range(frames):
        for a in range(trellis.arcs[g] if t else 0):
            along = score[source[a]] + trellis.log_arc[g, a]
            if along > best[target[a]]:
                best[target[a]], choice[t, target[a]] = along, a
        for n in range(nodes):
            score[n], best[n] = best[n] + log_emit[t, trellis.state[g, n]], -np.inf
    score += trellis.log_final[g, :nodes]
    node = score.argmax()
    total = score[node]
    for t in range(frames - 1, 0, -1):
        path[t], moves[t] = node, trellis.move[g, choice[t, node]]
        node = source[choice[t, node]]
    path[0], moves[0] = node, trellis.start_move[g, node]
    return total
