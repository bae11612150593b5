"""Forward-backward over the segments of a phone graph, each scored by g1 over its frames.

It gives the posterior of each likely segment. Those few are then scored again in torch, which
passes the gradient on to the network and to the operator.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.search.operators.operator_tables import (
    LEAST_COST,
    Fold,
    close,
    compile_operator,
    join,
    phi,
)
from fuzzyasr.utils.backend import Array, as_array, in_parallel

_LEAST_POSTERIOR = 1e-7
_SEGMENT = np.dtype(
    [
        ("before", "f8"),  # the cost of all paths up to its first frame
        ("open", "f8"),  # g1's total over its frames
        ("weight", "f8"),  # the cost with `before`; after the backward pass, the posterior
        ("state", "i4"),
        ("first", "i4"),  # the output of its first frame
        ("loop", "i4"),
        ("start", "i4"),
        ("frames", "i4"),
    ],
    align=True,
)


class SegmentSums(NamedTuple):
    """The likely segments of a batch of chunks. A place counts through the flattened costs."""

    totals: Array  # (chunks,): -log of the sum over the paths; infinite if there is none
    chunk: Array
    first: Array  # the place of the first frame's cost
    loop: Array  # the place of the looping output at that frame
    frames: Array
    posterior: Array
    outputs: int

    def frame_posteriors(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The place of each frame of each segment, and the segment's posterior."""
        segment = np.arange(len(self.frames)).repeat(self.frames)
        step = np.arange(len(segment)) - (self.frames.cumsum() - self.frames)[segment]
        places = torch.as_tensor(self._places(segment, step), device=like.device)
        return places, torch.as_tensor(self.posterior[segment]).to(like)

    def expected_cost(self, costs: Tensor, g1: Operator) -> Tensor:
        """The sum of the segments' costs times their posteriors. It has the totals' gradient."""
        flat = costs.flatten()
        if type(g1) is Product:
            places, weights = self.frame_posteriors(costs)
            return flat.index_select(0, places) @ weights
        total, sizes = flat[0].double() * 0, np.ceil(np.log2(self.frames))
        for size in np.unique(sizes):  # segments of like length together, which saves padding
            rows = np.flatnonzero(sizes == size)
            steps = np.minimum(np.arange(2 ** int(size)), self.frames[rows, None] - 1)
            places, counts, weights = (
                torch.as_tensor(part, device=costs.device)
                for part in (
                    self._places(rows[:, None], steps),
                    self.frames[rows],
                    self.posterior[rows],
                )
            )
            values = flat.index_select(0, places.flatten()).view_as(places)
            terms = g1.phi(values.double().clamp_min(LEAST_COST))
            total = total + g1.of_terms(terms, counts) @ weights
        return total.to(costs)

    def _places(self, segment: Array, step: Array) -> Array:
        return np.where(step == 0, self.first[segment], self.loop[segment] + step * self.outputs)


def segment_sums(
    costs: Tensor,  # (chunks, frames, outputs)
    graphs: Sequence[PhoneGraph],
    windows: Array,  # (chunks, frames, 2): each frame's lowest state, and the one after its highest
    g1: Operator,
    scale: float,
    beam: float,
) -> SegmentSums:
    """A segment costs `scale` times g1 over its frames. It runs on the CPU.

    At each frame, only the segments within `beam` nats of the best go on.
    """
    fold, values = compile_operator(g1), as_array(costs)
    _, frames, outputs = values.shape

    def sum_chunk(index: int) -> tuple[float, Array]:
        return _sum(graphs[index], windows[index], fold, values[index], scale, beam)

    totals, parts = zip(*in_parallel(sum_chunk, len(values)), strict=True)
    chunk, rows = np.arange(len(parts)).repeat([*map(len, parts)]), np.concatenate(parts)
    start = (chunk * frames + rows["start"]) * outputs
    places, counts = (start + rows["first"], start + rows["loop"]), rows["frames"].astype(np.int64)
    return SegmentSums(np.array(totals), chunk, *places, counts, rows["weight"].copy(), outputs)


