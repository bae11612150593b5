"""Fuzzy entropy over the paths through a known sequence of segments.

With paths as the clusters, a path's membership is proportional to P(path) ** (1 / n). A boundary's
membership in a frame is the sum over the paths that put it there. Each boundary may move up to
`REACH` frames from where the best path has it, so the work grows only with the number of phones.
"""

from typing import NamedTuple

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

REACH = 12
SHIFTS = np.arange(-REACH, REACH + 1)

_PLACES = len(SHIFTS)
_MOST_NATS = 10.0  # that one frame can speak for or against a state, after division by n
_TINY = 1e-150


class Chain(NamedTuple):
    """Phones and pauses that follow one another and fill all the frames."""

    edges: Array  # (segments + 1,): the best path's boundaries, from 0 to the number of frames
    outputs: Array  # (segments, states): the column of costs that each state reads
    entries: Array  # (segments, states): the weight of starting in each state
    stays: Array  # likewise, of staying in it for another frame
    exits: Array  # likewise, of ending in it
    skip: float  # the weight of passing over one state

    def lengths(self) -> Array:
        """(segments, 4 * REACH + 1): the frames that each lasts, as its edges move apart."""
        return np.diff(self.edges)[:, None] + np.arange(-2 * REACH, 2 * REACH + 1)


@compiled(nogil=True)
def segment_tables(chain: Chain, costs: Array, n: float, by_length: Array) -> Array:
    """(segments, start's shift, end's shift): the summed weight of the ways through its states.

    Each table has a scale of its own. `by_length` multiplies it, and is laid out as `lengths`.
    """
    edges, outputs = chain.edges, chain.outputs
    segments, states = outputs.shape
    reference = np.empty(len(costs))  # any cost that all paths share changes no membership
    for i in range(segments):
        for t in range(edges[i], edges[i + 1]):
            reference[t] = costs[t, outputs[i, 0]]
            for state in range(1, states):
                reference[t] = min(reference[t], costs[t, outputs[i, state]])
    tables = np.zeros((segments, _PLACES, _PLACES))
    for i in range(segments):
        weights = np.zeros((2 + states, _PLACES))  # by state and start; two rows stay empty
        for t in range(max(edges[i] - REACH, 0), min(edges[i + 1] + REACH, len(costs))):
            start, end = t - edges[i] + REACH, t + 1 - edges[i + 1] + REACH
            total = _TINY
            for state in range(states - 1, -1, -1):
                nats = (reference[t] - costs[t, outputs[i, state]]) / n
                emission = np.exp(min(nats, _MOST_NATS) if nats > -_MOST_NATS else -_MOST_NATS)
                row = 2 + state
                for a in range(min(start + 1, _PLACES)):
                    moved = weights[row - 1, a] + chain.skip * weights[row - 2, a]
                    entered = chain.entries[i, state] if a == start else 0.0
                    stayed = chain.stays[i, state] * weights[row, a]
                    weights[row, a] = (stayed + moved + entered) * emission
                    total += weights[row, a]
            for state in range(states):
                for a in range(_PLACES):
                    if end >= 0:
                        ended = chain.exits[i, state] * weights[2 + state, a]
                        tables[i, a, end] += ended * by_length[i, end - a + 2 * REACH]
                    elif start >= _PLACES:  # every start is behind, and every end ahead
                        weights[2 + state, a] /= total
    return tables


def memberships(tables: Array, log_weights: Array) -> Array:
    """(boundaries, shifts), by forward-backward. The first and last boundaries cannot move.

    `log_weights`, of the same shape, speak for each boundary's being at each place.
    """
    tables = tables / np.maximum(tables.max((1, 2), keepdims=True), _TINY)
    tables[:, REACH, REACH] += _TINY  # the best path is always left
    weights = np.exp((log_weights - log_weights.max(1, keepdims=True)).clip(-30), dtype=np.float64)
    forward, backward = np.zeros((2, *weights.shape))
    forward[0, REACH] = backward[-1, REACH] = 1.0
    for i, table in enumerate(tables):
        row = forward[i] @ table * weights[i + 1]
        forward[i + 1] = row / row.sum() + _TINY * (SHIFTS == 0)
    for i in range(len(tables) - 1, -1, -1):
        row = tables[i] @ (backward[i + 1] * weights[i + 1])
        backward[i] = row / row.sum() + _TINY * (SHIFTS == 0)
    joint = forward * backward
    return joint / joint.sum(1, keepdims=True)


def moments(shares: Array) -> tuple[Array, Array]:
    """Each boundary's mean shift and standard deviation, in frames, from its memberships.

    A place stands for a whole frame's width, which adds 1/12 to the variance.
    """
    mean = shares @ SHIFTS
    return mean, np.sqrt((shares @ SHIFTS**2 - mean**2).clip(0) + 1 / 12)
