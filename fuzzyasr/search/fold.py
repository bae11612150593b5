"""Any operator as tables, so that compiled code can apply it without being compiled again.

`phi` is sampled on a fine grid of costs and interpolated; the same points, swapped, give the
inverse. The product and the piecewise-linear generator are exact, and other operators are good to
about one part in 10^5.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
import torch

from fuzzyasr.backend import Array, as_array
from fuzzyasr.errors import require
from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product

LEAST_COST = 1e-12  # both back ends raise smaller costs to this, so that log(phi) is finite
_MOST_COST = 1e7  # past this, a path is impossible
_GRID = np.geomspace(LEAST_COST, _MOST_COST, 16384)


class Curve(NamedTuple):
    """A polyline, with an index from a number's leading bits to the pieces that may hold it."""

    pieces: Array  # (n, 3): where the piece starts, its height there, its slope
    first_piece: Array
    shift: int
    lowest: int
    span: int


class Fold(NamedTuple):
    plain: bool  # the product, which needs no table
    logarithmic: bool
    empty: float
    phi: Curve
    inverse: Curve


def compile_operator(operator: Operator) -> Fold:
    costs = _GRID
    if type(operator) is Product:
        costs = np.array([0.0, _MOST_COST])
    elif type(operator) is PiecewiseLinear:
        costs = np.array([0.0, *operator.knots.tolist(), _MOST_COST])
    device = next(operator.parameters(), torch.empty(0)).device
    with torch.no_grad():
        terms = as_array(operator.phi(torch.tensor(costs, device=device)))
    costs, terms = costs[np.isfinite(terms)], terms[np.isfinite(terms)]
    require(
        len(terms) > 1 and bool((np.diff(terms) >= -1e-9 * np.abs(terms[1:])).all()),
        f"{operator}: phi must be finite and must rise with the cost",
    )
    terms = np.maximum.accumulate(terms)
    rising = np.diff(terms, prepend=-np.inf) > 0
    return Fold(
        plain=type(operator) is Product,
        logarithmic=operator.logarithmic,
        empty=operator.empty,
        phi=_curve(costs, terms),
        inverse=_curve(terms[rising], costs[rising]),
    )


def _curve(xs: Array, ys: Array) -> Curve:
    with np.errstate(over="ignore"):
        slopes = np.minimum(np.diff(ys) / np.diff(xs), 1e300)
    pieces = np.column_stack([xs, ys, np.append(slopes, 0.0)])  # from the last point on: infinity
    bits = np.abs(xs[xs != 0]).view(np.int64)
    shift = max(0, int(bits.max() - bits.min()).bit_length() - (15 if len(xs) > 64 else 10))
    lowest = int(bits.min() >> shift) - 1
    span = int(bits.max() >> shift) - lowest + 1
    sizes = np.clip((np.abs(xs).view(np.int64) >> shift) - lowest, 0, span)
    buckets = span + np.where(xs < 0, -sizes, sizes)
    first_piece = np.cumsum(np.bincount(buckets + 1, minlength=2 * span + 2)).astype(np.int32)
    return Curve(pieces, first_piece, shift, lowest, span)


@numba.njit(cache=True, inline="always")
def _at(curve: Curve, x: float) -> float:
    size = min(
        max((np.float64(abs(x)).view(np.int64) >> curve.shift) - curve.lowest, 0), curve.span
    )
    bucket = curve.span - size if x < 0 else curve.span + size
    piece = curve.first_piece[bucket + 1] - 1
    while piece >= 0 and curve.pieces[piece, 0] > x:
        piece -= 1
    if piece < 0:
        return curve.pieces[0, 1]
    if piece == len(curve.pieces) - 1:
        return np.inf
    return curve.pieces[piece, 1] + curve.pieces[piece, 2] * (x - curve.pieces[piece, 0])


@numba.njit(cache=True, inline="always")
def phi(fold: Fold, cost: float) -> float:
    return cost if fold.plain else _at(fold.phi, cost)


@numba.njit(cache=True, inline="always")
def join(fold: Fold, total: float, term: float) -> float:
    if not fold.logarithmic:
        return total + term
    high, low = max(total, term), min(total, term)
    return high + math.log1p(math.exp(low - high)) if low > high - 37 else high


@numba.njit(cache=True, inline="always")
def close(fold: Fold, total: float, count: int) -> float:
    return total if fold.plain else _at(fold.inverse, total)


@numba.njit(cache=True)
def best_split(fold: Fold, costs: Array, chain: Array) -> Array:
    """The output that each frame of `costs` reads, on the cheapest way through `chain`."""
    frames = len(costs)
    totals = np.full(len(chain), np.inf)
    totals[0] = fold.empty
    advanced = np.zeros((frames, len(chain)), np.bool_)
    for t in range(frames):
        for state in range(min(t, len(chain) - 1), -1, -1):
            advanced[t, state] = state > 0 and (state == t or totals[state - 1] < totals[state])
            before = totals[state - 1] if advanced[t, state] else totals[state]
            totals[state] = join(fold, before, phi(fold, np.float64(costs[t, chain[state]])))
    path, state = np.empty(frames, np.int64), len(chain) - 1
    for t in range(frames - 1, -1, -1):
        path[t] = chain[state]
        state -= advanced[t, state]
    return path
