"""The recursions of forward-backward and Viterbi in plain torch: the readable reference."""

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from fuzzyasr.hmm.kernels import unrolled
from fuzzyasr.hmm.kernels.trellis import (
    BestPaths,
    Counts,
    Posteriors,
    Sequences,
    Trellis,
    scatter_logsumexp,
)
from fuzzyasr.hmm.kernels.unrolled import Unrolled


def _sweep(batch: Unrolled, directions: int) -> Tensor:
    """The backward pass is the forward one, with time and the arcs turned round."""
    graph, emissions = batch.graph, batch.log_emit.split(batch.lengths)

    def along(order: int, source: Tensor, target: Tensor, start: Tensor) -> Tensor:
        def turned(frames: Tensor) -> Tensor:
            return frames.flip(0) if order < 0 else frames

        rows = [start]
        for log_emit in pad_sequence(list(map(turned, emissions)))[:-1]:
            through = (rows[-1] + log_emit).gather(1, source) + graph.log_arc
            rows.append(scatter_logsumexp(through, target, start.shape[1]))
        table = torch.stack(rows)
        return torch.cat([turned(table[:length, b]) for b, length in enumerate(batch.lengths)])

    passes = [(1, graph.source, graph.target, graph.log_start)]
    passes += [(-1, graph.target, graph.source, graph.log_final)]
    return torch.stack([along(*arguments) for arguments in passes[:directions]])


def _viterbi(batch: Unrolled) -> tuple[Tensor, Tensor, Tensor]:
    """Of equally good arcs into a node, the first wins."""
    graph, log_emit = batch.graph, pad_sequence(list(batch.log_emit.split(batch.lengths)))
    last, lengths = graph.source.shape[1] - 1, batch.bounds.diff()[:, None]
    arcs = torch.arange(last + 1, device=lengths.device)
    score, choices = graph.log_start + log_emit[0], [torch.zeros_like(graph.state)]
    for t in range(1, len(log_emit)):
        through = score.gather(1, graph.source) + graph.log_arc
        best = torch.full_like(score, -torch.inf).scatter_reduce(1, graph.target, through, "amax")
        winners = torch.where(through == best.gather(1, graph.target), arcs, last)
        choices.append((choices[0] + last).scatter_reduce(1, graph.target, winners, "amin"))
        score = torch.where(t < lengths, best + log_emit[t], score)

    (total, node), steps = (score + graph.log_final).max(1, keepdim=True), []
    for t in reversed(range(len(log_emit))):
        arc = choices[t].gather(1, node)
        steps.append(torch.cat([node, arc], 1))
        node = torch.where(t < lengths, graph.source.gather(1, arc), node)
    table = torch.stack(steps[::-1])
    path = torch.cat([table[:length, b] for b, length in enumerate(batch.lengths)])
    return total[:, 0], path[:, 0], path[:, 1]


def evidence(trellis: Trellis, sequences: Sequences) -> tuple[Tensor, Tensor]:
    return unrolled.evidence(_sweep, trellis, sequences)


def posteriors(trellis: Trellis, sequences: Sequences, moves: int) -> Posteriors:
    return unrolled.posteriors(_sweep, trellis, sequences, moves)


def expected_counts(trellis: Trellis, sequences: Sequences, moves: int) -> Counts:
    return unrolled.expected_counts(_sweep, trellis, sequences, moves)


def best_paths(trellis: Trellis, sequences: Sequences) -> BestPaths:
    return unrolled.best_paths(_viterbi, trellis, sequences)
