"""The recursions of forward-backward and Viterbi as Triton kernels, in float64 logs.

A lane is a node, and gathers the arcs into it, so there are no atomics and one barrier a frame.
The two passes of a sequence are two programs, which run side by side.
"""

from functools import partial
from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from fuzzyasr.hmm.kernels import unrolled
from fuzzyasr.hmm.kernels.unrolled import Unrolled
from fuzzyasr.utils.gpu.blocks_triton import INF, real
from fuzzyasr.utils.gpu.kernel_triton import Kernel, Pointer, Value


class _Arcs(NamedTuple):
    """(directions, sequences, ...). Node n is reached by the arcs `first[n]:first[n + 1]`."""

    first: Pointer
    other: Pointer  # the node that each comes from
    log_arc: Pointer
    number: Pointer  # in the trellis
    widest: Pointer  # the most arcs that reach one node
    log_start: Pointer

    @classmethod
    def of(cls, batch: Unrolled) -> "_Arcs":
        graph, nodes = batch.graph, batch.log_emit.shape[1]
        ends = torch.stack([graph.target, graph.source])
        own, number = ends.where(graph.log_arc > -torch.inf, nodes).sort(dim=2, stable=True)
        each = torch.arange(nodes + 1, device=own.device).repeat(*own.shape[:2], 1)
        first = torch.searchsorted(own, each)
        return cls(
            first,
            ends.flip(0).gather(2, number),
            graph.log_arc.double().expand_as(own).gather(2, number),
            number,
            first.diff().amax(2),
            torch.stack([graph.log_start, graph.log_final]).double(),
        )


def _sweep(batch: Unrolled, directions: int) -> Tensor:
    arcs, (frames, nodes) = _Arcs.of(batch), batch.log_emit.shape
    table = batch.log_emit.new_empty(directions, frames, nodes)
    inputs = arcs, batch.log_emit, batch.bounds, frames, nodes, arcs.other.shape[2]
    forward_backward((len(batch.lengths), directions), *inputs, table)
    return table


def _viterbi(batch: Unrolled) -> tuple[Tensor, Tensor, Tensor]:
    arcs, nodes, count = _Arcs.of(batch), batch.log_emit.shape[1], len(batch.lengths)
    tables = torch.empty_like(batch.log_emit), torch.empty_like(batch.log_emit, dtype=torch.int32)
    results = tables[0].new_empty(count), *batch.owner.new_zeros(2, len(batch.owner))
    inputs = arcs, batch.log_emit, batch.bounds, nodes, arcs.other.shape[2]
    viterbi((count,), *inputs, *tables, *results)
    return results[0], results[1], results[2]


evidence = partial(unrolled.evidence, _sweep)
posteriors = partial(unrolled.posteriors, _sweep)
expected_counts = partial(unrolled.expected_counts, _sweep)
best_paths = partial(unrolled.best_paths, _viterbi)


@triton.jit
def _own(arcs: _Arcs, row: Value, nodes: Value, width: Value) -> _Arcs:
    return _Arcs(
        arcs.first + row * (nodes + 1),
        arcs.other + row * width,
        arcs.log_arc + row * width,
        arcs.number + row * width,
        arcs.widest + row,
        arcs.log_start + row * nodes,
    )


@triton.jit
def _copy(source: Pointer, target: Pointer, nodes: Value, BLOCK: tl.constexpr) -> None:
    for start in range(0, nodes, BLOCK):
        node = start + tl.arange(0, BLOCK)
        tl.store(target + node, tl.load(source + node, node < nodes), node < nodes)


@triton.jit
def _through(arcs: _Arcs, arc: Value, live: Value, before: Pointer, log_emit: Pointer) -> Value:
    other = tl.load(arcs.other + arc, live, 0)
    score = tl.load(before + other, live, -INF) + tl.load(log_emit + other, live, 0.0)
    return score + tl.load(arcs.log_arc + arc, live, 0.0)


