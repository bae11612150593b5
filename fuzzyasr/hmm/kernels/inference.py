"""Forward-backward and Viterbi, on whichever back end suits the device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.hmm.kernels import trellis_numba, trellis_torch, viterbi_numba
from fuzzyasr.hmm.kernels.trellis import BestPaths, Counts, Posteriors, Sequences, Trellis
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts, joined


def _fused(function: str, result: Callable[..., Any], dims: tuple[int, ...]) -> Callable[..., Any]:
    def run(trellis: Trellis, sequences: Sequences, *moves: int) -> Any:
        from fuzzyasr.hmm.kernels import trellis_triton

        def work(some: slice) -> Any:
            return getattr(trellis_triton, function)(trellis, sequences.part(some), *moves)

        return result(joined(in_parts(work, len(sequences.lengths)), dims))

    return run


POSTERIORS: Forms[Posteriors] = Forms(
    "forward-backward",
    trellis_numba.posteriors,
    trellis_torch.posteriors,
    _fused("posteriors", Posteriors._make, (0, 1, 1, 0)),
    lambda p: (p.log_likelihood, p.log_moves.exp(), p.log_states.exp(), p.log_evidence),
)
EVIDENCE: Forms[tuple[Tensor, Tensor]] = Forms(
    "the forward pass",
    trellis_numba.evidence,
    trellis_torch.evidence,
    _fused("evidence", tuple, (0, 0)),
    tuple,
)
COUNTS: Forms[Counts] = Forms(
    "Baum-Welch",
    trellis_numba.expected_counts,
    trellis_torch.expected_counts,
    _fused("expected_counts", Counts._make, (0, 0, 1)),
    tuple,
)
BEST_PATHS: Forms[BestPaths] = Forms(
    "Viterbi alignment",
    viterbi_numba.best_paths,
    trellis_torch.best_paths,
    _fused("best_paths", BestPaths._make, (0, 0, 0)),
    lambda paths: (paths.log_likelihood, paths.node * paths.log_likelihood.isfinite().all()),
)


def posteriors(
    trellis: Trellis, sequences: Sequences, moves: int, backend: Backend, tails: bool = True
) -> Posteriors:
    """Without `tails`, a posterior too small for a float may come back as 0, which is quicker."""
    forms = POSTERIORS._replace(numba=partial(trellis_numba.posteriors, tails=tails))
    return forms.run(backend, sequences.log_emit.device, trellis, sequences, moves)


def evidence(trellis: Trellis, sequences: Sequences, backend: Backend) -> tuple[Tensor, Tensor]:
    """Each sequence's log-likelihood, and each frame's log p(o_t | o_<t)."""
    return EVIDENCE.run(backend, sequences.log_emit.device, trellis, sequences)


def best_paths(trellis: Trellis, sequences: Sequences, backend: Backend) -> BestPaths:
    return BEST_PATHS.run(backend, sequences.log_emit.device, trellis, sequences)


def expected_counts(trellis: Trellis, sequences: Sequences, moves: int, backend: Backend) -> Counts:
    """What Baum-Welch needs, which is less than a table of moves for every frame."""
    return COUNTS.run(backend, sequences.log_emit.device, trellis, sequences, moves)


def path_counts(trellis: Trellis, sequences: Sequences, moves: int, backend: Backend) -> Counts:
    """Count the moves and states along each sequence's best path, for Viterbi training."""
    paths, owner = best_paths(trellis, sequences, backend), sequences.owner
    counts = paths.log_likelihood.new_zeros(len(sequences.lengths), moves)
    counts.index_put_((owner, paths.move), counts.new_ones(()), accumulate=True)
    state = trellis.state[sequences.graph[owner], paths.node]
    states = torch.zeros_like(sequences.log_emit).scatter_(0, state[None], 1.0)
    return Counts(paths.log_likelihood, counts, states)
