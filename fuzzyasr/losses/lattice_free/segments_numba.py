"""Forward-backward over the segments of a phone graph, compiled for the CPU."""

import numpy as np
from torch import Tensor

from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.search.operators.operator_tables import LEAST_COST, Fold, close, join, phi
from fuzzyasr.utils.backend import Array, as_array, in_parallel
from fuzzyasr.utils.compiling import compiled

LEAST_POSTERIOR = 1e-7
SEGMENT = np.dtype(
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


def likely_segments(
    costs: Tensor, graphs: ChunkGraphs, g1: Fold, scale: float, beam: float
) -> list[tuple[float, Array]]:
    """Each chunk's total, and its segments with their posteriors."""
    values, windows, by_chunk = as_array(costs), as_array(graphs.windows), graphs.tables.apart()
    return in_parallel(
        lambda index: _sum(by_chunk[index], windows[index], g1, values[index], scale, beam),
        len(values),
    )


@compiled(nogil=True)
def _sum(
    graph: PhoneGraph, window: Array, g1: Fold, costs: Array, scale: float, beam: float
) -> tuple[float, Array]:
    frames, states = len(costs), len(graph.initial)
    # Masses are relative to `levels`. Row t has what ends with frame t, and what starts after it.
    leaving, entering = np.zeros((frames, states)), np.zeros((frames, states))
    levels, bounds = np.zeros(frames), np.zeros(frames + 2, np.int64)
    segments = np.empty(8 * states + 16 * frames, SEGMENT)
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
    return levels[-1] - np.log(leaving[-1].sum()), kept[kept["weight"] > LEAST_POSTERIOR]


@compiled(inline="always")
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


@compiled()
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
