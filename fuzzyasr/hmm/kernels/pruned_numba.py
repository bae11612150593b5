"""Forward-backward and Viterbi within a beam, for one sequence, compiled for the CPU.

A token is a node that is live at a frame. Time and memory go with the number of tokens, and a
state's Gaussians are scored only when a token asks for them.
"""

from typing import NamedTuple

import numpy as np

from fuzzyasr.hmm.kernels.log_add import log_add
from fuzzyasr.hmm.kernels.mixtures_numba import BLOCK, score_block
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


class Graph(NamedTuple):
    """One graph of a `Trellis`, in which node n's arcs are `first[n]` to `first[n + 1]`.

    Indices are unsigned, which saves a test at each use.
    """

    state: Array
    log_start: Array
    start_move: Array
    log_final: Array
    first: Array
    target: Array
    log_arc: Array
    move: Array


class Tokens(NamedTuple):
    """What the forward pass leaves. Frame t's tokens are `first[t]` to `first[t + 1]`."""

    log_likelihood: float  # -inf if no token ends the graph
    pruned: bool  # whether the beam dropped anything
    first: Array
    node: Array
    log_alpha: Array
    log_emit: Array


class Entries(NamedTuple):
    """A sparse table of states or moves by frames. A frame's entries lie side by side."""

    frame: Array
    row: Array  # the state or the move
    log_posterior: Array


@compiled()
def _doubled(values: Array) -> Array:
    return np.concatenate((values, np.empty_like(values)))


@compiled(nogil=True)
def forward(
    graph: Graph, coefficients: Array, moments: Array, forced: Array, beam: float, viterbi: bool
) -> Tokens:
    """Keep the nodes within `beam` of each frame's best. `viterbi` takes maxima for sums.

    `forced` gives each frame's only permitted state, or -1 where any will do.
    """
    frames, nodes, states = len(moments), len(graph.state), len(coefficients)
    room = 32 * frames + nodes
    node, log_alpha, log_emit = np.empty(room, np.uint32), np.empty(room), np.empty(room)
    first, arriving = np.zeros(frames + 1, np.int64), graph.log_start.copy()
    scores, block_of = np.empty((states, BLOCK)), np.full(states, -BLOCK)
    reached, emits, count, pruned = np.empty(nodes + 1, np.uint32), np.empty(nodes), 0, False
    for n in range(nodes):
        if arriving[n] > -np.inf:
            reached[count], count = n, count + 1

    for t in range(frames):
        if first[t] + count > len(node):
            node, log_alpha, log_emit = _doubled(node), _doubled(log_alpha), _doubled(log_emit)
        best = -np.inf
        for place in range(count):
            n = reached[place]
            state = graph.state[n]
            if forced[t] >= 0 and forced[t] != state:
                emits[place] = -np.inf
                continue
            if t - block_of[state] >= BLOCK:
                score_block(coefficients, moments, state, t, scores)
                block_of[state] = t
            emits[place] = scores[state, np.uint64(t - block_of[state])]
            best = max(best, arriving[n] + emits[place])
        end = first[t]
        for place in range(count):
            n, at = reached[place], np.uint64(end)
            alpha, arriving[n] = arriving[n] + emits[place], -np.inf
            node[at], log_alpha[at], log_emit[at] = n, alpha, emits[place]
            end += alpha >= best - beam
        pruned |= end - first[t] < count
        first[t + 1], count = end, 0
        for token in range(np.uint64(first[t]), np.uint64(end)):
            source, alpha = node[token], log_alpha[token]
            for arc in range(graph.first[source], graph.first[source + 1]):
                n, along = graph.target[arc], alpha + graph.log_arc[arc]
                before, reached[np.uint64(count)] = arriving[n], n
                count += (before == -np.inf) & (along > -np.inf)
                arriving[n] = max(before, along) if viterbi else log_add(before, along)

    total = -np.inf
    for token in range(first[frames - 1], first[frames]):
        ending = log_alpha[token] + graph.log_final[node[token]]
        total = max(total, ending) if viterbi else log_add(total, ending)
    return Tokens(total, pruned, first, node, log_alpha, log_emit)


