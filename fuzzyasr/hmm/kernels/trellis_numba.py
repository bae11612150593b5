"""Forward-backward, compiled for the CPU and parallel over sequences.

Forward-backward runs on scaled probabilities, which is several times quicker than on logs. It
notices when underflow could have changed its result, and then does that sequence again in logs.
"""

import math

import numba
import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.tree import offsets
from fuzzyasr.hmm.kernels.trellis import Counts, Posteriors, Sequences, Trellis
from fuzzyasr.utils.backend import Array, as_array, as_arrays
from fuzzyasr.utils.compiling import compiled

# What `_forward_backward` writes: nothing but the evidence; probabilities, with the moves summed
# over each sequence; probabilities for each frame; or their logs.
_EVIDENCE, _SUMS, _FRAMES, _LOGS = range(4)

# Between these, whatever underflowed had a posterior below 1e-48.
_LEAST_SCALE, _MOST_BETA = 1e-80, 1e180
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


def kernel_inputs(trellis: Trellis, sequences: Sequences) -> tuple[Trellis, Array, Array, Array]:
    bounds = offsets(as_array(sequences.lengths))
    return as_arrays(trellis), as_array(sequences.log_emit), bounds, as_array(sequences.graph)


def _run(trellis: Trellis, sequences: Sequences, moves: int, mode: int) -> list[Tensor]:
    states, frames = sequences.log_emit.shape
    dtype, count = sequences.log_emit.dtype, len(sequences.lengths)
    outputs = [
        torch.empty(count, dtype=torch.float64),
        torch.zeros(count, moves, dtype=torch.float64),
        torch.empty(moves if mode > _SUMS else 0, frames, dtype=dtype),
        torch.empty(states if mode > _EVIDENCE else 0, frames, dtype=dtype),
        torch.empty(frames, dtype=dtype),
    ]
    shares = 8 * torch.get_num_threads()
    _forward_backward(
        *kernel_inputs(trellis, sequences), mode, shares, *(part.numpy() for part in outputs)
    )
    return [part.to(sequences.log_emit.device) for part in outputs]


def evidence(trellis: Trellis, sequences: Sequences) -> tuple[Tensor, Tensor]:
    total, *_, log_evidence = _run(trellis, sequences, 0, _EVIDENCE)
    return total, log_evidence


def expected_counts(trellis: Trellis, sequences: Sequences, moves: int) -> Counts:
    total, sums, _, states, _ = _run(trellis, sequences, moves, _SUMS)
    return Counts(total, sums, states)


def posteriors(
    trellis: Trellis, sequences: Sequences, moves: int, tails: bool = True
) -> Posteriors:
    total, _, *tables, log_evidence = _run(trellis, sequences, moves, _LOGS if tails else _FRAMES)
    by_move, by_state = tables if tails else map(_log, tables)
    return Posteriors(total, by_move, by_state, log_evidence)


def _log(table: Tensor) -> Tensor:
    """The vector library takes a slow path for each 0, so those are set apart."""
    tiny = torch.finfo(table.dtype).tiny
    logs = table.clamp_min_(tiny).log_()
    return torch.threshold_(logs, math.log(tiny) + 0.01, -torch.inf)


@compiled(parallel=True)
def _forward_backward(
    trellis: Trellis,
    log_emit: Array,
    bounds: Array,
    graph: Array,
    mode: int,
    shares: int,
    total: Array,
    sums: Array,
    moves: Array,
    states: Array,
    evidence: Array,
) -> None:
    for share in numba.prange(shares):
        _run_share(
            trellis, log_emit, bounds, graph, mode, share / shares, (share + 1) / shares,
            total, sums, moves, states, evidence,
        )  # fmt: skip


