"""The product's denominator, compiled for the CPU. Each lane of a vector is one chunk."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.graph.tree import offsets
from fuzzyasr.utils import lanes
from fuzzyasr.utils.backend import Array, in_parallel
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.lanes import LANES

load: Any = lanes.load  # compiled code calls these without their first argument
store: Any = lanes.store
splat: Any = lanes.splat


class _Arcs(NamedTuple):
    """State s has the arcs `first[s]:first[s + 1]`, each with the state at its other end."""

    first: Array
    other: Array
    probability: Array

    @classmethod
    def of(cls, own: Array, other: Array, probability: Array, states: int) -> "_Arcs":
        order, first = np.argsort(own, kind="stable"), offsets(np.bincount(own, minlength=states))
        parts = first, other[order], probability[order]
        return cls(*map(np.ndarray.astype, parts, (np.uint64, np.uint32, np.float32)))


class _Tables(NamedTuple):
    outputs: Array
    initial: Array
    leak: float
    incoming: _Arcs
    outgoing: _Arcs


def tables_of(graph: PhoneGraph) -> _Tables:
    states, source = len(graph.initial), graph.source
    return _Tables(
        graph.outputs.astype(np.uint32),
        graph.initial.astype(np.float32),
        float(graph.leak),
        _Arcs.of(graph.target, source, graph.probability, states),
        _Arcs.of(source, graph.target, graph.probability, states),
    )


def sums_and_posteriors(tables: _Tables, costs: Tensor) -> tuple[Tensor, Tensor]:
    groups = costs.detach().cpu().float().split(LANES)

    def sum_group(index: int) -> tuple[Tensor, Tensor]:
        chunks, frames, outputs = groups[index].shape
        values = groups[index].new_zeros(frames, outputs, LANES)
        values[..., :chunks] = groups[index].permute(1, 2, 0)
        totals = torch.from_numpy(_forward_backward(tables, values.neg_().exp_().numpy()))
        return -totals.log().sum(0)[:chunks], values[..., :chunks].permute(2, 0, 1)

    sums, posteriors = zip(*in_parallel(sum_group, len(groups)), strict=True)
    return torch.cat(sums).to(costs), torch.cat(posteriors).to(costs)


@compiled(inline="always")
def _along(arcs: _Arcs, state: int, values: Array, first_row: int) -> Any:
    total = splat(0.0)
    for arc in range(arcs.first[state], arcs.first[state + 1]):
        total = total + splat(arcs.probability[arc]) * load(values, first_row + arcs.other[arc])
    return total


@compiled(nogil=True)
def _forward_backward(tables: _Tables, values: Array) -> Array:
    """Turn likelihoods (frames, outputs, lanes) into posteriors, and return each frame's total."""
    frames, outputs, _ = values.shape
    states = len(tables.initial)
    mass = np.empty((frames + 1, states, LANES), np.float32)  # before each frame, unscaled
    totals = np.ones((frames + 1, LANES), np.float32)
    _forward(tables, values, mass, totals)
    ahead, onward = np.ones((states, LANES), np.float32), np.zeros((2, states, LANES), np.float32)
    posteriors, leaked = np.empty((outputs, LANES), np.float32), np.zeros(LANES, np.float32)
    for t in range(frames - 1, -1, -1):
        posteriors.fill(0)
        _backward(tables, t, values, mass, totals, ahead, onward, leaked, posteriors)
        for output in range(outputs):
            store(values, t * outputs + output, load(posteriors, output))
    return totals


@compiled(_nrt=False)
def _forward(tables: _Tables, values: Array, mass: Array, totals: Array) -> None:
    states = len(tables.initial)
    for state in range(states):
        store(mass, state, splat(tables.initial[state]))
    for t in range(len(values)):
        before, row = t * states, t * values.shape[1]
        scale, total = splat(1.0) / load(totals, t), splat(0.0)
        for state in range(states):
            entering = splat(tables.initial[state])
            if t:
                moved = _along(tables.incoming, state, mass, before)
                entering = splat(tables.leak) * entering + scale * moved
            staying = scale * load(mass, before + state)
            first, loop = row + tables.outputs[state, 0], row + tables.outputs[state, 1]
            new = entering * load(values, first) + staying * load(values, loop)
            store(mass, before + states + state, new)
            total = total + new
        store(totals, t + 1, total)


@compiled(_nrt=False)
def _backward(
    tables: _Tables,
    t: int,
    values: Array,
    mass: Array,
    totals: Array,
    ahead: Array,
    onward: Array,
    leaked: Array,
    posteriors: Array,
) -> None:
    """One frame back. `ahead`, `onward` and `leaked` hold what may follow this frame, and then the
    one before: by staying in each state, by entering each, and by a leak.
    """
    states, row = len(tables.initial), t * values.shape[1]
    old, new = (t & 1) * states, (1 - (t & 1)) * states
    scale, earlier = splat(1.0) / load(totals, t + 1), splat(1.0) / load(totals, t)
    jumping, total = load(leaked, 0), splat(0.0)
    for state in range(states):
        future = scale * (
            load(ahead, state) + _along(tables.outgoing, state, onward, old) + jumping
        )
        first, loop = tables.outputs[state, 0], tables.outputs[state, 1]
        staying, entering = future * load(values, row + loop), future * load(values, row + first)
        store(ahead, state, staying)
        store(onward, new + state, entering)
        total = total + splat(tables.initial[state]) * entering
        stayed = earlier * load(mass, t * states + state) * staying
        entered = load(mass, (t + 1) * states + state) * future - stayed
        store(posteriors, first, load(posteriors, first) + entered)
        store(posteriors, loop, load(posteriors, loop) + stayed)
    store(leaked, 0, splat(tables.leak) * total)
