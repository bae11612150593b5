"""A batch of state graphs, and what the dynamic programs find on them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Trellis(NamedTuple):
    """Graphs padded to one size; padding has a log weight of -inf.

    A node emits through one of the model's states, and several nodes may share a state. Likewise
    each arc, and each start, counts towards one of the model's *moves*, which has one target state.
    """

    nodes: Tensor  # (graphs,): how many are not padding
    state: Tensor  # (graphs, nodes)
    log_start: Tensor  # (graphs, nodes)
    start_move: Tensor  # (graphs, nodes)
    log_final: Tensor  # (graphs, nodes)
    arcs: Tensor  # (graphs,)
    source: Tensor  # (graphs, arcs)
    target: Tensor  # (graphs, arcs)
    log_arc: Tensor  # (graphs, arcs)
    move: Tensor  # (graphs, arcs)


class Sequences(NamedTuple):
    """Sequences laid end to end. `lengths` stays on the CPU, since it decides shapes."""

    log_emit: Tensor  # (states, frames)
    lengths: Tensor  # (sequences,), each at least 1
    graph: Tensor  # (sequences,): which graph each one runs through

    @property
    def owner(self) -> Tensor:
        """(frames,): the sequence of each."""
        owner = np.arange(len(self.lengths)).repeat(self.lengths.tolist())
        return torch.as_tensor(owner, device=self.log_emit.device)

    def part(self, some: slice) -> "Sequences":
        lengths = self.lengths.tolist()
        frames = slice(sum(lengths[: some.start]), sum(lengths[: some.stop]))
        return Sequences(self.log_emit[:, frames], self.lengths[some], self.graph[some])


class Posteriors(NamedTuple):
    """Frames of a sequence that no path explains have no posterior mass."""

    log_likelihood: Tensor  # (sequences,)
    log_moves: Tensor  # (moves, frames): log P(the move leads into this frame | the sequence)
    log_states: Tensor  # (states, frames)
    log_evidence: Tensor  # (frames,): log p(o_t | o_<t)


class Counts(NamedTuple):
    log_likelihood: Tensor  # (sequences,)
    moves: Tensor  # (sequences, moves)
    states: Tensor  # (states, frames)


class BestPaths(NamedTuple):
    log_likelihood: Tensor  # (sequences,); -inf where there is no path
    node: Tensor  # (frames,)
    move: Tensor  # (frames,)


def scatter_logsumexp(values: Tensor, index: Tensor, size: int) -> Tensor:
    """Sum the last dimension's probabilities into `size` bins, in the log domain."""
    empty = values.new_full((*values.shape[:-1], size), -torch.inf)
    peak = empty.scatter_reduce(-1, index, values, "amax").nan_to_num(neginf=0.0)
    shares = (values - peak.gather(-1, index)).exp()
    return torch.zeros_like(peak).scatter_add(-1, index, shares).log() + peak