@compiled()
def _run_share(
    trellis: Trellis,
    log_emit: Array,
    bounds: Array,
    graph: Array,
    mode: int,
    low: float,
    high: float,
    total: Array,
    sums: Array,
    moves: Array,
    states: Array,
    evidence: Array,
) -> None:
    """The sequences that start between the shares `low` and `high` of all frames."""
    first = last = longest = 0
    for b in range(len(graph)):
        first += bounds[b] < low * bounds[-1]
        last += bounds[b] < high * bounds[-1]
    for b in range(first, last):
        longest = max(longest, bounds[b + 1] - bounds[b])
    nodes = trellis.state.shape[1]
    tables, rows = np.empty((2, longest, nodes)), np.empty((3, max(nodes, trellis.source.shape[1])))
    likely, peaks = np.empty((len(log_emit), longest)), np.empty(longest)
    for b in range(first, last):
        g, start, end = graph[b], bounds[b], bounds[b + 1]
        if mode != _LOGS:
            _clear(moves, states, start, end)
            _exponentiate(log_emit, start, end, likely, peaks)
            fresh = b == first or g != graph[b - 1]
            total[b] = _scaled(
                trellis,
                g,
                fresh,
                likely,
                peaks,
                start,
                end,
                mode,
                tables,
                rows,
                sums[b],
                moves,
                states,
                evidence,
            )
            if not math.isnan(total[b]):
                continue
        by_move = np.full((sums.shape[1], end - start), -np.inf)
        by_state = np.full((len(states), end - start), -np.inf)
        total[b] = _in_logs(
            trellis, g, log_emit, start, end, tables, rows, by_move, by_state, evidence
        )
        for move in range(len(by_move)):
            sums[b, move] = 0.0
            for t in range(end - start):
                value = by_move[move, t] if mode == _LOGS else math.exp(by_move[move, t])
                if mode == _SUMS:
                    sums[b, move] += value
                else:
                    moves[move, start + t] = value
        for state in range(len(by_state)):
            for t in range(end - start):
                value = by_state[state, t]
                states[state, start + t] = value if mode == _LOGS else math.exp(value)


@compiled(inline="always")
def _clear(moves: Array, states: Array, start: int, end: int) -> None:
    for table in (moves, states):
        for row in range(len(table)):
            for t in range(np.uint64(start), np.uint64(end)):
                table[row, t] = 0.0


@compiled(_nrt=False, fastmath={"contract"})
def _exponentiate(log_emit: Array, start: int, end: int, likely: Array, peaks: Array) -> None:
    """Each frame's likelihoods over its highest.

    The C library's exp takes one number at a time. This one, 2^k times a Taylor series, is as exact
    and turns into vector instructions.
    """
    first, frames = np.uint64(start), np.uint64(end - start)
    for t in range(frames):
        peaks[t] = -1e300
    for state in range(len(log_emit)):
        for t in range(frames):
            peaks[t] = max(peaks[t], log_emit[state, first + t])
    for state in range(len(log_emit)):
        for t in range(frames):
            x = max(log_emit[state, first + t] - peaks[t], -708.0)
            k = np.rint(x * (1 / math.log(2)))
            rest, series = x - k * math.log(2), 0.0
            for coefficient in _TAYLOR:
                series = series * rest + coefficient
            power = np.int64((np.int64(k) + 1023) << 52).view(np.float64)
            likely[state, t] = series * power if x > -708 else 0.0


