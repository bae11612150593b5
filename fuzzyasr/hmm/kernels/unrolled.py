"""Forward-backward and Viterbi in tensors, but for the recursion over frames.

The torch and Triton back ends each supply that recursion, and share all the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fuzzyasr.graph.tree import offsets
from fuzzyasr.hmm.kernels.trellis import (
    BestPaths,
    Counts,
    Posteriors,
    Sequences,
    Trellis,
    scatter_logsumexp,
)


class Unrolled(NamedTuple):
    """The sequences end to end, each with its own row of `graph`."""

    graph: Trellis
    log_emit: Tensor  # (frames, nodes), in float64
    lengths: list[int]
    bounds: Tensor  # (sequences + 1,): where each starts, and where the last ends
    owner: Tensor  # (frames,): the sequence of each

    @classmethod
    def of(cls, trellis: Trellis, sequences: Sequences) -> "Unrolled":
        lengths, device = sequences.lengths.tolist(), sequences.log_emit.device
        bounds, owner = torch.as_tensor(offsets(lengths), device=device), sequences.owner
        graph = Trellis(*(part[sequences.graph] for part in trellis))
        log_emit = sequences.log_emit.T.gather(1, graph.state[owner]).double().contiguous()
        return cls(graph, log_emit, lengths, bounds, owner)

    @property
    def opening(self) -> Tensor:
        """(frames,): true at each sequence's first."""
        return torch.arange(len(self.owner), device=self.owner.device) == self.bounds[self.owner]


# For 1 or 2 directions, (directions, frames, nodes): the log probability of all that comes before
# a node at a frame, and of all that comes after it. Neither includes the frame's own emission.
Sweep = Callable[[Unrolled, int], Tensor]
# Each sequence's best score, and each frame's node and the arc that led into it.
Viterbi = Callable[[Unrolled], tuple[Tensor, Tensor, Tensor]]


def _levelled(batch: Unrolled) -> tuple[Unrolled, Tensor]:
    """Take each frame's peak out, so that one outlier does not blur all later sums."""
    peaks = batch.log_emit.amax(1).nan_to_num(neginf=0.0)
    return batch._replace(log_emit=batch.log_emit - peaks[:, None]), peaks


def _evidence(batch: Unrolled, alpha: Tensor, peaks: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each sequence's log-likelihood, without its peaks and with them; and each frame's."""
    so_far = alpha.logsumexp(1)
    by_frame = so_far - torch.where(batch.opening, 0.0, so_far.roll(1))
    total = (alpha[batch.bounds[1:] - 1] + batch.graph.log_final).logsumexp(1)
    by_frame = torch.where(so_far == -torch.inf, so_far, by_frame + peaks)
    return total, total.index_add(0, batch.owner, peaks), by_frame


def evidence(sweep: Sweep, trellis: Trellis, sequences: Sequences) -> tuple[Tensor, Tensor]:
    batch, peaks = _levelled(Unrolled.of(trellis, sequences))
    _, total, by_frame = _evidence(batch, sweep(batch, 1)[0] + batch.log_emit, peaks)
    return total, by_frame.to(sequences.log_emit.dtype)


def posteriors(sweep: Sweep, trellis: Trellis, sequences: Sequences, moves: int) -> Posteriors:
    batch, peaks = _levelled(Unrolled.of(trellis, sequences))
    graph, owner, (before, after) = batch.graph, batch.owner, sweep(batch, 2)
    alpha = before + batch.log_emit
    levelled, total, by_frame = _evidence(batch, alpha, peaks)
    beta = after - levelled.nan_to_num(neginf=torch.inf)[owner, None]

    gamma = alpha + beta
    xi = alpha.roll(1, 0).gather(1, graph.source[owner]) + graph.log_arc[owner]
    xi += (batch.log_emit + beta).gather(1, graph.target[owner])
    log_moves = scatter_logsumexp(xi, graph.move[owner], moves)
    first = batch.bounds[:-1]
    log_moves[first] = scatter_logsumexp(gamma[first], graph.start_move, moves)
    log_states = scatter_logsumexp(gamma, graph.state[owner], len(sequences.log_emit))
    dtype = sequences.log_emit.dtype
    return Posteriors(total, log_moves.T.to(dtype), log_states.T.to(dtype), by_frame.to(dtype))


def expected_counts(sweep: Sweep, trellis: Trellis, sequences: Sequences, moves: int) -> Counts:
    tables = posteriors(sweep, trellis, sequences, moves)
    counts = tables.log_likelihood.new_zeros(len(sequences.lengths), moves)
    counts.index_add_(0, sequences.owner, tables.log_moves.T.double().exp())
    return Counts(tables.log_likelihood, counts, tables.log_states.exp())


def best_paths(viterbi: Viterbi, trellis: Trellis, sequences: Sequences) -> BestPaths:
    batch = Unrolled.of(trellis, sequences)
    graph, owner, (total, node, arc) = batch.graph, batch.owner, viterbi(batch)
    move = torch.where(batch.opening, graph.start_move[owner, node], graph.move[owner, arc])
    return BestPaths(total, node, move)