@numba.njit(cache=True, nogil=True)
def _sum(
    graph: PhoneGraph, window: Array, g1: Fold, costs: Array, scale: float, beam: float
) -> tuple[float, Array]:
    frames, states = len(costs), len(graph.initial)
    # Masses are relative to `levels`. Row t has what ends with frame t, and what starts after it.
    leaving, entering = np.zeros((frames, states)), np.zeros((frames, states))
    levels, bounds = np.zeros(frames), np.zeros(frames + 2, np.int64)
    segments = np.empty(8 * states + 16 * frames, _SEGMENT)
    for t in range(frames):
        old, new = bounds[t], bounds[t + 1]
        if 2 * new - old + 2 * states > len(segments):
            segments = np.concatenate((segments, segments))
        mass, level = (entering[t - 1], levels[t - 1]) if t else (graph.initial, 0.0)
        frame = costs[t].astype(np.float64)
        end = _grow(graph, window[t], g1, frame, scale, beam, mass, level, t, segments, old, new)
        if end == new:
            return np.inf, segments[:0]
        levels[t], bounds[t + 2] = segments[new:end]["weight"].min(), new
        for row in range(new, end):
            if segments[row].weight <= levels[t] + beam:
                segments[bounds[t + 2]] = segments[row]
                leaving[t, segments[row].state] += np.exp(levels[t] - segments[row].weight)
                bounds[t + 2] += 1
        entering[t] = graph.leak * leaving[t].sum() * graph.initial
        for state in np.flatnonzero(leaving[t]):
            for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
                entering[t, graph.target[arc]] += leaving[t, state] * graph.probability[arc]
    _to_posteriors(graph, segments, bounds, levels, leaving, entering)
    kept = segments[: bounds[-1]]
    return levels[-1] - np.log(leaving[-1].sum()), kept[kept["weight"] > _LEAST_POSTERIOR]


@numba.njit(cache=True, inline="always")
def _grow(
    graph: PhoneGraph,
    window: Array,
    g1: Fold,
    costs: Array,
    scale: float,
    beam: float,
    entering: Array,
    level: float,
    t: int,
    segments: Array,
    old: int,
    new: int,
) -> int:
    """From row `new` on, list the segments that end with frame t. Returns the row after them."""
    best, end = np.inf, new
    for row in range(old, new):
        segments[end] = segments[row]
        segment = segments[end]
        term = phi(g1, max(costs[segment.loop], LEAST_COST))
        segment.open, segment.frames = join(g1, segment.open, term), segment.frames + 1
        segment.weight = segment.before + scale * close(g1, segment.open, segment.frames)
        if window[0] <= segment.state < window[1] and segment.weight < np.inf:
            best, end = min(best, segment.weight), end + 1
    least = np.exp(level - best - beam)
    likelihoods = np.exp(-scale * costs) if least > 0 else costs
    for state in range(window[0], window[1]):
        for opening in range(1 if t else 2):  # a chunk may start in the middle of a phone
            first = graph.outputs[state, opening]
            if entering[state] * (likelihoods[first] if least > 0 else 1.0) > least:
                segment = segments[end]
                segment.state, segment.first, segment.loop = state, first, graph.outputs[state, 1]
                segment.before, segment.start, segment.frames = (
                    level - np.log(entering[state]),
                    t,
                    1,
                )
                segment.open = join(g1, g1.empty, phi(g1, max(costs[first], LEAST_COST)))
                segment.weight = segment.before + scale * close(g1, segment.open, 1)
                end += segment.weight < np.inf
    return end


@numba.njit(cache=True)
def _to_posteriors(
    graph: PhoneGraph,
    segments: Array,
    bounds: Array,
    levels: Array,
    leaving: Array,
    entering: Array,
) -> None:
    """Pass the paths' probability back from the last frame, in proportion to the masses."""
    frames = len(levels)
    flows = np.zeros_like(entering)  # into each state after each frame, for each unit of mass
    for t in range(frames - 1, -1, -1):
        leaked = graph.leak * (graph.initial * flows[t]).sum()
        onward = np.full(len(graph.initial), leaked if t < frames - 1 else 1 / leaving[t].sum())
        for state in np.flatnonzero(leaving[t]):
            for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
                onward[state] += graph.probability[arc] * flows[t, graph.target[arc]]
        for row in range(bounds[t + 1], bounds[t + 2]):
            segment = segments[row]
            segment.weight = np.exp(levels[t] - segment.weight) * onward[segment.state]
            if segment.start:
                place = segment.start - 1, segment.state
                flows[place] += segment.weight / entering[place]