@Kernel
def forward_backward(
    all_arcs: _Arcs,
    log_emit: Pointer,
    bounds: Pointer,
    frames: int,
    nodes: int,
    width: int,
    table: Pointer,
    BLOCK: tl.constexpr,
) -> None:
    sequence, backward = tl.program_id(0), tl.program_id(1).to(tl.int64)
    arcs = _own(all_arcs, backward * tl.num_programs(0) + sequence, nodes, width)
    first, last = tl.load(bounds + sequence), tl.load(bounds + sequence + 1) - 1
    row, step = tl.where(backward == 1, last, first) * nodes, (1 - 2 * backward) * nodes
    table += backward * frames * nodes
    _copy(arcs.log_start, table + row, nodes, BLOCK)
    for _ in range(first, last):
        tl.debug_barrier()  # the last frame's row is stored, before other lanes gather from it
        for start in range(0, nodes, BLOCK):
            node = start + tl.arange(0, BLOCK)
            live = node < nodes
            low, high = tl.load(arcs.first + node, live, 0), tl.load(arcs.first + node + 1, live, 0)
            peak, total = tl.full((BLOCK,), -INF, tl.float64), tl.full((BLOCK,), 0, tl.float64)
            for k in range(tl.load(arcs.widest)):
                score = _through(arcs, low + k, low + k < high, table + row, log_emit + row)
                share = tl.where(score == -INF, 0.0, tl.exp(-tl.abs(score - peak)))
                total = tl.where(score > peak, total * share + 1, total + share)
                peak = tl.maximum(peak, score)
            tl.store(table + row + step + node, peak + tl.log(total), live)
        row += step


@Kernel
def viterbi(
    all_arcs: _Arcs,
    log_emit: Pointer,
    bounds: Pointer,
    nodes: int,
    width: int,
    table: Pointer,
    choices: Pointer,
    totals: Pointer,
    path_nodes: Pointer,
    path_arcs: Pointer,
    BLOCK: tl.constexpr,
) -> None:
    sequence = tl.program_id(0).to(tl.int64)
    arcs = _own(all_arcs, sequence, nodes, width)
    log_final = arcs.log_start + tl.num_programs(0).to(tl.int64) * nodes
    first, last = tl.load(bounds + sequence), tl.load(bounds + sequence + 1) - 1
    _copy(arcs.log_start, table + first * nodes, nodes, BLOCK)
    for t in range(first, last):
        tl.debug_barrier()  # frame t's row is stored, before other lanes gather from it
        row = t * tl.cast(nodes, tl.int64)
        for start in range(0, nodes, BLOCK):
            node = start + tl.arange(0, BLOCK)
            live = node < nodes
            low, high = tl.load(arcs.first + node, live, 0), tl.load(arcs.first + node + 1, live, 0)
            best, choice = tl.full((BLOCK,), -INF, tl.float64), tl.full((BLOCK,), 0, tl.int32)
            for k in range(tl.load(arcs.widest)):
                score = _through(arcs, low + k, low + k < high, table + row, log_emit + row)
                choice = tl.where(score > best, (low + k).to(tl.int32), choice)
                best = tl.maximum(best, score)
            tl.store(table + row + nodes + node, best, live)
            tl.store(choices + row + nodes + node, choice, live)
    tl.debug_barrier()  # the last row and the last choices are stored, before they are read

    total, at = real(-INF), tl.full((), 0, tl.int64)
    for start in range(0, nodes, BLOCK):
        node = start + tl.arange(0, BLOCK)
        live, cell = node < nodes, last * nodes + node
        score = tl.load(table + cell, live, -INF) + tl.load(log_emit + cell, live, 0.0)
        top, lane = tl.max(score + tl.load(log_final + node, live, 0.0), 0, return_indices=True)
        at, total = tl.where(top > total, start + lane, at), tl.maximum(total, top)
    tl.store(totals + sequence, total)
    for back in range(last - first):
        arc = tl.load(choices + (last - back) * nodes + at)
        tl.store(path_nodes + last - back, at)
        tl.store(path_arcs + last - back, tl.load(arcs.number + arc))
        at = tl.load(arcs.other + arc)
    tl.store(path_nodes + first, at)
