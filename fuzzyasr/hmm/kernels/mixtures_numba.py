"""Diagonal Gaussian mixtures at chosen pairs of state and frame, compiled for the CPU.

A component's log of weight times density is the dot product of its `coefficients`, of shape
(states, components, moments), with a frame's `moments`, of shape (frames, moments).
"""

import numpy as np

from fuzzyasr.hmm.kernels.log_add import log_add
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

BLOCK = 4  # frames scored together, since a state that is live stays so for a while
_VECTORISED = {"contract", "reassoc", "nsz"}


@compiled(_nrt=False, fastmath=_VECTORISED)
def score_block(
    coefficients: Array,
    moments: Array,
    state: int,
    frame: int,
    log_emit: Array,  # (states, BLOCK)
) -> None:
    """Write one state's log densities at the `BLOCK` frames from `frame`. The last one repeats."""
    last, components = len(moments) - 1, coefficients.shape[1]
    x0, x1 = moments[frame], moments[min(frame + 1, last)]
    x2, x3 = moments[min(frame + 2, last)], moments[min(frame + 3, last)]
    e0 = e1 = e2 = e3 = 0.0
    for k in range(components):
        row = coefficients[state, k]
        s0 = s1 = s2 = s3 = moments.dtype.type(0)
        for d in range(np.uint64(len(row))):
            s0 += row[d] * x0[d]
            s1 += row[d] * x1[d]
            s2 += row[d] * x2[d]
            s3 += row[d] * x3[d]
        if k == 0:
            e0, e1, e2, e3 = s0, s1, s2, s3
        else:
            e0, e1, e2, e3 = log_add(e0, s0), log_add(e1, s1), log_add(e2, s2), log_add(e3, s3)
    log_emit[state, 0], log_emit[state, 1], log_emit[state, 2], log_emit[state, 3] = e0, e1, e2, e3


@compiled(nogil=True, fastmath=_VECTORISED)
def log_shares(coefficients: Array, moments: Array, frame: Array, state: Array) -> Array:
    """(pairs, components): log P(component | state, frame)."""
    components = coefficients.shape[1]
    shares = np.zeros((len(frame), components), moments.dtype)
    for pair in range(len(frame) if components > 1 else 0):
        t, s, log_emit = frame[pair], state[pair], -np.inf
        for k in range(components):
            total = moments.dtype.type(0)
            for d in range(np.uint64(moments.shape[1])):
                total += coefficients[s, k, d] * moments[t, d]
            shares[pair, k], log_emit = total, log_add(log_emit, total)
        for k in range(components):
            shares[pair, k] -= log_emit
    return shares


@compiled(nogil=True, _nrt=False, fastmath=_VECTORISED)
def accumulate(
    moments: Array,
    frame: Array,
    state: Array,
    weights: Array,  # (pairs, components)
    least: float,
    sums: Array,  # (states, components, moments)
) -> None:
    """Add each pair's weighted moments to `sums`, but for weights below `least`."""
    for pair in range(len(frame)):
        t, s = frame[pair], state[pair]
        for k in range(weights.shape[1]):
            weight = np.float64(weights[pair, k])
            if weight > least:
                for d in range(np.uint64(moments.shape[1])):
                    sums[s, k, d] += weight * moments[t, d]
