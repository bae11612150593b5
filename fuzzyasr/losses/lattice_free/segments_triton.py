"""Forward-backward over the segments of a phone graph as a Triton kernel. A program has one chunk.

It keeps the same list of segments as the Numba form, and reports the likely ones.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs, GraphTables
from fuzzyasr.losses.lattice_free.segments_numba import LEAST_POSTERIOR, SEGMENT
from fuzzyasr.search.operators.operator_tables import LEAST_COST, Fold, compile_operator
from fuzzyasr.search.operators.operators_triton import DeviceFold, close, empty, join, phi
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.gpu.blocks_triton import INF, appended, real, spread
from fuzzyasr.utils.gpu.dispatch import Buffers, Uncovered
from fuzzyasr.utils.gpu.kernel_triton import Kernel, Pointer, Value
from fuzzyasr.utils.gpu.transfer import aligned_zeros, uploaded

BUFFERS = Buffers(most=1 << 16)  # segments for each frame
_LIKELY_SHARE = 4  # one in so many may go to the host
_LEAST_COST, _LEAST_POSTERIOR = tl.constexpr(LEAST_COST), tl.constexpr(LEAST_POSTERIOR)
_FRAME_BITS = tl.constexpr(16)


class _Segments(NamedTuple):
    """(chunks, capacity) each."""

    before: Pointer  # the cost of all paths up to its first frame
    open: Pointer  # g1's total over its frames
    weight: Pointer  # its cost, with `before`
    opening: Pointer  # twice its state, plus 1 if it starts on the looping output
    start: Pointer


class _Masses(NamedTuple):
    """(chunks, frames + 1, states) each, with row t for the moment before frame t."""

    leaving: Pointer  # relative to that moment's level, as is `entering`
    entering: Pointer  # by the arcs
    flows: Pointer  # the posterior of entering, for each unit of mass
    onward: Pointer  # and of leaving by an arc


class _Moments(NamedTuple):
    """(chunks, frames + 1) each."""

    level: Pointer  # the least weight of the segments that end there
    mass: Pointer  # their total
    end: Pointer  # of their rows


def likely_segments(
    costs: Tensor, graphs: ChunkGraphs, g1: Fold, scale: float, beam: float
) -> list[tuple[float, Array]]:
    """Each chunk's total, and its segments with their posteriors, on the host."""
    numbers = uploaded(torch.tensor([scale, beam], dtype=torch.float64), costs.device)
    fold = DeviceFold.of(g1, costs.device)

    def attempt(size: int) -> list[tuple[float, Array]] | None:
        capacity = size * costs.shape[1]
        results = _launch(costs, graphs, fold, numbers, capacity, capacity // _LIKELY_SHARE)
        most = int((counts := results[:, 0, 1].cpu()).max())
        if counts.min() < 0:
            return None
        results = results[:, : 1 + most]  # most of the buffer is empty
        columns = torch.stack([*results.unbind(2), *_unpacked(results, graphs.tables)], -1)
        return list(map(_listed, columns.cpu().numpy()))

    return BUFFERS.enough(beam, max(256, 2 * graphs.states), attempt)


def sums_and_posteriors(costs: Tensor, graphs: ChunkGraphs, capacity: int) -> tuple[Tensor, Tensor]:
    """Under the product, with no beam and no wait. No chunk may have over `capacity` segments."""
    (chunks, frames, outputs), device = costs.shape, costs.device
    results = _launch(costs, graphs, *_product_on(device), capacity, capacity)
    first, loop, start, length = (part[:, 1:] for part in _unpacked(results, graphs.tables))
    posterior = results[:, 1:, 0]
    # A segment's looping output gains its posterior after the first frame, and loses it at the end.
    changes = results.new_zeros(chunks, (frames + 1) * outputs)
    changes.scatter_add_(1, (start + 1) * outputs + loop, posterior)
    changes.scatter_add_(1, (start + length) * outputs + loop, -posterior)
    table = changes.view(chunks, -1, outputs)[:, :frames].cumsum(1).flatten(1)
    table.scatter_add_(1, start * outputs + first, posterior)
    total, count = results[:, 0].unbind(1)
    return total.masked_fill(count < 0, torch.nan), table.view(costs.shape).to(costs.dtype)


@cache
def _product_on(device: torch.device) -> tuple[DeviceFold, Tensor]:
    numbers = torch.tensor([1.0, torch.inf], dtype=torch.float64)
    return DeviceFold.of(compile_operator(Product()), device), uploaded(numbers, device)


def _launch(
    costs: Tensor, graphs: ChunkGraphs, g1: DeviceFold, numbers: Tensor, capacity: int, likely: int
) -> Tensor:
    """(chunks, 1 + likely, 2): the kernel's `results`, with zeros after the last segment."""
    chunks, frames, outputs = costs.shape
    if max(frames, graphs.states // 8) >= 1 << _FRAME_BITS.value:
        raise Uncovered("over so many frames or states")
    reals, wholes = (partial(aligned_zeros, like) for like in (numbers, graphs.windows))
    segments = _Segments(*reals(3, chunks, capacity), *wholes(2, chunks, capacity))
    masses = _Masses(*reals(4, chunks, frames + 1, graphs.states))
    moments = _Moments(*reals(2, chunks, frames + 1), *wholes(1, chunks, frames + 1))
    results = numbers.new_zeros(chunks, 1 + likely, 2)
    inputs = graphs.tables, g1, costs.double().contiguous(), graphs.windows, numbers
    sizes = frames, outputs, graphs.states, capacity, 1 + likely
    segment_sums((chunks,), *inputs, *sizes, segments, masses, moments, results)
    return results


def _unpacked(results: Tensor, graphs: GraphTables) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each row's first and looping output, its start and its length. Row 0 is no segment."""
    packed, bits = results[..., 1].long(), _FRAME_BITS.value
    opening, mask = (packed >> 2 * bits) + 2 * graphs.spans[:, :1], (1 << bits) - 1
    first, loop = (graphs.outputs.flatten()[place].long() for place in (opening, opening | 1))
    return first, loop, (packed >> bits) & mask, packed & mask


def _listed(result: Array) -> tuple[float, Array]:
    total, count = result[0, :2]
    rows, columns = np.zeros(int(count), SEGMENT), result[1 : 1 + int(count)].T
    rows["weight"], _, rows["first"], rows["loop"], rows["start"], rows["frames"] = columns
    return total, rows


@triton.jit
def _entering(
    graph: GraphTables, entering: Pointer, state: Value, mass: Value, live: Value
) -> Value:
    leaked = mass * tl.load(graph.leaking + state, live, 0.0)
    return tl.load(entering + state, live, 0.0) + leaked


@Kernel
def segment_sums(
    graphs: GraphTables,
    g1: DeviceFold,
    costs: Pointer,
    windows: Pointer,
    numbers: Pointer,  # the scale and the beam
    frames: int,
    outputs: int,
    width: int,
    capacity: int,
    result_rows: int,
    segments: _Segments,
    masses: _Masses,
    moments: _Moments,
    results: Pointer,  # the total and a count, or -1 if a buffer was full; then the segments
    BLOCK: tl.constexpr,
) -> None:
    chunk = tl.program_id(0).to(tl.int64)
    span = graphs.spans + 4 * chunk
    state0, states, arc0, arcs = (
        tl.load(span),
        tl.load(span + 1),
        tl.load(span + 2),
        tl.load(span + 3),
    )
    graph = GraphTables(
        span,
        graphs.outputs + 2 * state0,
        graphs.initial + state0,
        graphs.leaking + state0,
        graphs.source + arc0,
        graphs.target + arc0,
        graphs.probability + arc0,
    )
    base, moment0 = chunk * capacity, chunk * (frames + 1)
    t, old, new, level, mass = 0, 0, 0, real(0), real(0)
    while (t < frames) & (level < INF) & (new <= capacity):
        frame, row = costs + (chunk * frames + t) * outputs, (moment0 + t) * width
        lowest = tl.load(windows + 2 * (chunk * frames + t))
        highest = tl.load(windows + 2 * (chunk * frames + t) + 1)
        # The candidates are the last frame's segments, and then those that start. A chunk may
        # start in the middle of a phone. They are scored twice, to find the best and to keep some.
        ways = tl.where(t > 0, 1, 2)
        count, end, best = new - old + ways * (highest - lowest), new, real(INF)
        sums = tl.full((BLOCK,), 0, tl.float64)
        for keeping in range(2):
            for first in range(0, count, BLOCK):
                place = first + tl.arange(0, BLOCK)
                going, fresh = place < new - old, (place >= new - old) & (place < count)
                source = base + old + place
                opening = 2 * lowest + (place - new + old) * (3 - ways)
                opening = tl.where(going, tl.load(segments.opening + source, going), opening)
                state = opening >> 1
                starting = _entering(graph, masses.entering + row, state, mass, fresh)
                starting = tl.where(t > 0, starting, tl.load(graph.initial + state, fresh, 0.0))
                before = tl.load(segments.before + source, going)
                before = tl.where(going, before, level - tl.log(starting))
                start = tl.where(going, tl.load(segments.start + source, going), t)
                output = tl.load(graph.outputs + (opening | going.to(tl.int32)), going | fresh, 0)
                total = tl.where(going, tl.load(segments.open + source, going), empty(g1))
                cost = tl.load(frame + output)
                cost = tl.where(cost < _LEAST_COST, real(_LEAST_COST), cost)  # NaN stays NaN
                total = join(g1, total, phi(g1, cost))
                weight = before + tl.load(numbers) * close(g1, total, t + 1 - start)
                live = (weight < INF) & (state >= lowest) & (state < highest) & (place < count)
                if keeping == 0:
                    best = tl.minimum(best, tl.min(tl.where(live, weight, INF), 0))
                else:
                    live &= weight <= best + tl.load(numbers + 1)
                    target, end = appended(live, end)
                    live &= target < capacity
                    tl.store(segments.before + base + target, before, live)
                    tl.store(segments.open + base + target, total, live)
                    tl.store(segments.weight + base + target, weight, live)
                    tl.store(segments.opening + base + target, opening, live)
                    tl.store(segments.start + base + target, start, live)
                    share = tl.where(live, tl.exp(best - weight), 0.0)
                    tl.atomic_add(masses.leaving + row + width + state, share, live, sem="relaxed")
                    sums += share
        t, old, new, level, mass = t + 1, new, end, best, tl.sum(sums, 0)
        tl.store(moments.level + moment0 + t, level)
        tl.store(moments.mass + moment0 + t, mass)
        tl.store(moments.end + moment0 + t, new)
        tl.debug_barrier()  # all segments have added to `leaving`, before the arcs read it
        leaving, entering = masses.leaving + row + width, masses.entering + row + width
        spread(leaving, entering, graph.source, graph.target, graph.probability, arcs, BLOCK)
        tl.debug_barrier()  # the arcs have added to `entering`, before the next frame reads it

    results += 2 * chunk * result_rows
    found = 0
    for back in range(tl.where((level < INF) & (new <= capacity), frames, 0)):
        moment = moment0 + frames - back
        flows, onward = masses.flows + moment * width, masses.onward + moment * width
        spread(flows, onward, graph.target, graph.source, graph.probability, arcs, BLOCK)
        sums = tl.full((BLOCK,), 0, tl.float64)
        for first in range(0, states, BLOCK):
            state = first + tl.arange(0, BLOCK)
            leaking = tl.load(graph.leaking + state, state < states, 0.0)
            sums += leaking * tl.load(flows + state, state < states, 0.0)
        leaked = tl.where(back > 0, tl.sum(sums, 0), 1 / mass)
        tl.debug_barrier()  # the arcs have added to `onward`, before the segments read it
        end = tl.load(moments.end + moment)
        for first in range(tl.load(moments.end + moment - 1), end, BLOCK):
            place = first + tl.arange(0, BLOCK)
            live = place < end
            opening = tl.load(segments.opening + base + place, live, 0)
            state, start = opening >> 1, tl.load(segments.start + base + place, live, 0)
            weight = tl.load(segments.weight + base + place, live, INF)
            posterior = tl.exp(tl.load(moments.level + moment) - weight)
            posterior *= tl.load(onward + state, live, 0.0) + leaked
            cell, inner = (moment0 + start) * width, (start > 0) & (posterior > 0)
            earlier = tl.load(moments.mass + moment0 + start)
            flow = posterior / _entering(graph, masses.entering + cell, state, earlier, inner)
            tl.atomic_add(masses.flows + cell + state, flow, inner, sem="relaxed")
            likely = posterior > _LEAST_POSTERIOR
            target, found = appended(likely, found)
            likely &= target + 1 < result_rows
            packed = (opening.to(tl.int64) << _FRAME_BITS) + start
            packed = (packed << _FRAME_BITS) + frames - back - start
            tl.store(results + 2 * target + 2, posterior, likely)
            tl.store(results + 2 * target + 3, packed.to(tl.float64), likely)
        tl.debug_barrier()  # the segments have added to `flows`, before the arcs read it
    tl.store(results, level - tl.log(mass))
    tl.store(results + 1, tl.where((new <= capacity) & (found < result_rows), found, -1))