@compiled(_nrt=False, error_model="numpy", fastmath={"contract"})
def _scaled(
    trellis: Trellis,
    g: int,
    fresh: bool,  # whether `rows` does not hold this graph's arcs yet
    likely: Array,
    peaks: Array,
    start: int,
    end: int,
    mode: int,
    tables: Array,
    rows: Array,
    sums: Array,
    moves: Array,
    states: Array,
    evidence: Array,
) -> float:
    """The log-likelihood, or NaN where it cannot be trusted. Unsigned indices save a test each."""
    nodes, arcs, frames = np.uint64(trellis.nodes[g]), np.uint64(trellis.arcs[g]), end - start
    state, source, target, move = (
        trellis.state[g],
        trellis.source[g],
        trellis.target[g],
        trellis.move[g],
    )
    alphas, emits, weight, beta, ahead = tables[0], tables[1], rows[0], rows[1], rows[2]
    for a in range(arcs if fresh else np.uint64(0)):
        weight[a] = math.exp(trellis.log_arc[g, a])

    total, product = 0.0, 1.0  # of the scales whose log is not in `total` yet
    for t in range(frames):
        now, alpha, emit, peak = np.uint64(start + t), alphas[t], emits[t], peaks[t]
        for n in range(nodes):
            emit[n] = likely[np.uint64(state[n]), t]
            alpha[n] = 0.0 if t else math.exp(trellis.log_start[g, n])
        before = alphas[t - 1]
        for a in range(arcs if t else np.uint64(0)):
            alpha[np.uint64(target[a])] += before[np.uint64(source[a])] * weight[a]
        scale = 0.0
        for n in range(nodes):
            alpha[n] *= emit[n]
            scale += alpha[n]
        if not scale > _LEAST_SCALE:
            return np.nan
        inverse = 1 / scale
        for n in range(nodes):
            alpha[n] *= inverse
            emit[n] *= inverse
        total, product = total + peak, product * scale
        if mode != _SUMS:
            evidence[now] = math.log(scale) + peak
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    ending = 0.0
    for n in range(nodes):
        beta[n] = math.exp(trellis.log_final[g, n])
        ending += alphas[frames - 1, n] * beta[n]
    if not ending > _LEAST_SCALE:
        return np.nan

    for n in range(nodes):
        beta[n] /= ending
    for t in range(frames - 1, -1, -1):
        now, alpha, emit, before = np.uint64(start + t), alphas[t], emits[t], alphas[t - 1]
        for n in range(nodes):
            if not beta[n] < _MOST_BETA:
                return np.nan
            gamma = alpha[n] * beta[n]
            if mode != _EVIDENCE:
                states[np.uint64(state[n]), now] += gamma
                if t == 0 and mode == _SUMS:
                    sums[trellis.start_move[g, n]] += gamma
                elif t == 0:
                    moves[trellis.start_move[g, n], now] += gamma
            ahead[n], beta[n] = beta[n] * emit[n], 0.0
        for a in range(arcs if t else np.uint64(0)):
            origin = np.uint64(source[a])
            along = weight[a] * ahead[np.uint64(target[a])]
            beta[origin] += along
            if mode == _SUMS:
                sums[np.uint64(move[a])] += before[origin] * along
            elif mode == _FRAMES:
                moves[np.uint64(move[a]), now] += before[origin] * along
    return total + math.log(product * ending)


@compiled(inline="always")
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 37 else high


@compiled(_nrt=False)
def _in_logs(
    trellis: Trellis,
    g: int,
    log_emit: Array,
    start: int,
    end: int,
    tables: Array,
    rows: Array,
    moves: Array,
    states: Array,
    evidence: Array,
) -> float:
    """Adds this sequence's log posteriors to `moves` and `states`, unless those have no rows."""
    frames, nodes = end - start, trellis.nodes[g]
    state, source, target = trellis.state[g], trellis.source[g], trellis.target[g]
    log_arc, total = trellis.log_arc[g], 0.0
    alpha, scales, beta, ahead = tables[0], tables[1], rows[1], rows[2]
    for t in range(frames):
        for n in range(nodes):
            alpha[t, n] = -np.inf if t else trellis.log_start[g, n]
        for a in range(trellis.arcs[g] if t else 0):
            along = alpha[t - 1, source[a]] + log_arc[a]
            alpha[t, target[a]] = _log_add(alpha[t, target[a]], along)
        scale = -np.inf
        for n in range(nodes):
            alpha[t, n] += log_emit[state[n], start + t]
            scale = _log_add(scale, alpha[t, n])
        evidence[start + t] = scales[t, 0] = scale
        total += scale
        for n in range(nodes if scale > -np.inf else 0):
            alpha[t, n] -= scale
    ending = -np.inf
    for n in range(nodes):
        ending = _log_add(ending, alpha[frames - 1, n] + trellis.log_final[g, n])
    if ending == -np.inf or len(states) == 0:
        return total + ending

    for n in range(nodes):
        beta[n] = trellis.log_final[g, n] - ending
    for t in range(frames - 1, -1, -1):
        for n in range(nodes):
            gamma = alpha[t, n] + beta[n]
            states[state[n], t] = _log_add(states[state[n], t], gamma)
            if t == 0:
                move = trellis.start_move[g, n]
                moves[move, 0] = _log_add(moves[move, 0], gamma)
            ahead[n], beta[n] = beta[n] + log_emit[state[n], start + t] - scales[t, 0], -np.inf
        for a in range(trellis.arcs[g] if t else 0):
            along, move = log_arc[a] + ahead[target[a]], trellis.move[g, a]
            beta[source[a]] = _log_add(beta[source[a]], along)
            moves[move, t] = _log_add(moves[move, t], alpha[t - 1, source[a]] + along)
    return total + ending
