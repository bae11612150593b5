"""Forward-backward and Viterbi, on whichever back end suits the device."""

from fuzzyasr.backend import Backend, uses_numba
from fuzzyasr.hmm import trellis_numba, trellis_torch
from fuzzyasr.hmm.trellis import BestPaths, Posteriors, Sequences, Trellis


def posteriors(trellis: Trellis, sequences: Sequences, moves: int, backend: Backend) -> Posteriors:
    if uses_numba(backend, sequences.log_emit.device):
        return trellis_numba.posteriors(trellis, sequences, moves)
    return trellis_torch.posteriors(trellis, sequences, moves)


def best_paths(trellis: Trellis, sequences: Sequences, backend: Backend) -> BestPaths:
    if uses_numba(backend, sequences.log_emit.device):
        return trellis_numba.best_paths(trellis, sequences)
    return trellis_torch.best_paths(trellis, sequences)
