"""Any operator as tables, so that compiled code can apply it without being compiled again.

`phi` is sampled on a fine grid of costs and interpolated; the same points, swapped, give the
inverse. The product and the piecewise-linear generator are exact, and other operators are good to
about one part in 10^5.

Costs below 1e-12 are raised to that value. A nilpotent operator's phi has an upper bound, and the
search treats a cost as impossible once its phi cannot be told from that bound. For Łukasiewicz this
happens above a cost of about 30.
"""

import math
from functools import cache
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch

from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product
from fuzzyasr.graph.topology import Topology
from fuzzyasr.search.operators.curve import Curve, height, make_curve
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

LEAST_COST = 1e-12  # both back ends raise smaller costs to this, so that log(phi) is finite
_MOST_COST = 1e7  # past this, a path is impossible
_GRID = np.geomspace(LEAST_COST, _MOST_COST, 16384)


_SOFT_STEPS = 64  # table entries for each unit of difference between two soft-joined terms
PLAIN, _SUM, SOFT, ORDINAL = range(4)


def _soft_table() -> Array:
    """For each step of x, log(1 + e^-x) as a parabola in the steps; up to where it is 0."""
    middle = np.arange(40 * _SOFT_STEPS + 1) + 0.5
    share = 1 / (1 + np.exp(middle / _SOFT_STEPS))
    slope, bend = -share / _SOFT_STEPS, share * (1 - share) / (2 * _SOFT_STEPS**2)
    level = -np.log1p(-share) - middle * (slope - middle * bend)
    table = np.column_stack([level, slope - 2 * middle * bend, bend, 0 * bend])
    table[-1] = 0
    return table


_SOFTNESS = _soft_table()
_LOGS = np.log(np.arange(1024).clip(1))


class Fold(NamedTuple):
    """An operator in the form that compiled code reads: how terms are joined, and two tables."""

    kind: int
    sharpness: float
    softness: float  # 1 / sharpness
    fade: float
    mean: bool
    empty: float
    phi: Curve
    inverse: Curve


_COMPILED: WeakKeyDictionary[Operator, tuple[list[bytes], Fold]] = WeakKeyDictionary()


@torch.no_grad()
def sample_phi(operator: Operator) -> tuple[Array, Array]:
    """Costs, and `phi` at each, where it is finite."""
    costs = _GRID
    if type(operator) is Product:
        costs = np.array([0.0, _MOST_COST])
    elif type(operator) is PiecewiseLinear:
        costs = np.array(
            [0.0, *operator.knots.tolist(), max(_MOST_COST, 2 * operator.knots.sum().item())]
        )
    device = next(chain(operator.parameters(), operator.buffers()), torch.empty(0)).device
    terms = as_array(operator.phi(torch.tensor(costs, device=device)).double())
    costs, terms = costs[np.isfinite(terms)], terms[np.isfinite(terms)]
    require(
        len(terms) > 1
        and terms[-1] > terms[0]
        and bool((np.diff(terms) >= -1e-9 * np.abs(terms[1:])).all()),
        f"{operator}: phi must be finite and must rise with the cost",
    )
    return costs, np.maximum.accumulate(terms)


def compile_operator(operator: Operator) -> Fold:
    if type(operator) is Product:
        return _product()
    state = [as_array(value).tobytes() for value in operator.state_dict().values()]
    state.append(repr(operator).encode())
    if operator not in _COMPILED or _COMPILED[operator][0] != state:
        _COMPILED[operator] = state, _compile(operator)
    return _COMPILED[operator][1]


def _compile(operator: Operator) -> Fold:
    exact = type(operator) is PiecewiseLinear
    costs, terms = sample_phi(operator)
    rising, joining = np.diff(terms, prepend=-np.inf) > 0, operator.joining
    sharpness = 1.0 if joining.sharpness is None else joining.sharpness.item()
    return Fold(
        kind=ORDINAL if joining.ordinal else _SUM if joining.sharpness is None else SOFT,
        sharpness=min(abs(sharpness), 1e300),
        softness=1 / sharpness,
        fade=torch.as_tensor(joining.fade).item(),
        mean=joining.mean,
        empty=operator.empty,
        phi=make_curve(costs, terms, exact),
        inverse=make_curve(terms[rising], costs[rising], exact),
    )


@cache
def _product() -> Fold:
    unused = make_curve(np.arange(2.0), np.arange(2.0), True)
    return Fold(PLAIN, 1.0, 1.0, 0.0, False, 0.0, unused, unused)


@compiled(inline="always")
def phi(fold: Fold, cost: float) -> float:
    return cost if fold.kind == PLAIN else height(fold.phi, cost)


@compiled(inline="always")
def join(fold: Fold, total: float, term: float) -> float:
    if fold.kind <= _SUM:
        return total + term
    if fold.kind == ORDINAL:
        return total + term if min(total, term) >= 0 else max(total, term)
    return soft_join(fold, total, term)


@compiled(inline="always")
def soft_join(fold: Fold, total: float, term: float) -> float:
    """Each choice is written as one instruction of the processor, which `min` and `max` are not."""
    total += fold.fade
    steps = abs(total - term) * (fold.sharpness * _SOFT_STEPS)
    steps = steps if steps < 40.0 * _SOFT_STEPS else 40.0 * _SOFT_STEPS
    row = _SOFTNESS[np.uint64(np.int64(steps))]
    extra = row[0] + steps * (row[1] + steps * row[2])
    sign = -1.0 if fold.empty > 0 else 1.0
    total, term = sign * total, sign * term
    return sign * (total if total > term else term) + extra * fold.softness


@compiled(inline="always")
def close(fold: Fold, total: float, count: int) -> float:
    if fold.kind == PLAIN:
        return total
    times = 1.0
    if fold.mean:
        times = float(count)
        log_count = _LOGS[np.uint64(count)] if count < len(_LOGS) else math.log(times)
        total = total / times if fold.kind == _SUM else total - log_count * fold.softness
    return times * height(fold.inverse, total)


@compiled()
def best_split(fold: Fold, costs: Array, outputs: Array, topology: Topology) -> Array:
    """Each frame's place in `outputs`, on the cheapest way through these states of some units."""
    frames, pace, loops = len(costs), 1 + topology.last_is_optional, topology.first_loops
    totals = np.full(len(outputs), np.inf)
    totals[0] = fold.empty
    steps = np.zeros((frames, len(outputs)), np.int8)
    reached = np.zeros(len(outputs), np.bool_)
    reached[0] = True
    for t in range(frames):
        for state in range(min(pace * t, len(outputs) - 1), -1, -1):
            is_first = state % topology.states == 0
            skips = topology.last_is_optional and is_first and state > 0
            if skips and topology.has_blank:
                skips = outputs[state] != outputs[state - 2]
            if is_first and t > 0 and not loops:
                reached[state] = False
            best = state if reached[state] else -1
            for before in range(state - 1, max(state - 2 - skips, -1), -1):
                if reached[before] and (best < 0 or totals[before] < totals[best]):
                    best = before
            if best >= 0:
                term = phi(fold, np.float64(costs[t, outputs[state]]))
                totals[state], steps[t, state] = join(fold, totals[best], term), state - best
                reached[state] = True
    path, state = np.empty(frames, np.int64), len(outputs) - 1
    may_end_early = topology.last_is_optional and not topology.has_blank and reached[state - 1]
    if may_end_early and not (reached[state] and totals[state] < totals[state - 1]):
        state -= 1
    for t in range(frames - 1, -1, -1):
        path[t] = state
        state -= steps[t, state]
    return path