@compiled(nogil=True)
def evidence(tokens: Tokens) -> Array:
    """(frames,): log p(o_t | o_<t), over the paths within the beam."""
    values, before = np.empty(len(tokens.first) - 1), 0.0
    for t in range(len(values)):
        total = -np.inf
        for token in range(tokens.first[t], tokens.first[t + 1]):
            total = log_add(total, tokens.log_alpha[token])
        values[t], before = total - before, total
    return values


@compiled()
def _entries(room: int) -> Entries:
    return Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


@compiled()
def _trimmed(entries: Entries, size: int) -> Entries:
    frame, row, log_posterior = entries
    return Entries(frame[:size].copy(), row[:size].copy(), log_posterior[:size].copy())


@compiled(_nrt=False)
def _add(entries: Entries, size: int, place: Array, t: int, row: int, value: float) -> int:
    """Add to frame t's entry for `row`, whose last `place` is known. Returns the new size."""
    at = place[row]
    if at >= 0 and entries.frame[at] == t:
        entries.log_posterior[at] = log_add(entries.log_posterior[at], value)
        return size
    entries.frame[size], entries.row[size], entries.log_posterior[size] = t, row, value
    place[row] = size
    return size + 1


@compiled(nogil=True)
def backward(graph: Graph, tokens: Tokens, depth: float) -> tuple[Entries, Entries]:
    """The posteriors of states and of moves, but for those below `exp(-depth)`."""
    total, _, first, node, log_alpha, log_emit = tokens
    frames, arcs = len(first) - 1, first[1]
    for n in node[: first[frames]]:
        arcs += np.int64(graph.first[n + 1] - graph.first[n])
    states, moves, state_count, move_count = _entries(first[frames]), _entries(arcs), 0, 0
    state_place = np.full(graph.state.max() + 1, -1)
    move_place = np.full(max(graph.move.max(), graph.start_move.max()) + 1, -1)
    # For even and odd frames: log of beta times the emission, over the likelihood.
    ahead = np.full((2, len(graph.state)), -np.inf)

    for t in range(frames - 1, -1, -1):
        now, later = np.uint64(t & 1), np.uint64(~t & 1)
        for token in range(np.uint64(first[t]), np.uint64(first[t + 1])):
            n, alpha = node[token], log_alpha[token]
            beta = graph.log_final[n] - total if t == frames - 1 else -np.inf
            for arc in range(graph.first[n], graph.first[n + 1]):
                along = graph.log_arc[arc] + ahead[later, graph.target[arc]]
                if alpha + along > -depth:
                    beta, move = log_add(beta, along), graph.move[arc]
                    move_count = _add(moves, move_count, move_place, t + 1, move, alpha + along)
            if alpha + beta > -depth:
                ahead[now, n], state = beta + log_emit[token], graph.state[n]
                state_count = _add(states, state_count, state_place, t, state, alpha + beta)
        for token in range(first[t + 1], first[min(t + 2, frames)]):
            ahead[later, node[token]] = -np.inf
    for n in node[: first[1]]:
        if ahead[0, n] > -np.inf:
            posterior = graph.log_start[n] + ahead[0, n]
            move_count = _add(moves, move_count, move_place, 0, graph.start_move[n], posterior)
    return _trimmed(states, state_count), _trimmed(moves, move_count)


@compiled(nogil=True)
def backtrack(graph: Graph, tokens: Tokens) -> tuple[Array, Array]:
    """Each frame's node on the best path, and the move into it, after a Viterbi `forward`."""
    _, _, first, node, log_alpha, _ = tokens
    frames = len(first) - 1
    path, moves = np.zeros(frames, np.int64), np.zeros(frames, np.int64)
    for t in range(frames - 1, -1, -1):
        best = -np.inf
        for token in range(first[t], first[t + 1]):
            n = node[token]
            if t == frames - 1:
                if log_alpha[token] + graph.log_final[n] > best:
                    best, path[t] = log_alpha[token] + graph.log_final[n], n
                continue
            for arc in range(graph.first[n], graph.first[n + 1]):
                along = log_alpha[token] + graph.log_arc[arc]
                if graph.target[arc] == path[t + 1] and along > best:
                    best, path[t], moves[t + 1] = along, n, graph.move[arc]
    moves[0] = graph.start_move[path[0]]
    return path, moves
