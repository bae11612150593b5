"""The best path, compiled for the CPU and parallel over sequences."""

from typing import Any

import numba
import numpy as np
import torch

from fuzzyasr.hmm.kernels.trellis import BestPaths, Sequences, Trellis
from fuzzyasr.hmm.kernels.trellis_numba import kernel_inputs
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


def best_paths(trellis: Trellis, sequences: Sequences) -> BestPaths:
    frames = sequences.log_emit.shape[1]
    outputs = (
        np.empty(len(sequences.lengths)),
        np.zeros(frames, np.int64),
        np.zeros(frames, np.int64),
    )
    _best_paths(*kernel_inputs(trellis, sequences), *outputs)
    return BestPaths(*(torch.from_numpy(part).to(sequences.log_emit.device) for part in outputs))


@compiled(parallel=True)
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
        total[b] = _viterbi(trellis, graph[b], log_emit[:, span], path[span], moves[span])


@compiled()
def _viterbi(trellis: Any, g: int, log_emit: Array, path: Array, moves: Array) -> float:
    frames, nodes = len(path), trellis.nodes[g]
    source, target = trellis.source[g], trellis.target[g]
    choice = np.zeros((frames, nodes), np.int32)
    score, best = np.empty(nodes), trellis.log_start[g, :nodes].copy()
    for t in range(frames):
        for a in range(trellis.arcs[g] if t else 0):
            along = score[source[a]] + trellis.log_arc[g, a]
            if along > best[target[a]]:
                best[target[a]], choice[t, target[a]] = along, a
        for n in range(nodes):
            score[n], best[n] = best[n] + log_emit[trellis.state[g, n], t], -np.inf
    score += trellis.log_final[g, :nodes]
    node = score.argmax()
    total = score[node]
    for t in range(frames - 1, 0, -1):
        path[t], moves[t] = node, trellis.move[g, choice[t, node]]
        node = source[choice[t, node]]
    path[0], moves[0] = node, trellis.start_move[g, node]
    return total
