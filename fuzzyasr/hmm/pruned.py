"""The fuzzy E-step of `em.py` within a beam, for long sequences and diagonal Gaussian mixtures.

A rule sees only a frame's live states, in no fixed order. It sees no posterior that is more than
the beam below 1, or more than 16 nats if the beam is narrower. That limit is 16 nats for
Baum-Welch, and at most 64 for fuzzy entropy up to n = 4. A very flat rule, such as fuzzy C-means
with a large m, gives weight to such states in exact training, so pruning changes its result.

A pruned batch holds eight times `hmm.batch_frames`.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy.memberships import Membership
from fuzzyasr.graph.tree import offsets
from fuzzyasr.hmm.em import Rule
from fuzzyasr.hmm.gaussian import GaussianMixture, linearised
from fuzzyasr.hmm.kernels import mixtures_numba, pruned_numba
from fuzzyasr.hmm.kernels.pruned_numba import Entries, Graph, Tokens
from fuzzyasr.hmm.parameters import Statistics
from fuzzyasr.utils.backend import Array, as_array, in_parallel

T = TypeVar("T")

_DEPTH = 16.0  # Baum-Welch leaves out posteriors below exp(-_DEPTH)
_LEAST_WEIGHT = 1e-8
_LANES = 16  # rows are padded to a multiple of this, so that vector loops have no remainder


class PrunedBatch:
    """Sequences end to end, each with its graph.

    Attributes:
        retried: The places of the sequences that needed a wider beam to reach their end.
    """

    def __init__(
        self,
        mixtures: GaussianMixture,
        frames: Tensor,
        lengths: Tensor,
        graphs: Sequence[Graph],
        forced: Array,  # (frames,): the only state that may emit each frame, or -1 for any
        beam: float,
    ) -> None:
        coefficients, moments = linearised(mixtures, frames)
        self._size = moments.shape[1]
        self._coefficients, self._moments = (
            as_array(torch.nn.functional.pad(table, (0, -self._size % _LANES)))
            for table in (coefficients, moments)
        )
        self._bounds, self._graphs, self._beam = offsets(as_array(lengths)), graphs, float(beam)
        self._forced = forced
        self.retried: set[int] = set()

    def log_evidence(self) -> Tensor:
        """(frames,): log p(o_t | o_<t)."""
        parts = self._search(lambda _, tokens: pruned_numba.evidence(tokens))
        return torch.from_numpy(np.concatenate(parts).astype(self._moments.dtype))

    def best_paths(self) -> list[Array]:
        """Each sequence's node at each frame."""
        return self._search(lambda *found: pruned_numba.backtrack(*found)[0], viterbi=True)

    def statistics(self, rule: Rule, move_count: int) -> Statistics:
        """What `em.statistics` gives, with the log-likelihood."""
        shortcut, depth = rule.membership.shortcut, self._depth(rule.membership)

        def posteriors(graph: Graph, tokens: Tokens) -> tuple[float, Entries, Entries, Array]:
            if shortcut == "viterbi":
                states, moves = _on_best_path(graph, tokens)
            else:
                states, moves = pruned_numba.backward(graph, tokens, depth)
            evidence = np.zeros(0) if shortcut else pruned_numba.evidence(tokens)
            return tokens.log_likelihood, states, moves, evidence

        totals, by_state, by_move, evidence = zip(
            *self._search(posteriors, shortcut == "viterbi"), strict=True
        )
        states, moves = self._joined(by_state), self._joined(by_move)
        log_joint = mixtures_numba.log_shares(self._coefficients, self._moments, *states[:2])
        log_joint += states.log_posterior[:, None]
        if shortcut:
            weights, move_weights = np.exp(log_joint.clip(-80)), np.exp(moves.log_posterior)
        else:
            log_evidence = torch.from_numpy(np.concatenate(evidence))
            surprise = rule.surprise(log_evidence).numpy().astype(log_joint.dtype)
            weights = _weigh(rule.membership, surprise, states.frame, log_joint)
            move_weights = _weigh(rule.membership, surprise, moves.frame, moves[2][:, None])[:, 0]
        sums = np.zeros(self._coefficients.shape)
        mixtures_numba.accumulate(self._moments, *states[:2], weights, _LEAST_WEIGHT, sums)
        return {
            "moments": torch.from_numpy(sums[..., : self._size]),
            "moves": torch.from_numpy(np.bincount(moves.row, move_weights, move_count)).double(),
            "log_likelihood": torch.tensor(sum(totals), dtype=torch.float64),
        }

    def _depth(self, membership: Membership) -> float:
        """How many nats down a posterior may still get a membership that matters."""
        if membership.shortcut:
            return _DEPTH
        most = math.inf if membership.needs_tiny_posteriors else 4 * _DEPTH
        return min(max(self._beam, _DEPTH), most)

    def _search(self, finish: Callable[[Graph, Tokens], T], viterbi: bool = False) -> list[T]:
        """The beam doubles until the sequence reaches its end, or nothing is left to admit."""

        def search(place: int) -> T:
            graph, beam = self._graphs[place], self._beam
            span = slice(self._bounds[place], self._bounds[place + 1])
            inputs = self._coefficients, self._moments[span], self._forced[span]
            while True:
                tokens = pruned_numba.forward(graph, *inputs, beam, viterbi)
                if tokens.log_likelihood > -math.inf or not tokens.pruned or beam == math.inf:
                    return finish(graph, tokens)
                self.retried.add(place)
                beam *= 2

        return in_parallel(search, len(self._graphs))

    def _joined(self, parts: Sequence[Entries]) -> Entries:
        frames = [part.frame + start for part, start in zip(parts, self._bounds, strict=False)]
        return Entries(
            np.concatenate(frames, dtype=np.int32),
            np.concatenate([part.row for part in parts], dtype=np.int32),
            np.concatenate([part.log_posterior for part in parts], dtype=self._moments.dtype),
        )


def _on_best_path(graph: Graph, tokens: Tokens) -> tuple[Entries, Entries]:
    nodes, moves = pruned_numba.backtrack(graph, tokens)
    frame = np.arange(len(nodes) if tokens.log_likelihood > -math.inf else 0)
    certain = np.zeros(len(frame))
    return Entries(frame, graph.state[nodes[frame]], certain), Entries(frame, moves[frame], certain)


def _weigh(
    membership: Membership,
    surprise: Array,  # (frames,)
    frame: Array,  # (entries,)
    log_posteriors: Array,  # (entries, components)
) -> Array:  # (entries, components)
    """A rule takes a dense table, so frames with equally many entries go to it together."""
    distances = surprise[frame][:, None] - log_posteriors
    weights, components = np.empty_like(distances), distances.shape[1]
    starts = np.flatnonzero(np.diff(frame, prepend=-1))
    sizes = np.diff(starts, append=len(frame))
    for size in np.unique(sizes):
        entries = np.arange(size)[:, None] + starts[sizes == size]  # (size, frames)
        table = torch.from_numpy(distances.take(entries, 0)).transpose(1, 2)
        part = membership.weights(table.reshape(size * components, -1).contiguous())
        weights[entries] = part.reshape(size, components, -1).transpose(1, 2).numpy()
    return weights
