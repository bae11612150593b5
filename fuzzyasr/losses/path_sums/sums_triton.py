"""Path sums and their gradient as Triton kernels. A program has one utterance and one graph.

A lane is an arc, and loops over the durations. Arcs reach their nodes by atomics, since a few
nodes have thousands of them. The order of those changes only the rounding.
"""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from fuzzyasr.losses.path_sums.problem import Graphs, PathCosts, gradients_from, unreached
from fuzzyasr.utils.gpu.blocks_triton import INF
from fuzzyasr.utils.gpu.kernel_triton import Kernel, Pointer, Value

_LEAST_SHARE = tl.constexpr(1e-20)  # of a node's paths; less is not passed back


class _Problem(NamedTuple):
    costs: PathCosts
    graphs: Graphs
    lengths: Pointer
    which: Pointer


def _sizes(costs: PathCosts) -> tuple[int, ...]:
    return *costs.segment.shape[1:], costs.arc.shape[1], costs.final.shape[1]


def forward(costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor) -> tuple[Tensor]:
    reach, nodes = unreached(costs, which), (which.numel(), 2, costs.final.shape[1])
    by_arc = reach.new_empty(which.numel(), costs.arc.shape[1])
    scratch = by_arc, reach.new_full(nodes, torch.inf), reach.new_zeros(nodes)
    problem = _Problem(costs, graphs, lengths, which)
    path_sums(tuple(which.shape), problem, *_sizes(costs), reach, *scratch)
    return (reach,)


def backward(
    costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor, reach: Tensor, shares: Tensor
) -> tuple[Tensor, ...]:
    flow, rows = torch.zeros_like(reach), torch.arange(len(which), device=which.device)
    flow[rows, :, :, costs.segment.shape[1] - lengths] = shares
    sums = reach.new_zeros(costs.segment.shape), reach.new_zeros(*which.shape, costs.arc.shape[1])
    problem = _Problem(costs, graphs, lengths, which)
    path_gradients(tuple(which.shape), problem, *_sizes(costs), reach, flow, *sums)
    return gradients_from(costs, *sums)


@triton.jit
def _task(problem: _Problem) -> tuple[Value, Value, Value, Value]:
    """This program's utterance, its number among all programs, its graph, and that one's arcs."""
    utterance = tl.program_id(0).to(tl.int64)
    task = utterance * tl.num_programs(1) + tl.program_id(1)
    graph = tl.load(problem.which + task)
    return utterance, task, graph, tl.load(problem.graphs.arcs + graph)


@triton.jit
def _through(
    costs: PathCosts, before: Pointer, segment: Value, unit: Value, d: Value, live: Value
) -> Value:
    """The cost of the paths whose last segment lasts d + 1 frames, without the arc's own."""
    acoustic = tl.load(costs.scale) * tl.load(costs.segment + segment + d, live, 0.0)
    return tl.load(before + d, live, INF) + acoustic + (d + 1) * tl.load(costs.per_frame + unit)


@Kernel
def path_sums(
    problem: _Problem,
    frames: int,
    units: int,
    longest: int,
    width: int,
    nodes: int,
    reach: Pointer,
    by_arc: Pointer,
    least: Pointer,  # (programs, 2, nodes): frames take turns, so that one half can be cleared
    totals: Pointer,
    BLOCK: tl.constexpr,
) -> None:
    costs, graphs, times = problem.costs, problem.graphs, frames + longest
    utterance, task, graph, arcs = _task(problem)
    reach += task * nodes * times
    by_arc += task * width
    for t in range(tl.load(problem.lengths + utterance)):
        now, spare = (2 * task + t % 2) * nodes, (2 * task + 1 - t % 2) * nodes
        for start in range(0, arcs, BLOCK):
            arc = start + tl.arange(0, BLOCK)
            live, cell = arc < arcs, graph * width + arc
            unit = tl.load(graphs.unit + cell, live, 0)
            before = reach + tl.load(graphs.source + cell, live, 0) * times + frames - t
            segment = ((utterance * frames + t) * units + unit) * longest
            low, total = tl.full((BLOCK,), INF, tl.float64), tl.full((BLOCK,), 0, tl.float64)
            for d in range(tl.minimum(longest, t + 1)):
                cost = _through(costs, before, segment, unit, d, live)
                share = tl.where(cost < INF, tl.exp(-tl.abs(cost - low)), 0.0)
                total, low = (
                    tl.where(cost < low, total * share + 1, total + share),
                    tl.minimum(low, cost),
                )
            low += tl.load(costs.arc + cell, live, 0.0) - tl.log(total)
            tl.store(by_arc + arc, low, live)
            target = tl.load(graphs.target + cell, live, 0)
            tl.atomic_min(least + now + target, low, low < INF, sem="relaxed")
        tl.debug_barrier()  # each node has its least cost, before arcs are measured against it
        for start in range(0, arcs, BLOCK):
            arc = start + tl.arange(0, BLOCK)
            low = tl.load(by_arc + arc, arc < arcs, INF)
            target = now + tl.load(graphs.target + graph * width + arc, low < INF, 0)
            share = tl.exp(tl.load(least + target) - low)
            tl.atomic_add(totals + target, share, low < INF, sem="relaxed")
        tl.debug_barrier()  # each node has all its arcs' shares, before its total is read
        for start in range(0, nodes, BLOCK):
            node = start + tl.arange(0, BLOCK)
            live = node < nodes
            cost = tl.load(least + now + node, live) - tl.log(tl.load(totals + now + node, live))
            tl.store(reach + node.to(tl.int64) * times + frames - t - 1, cost, live)
            tl.store(least + spare + node, INF, live)
            tl.store(totals + spare + node, 0.0, live)
        tl.debug_barrier()  # this frame is in `reach` and the spare half is clear, for the next


@Kernel
def path_gradients(
    problem: _Problem,
    frames: int,
    units: int,
    longest: int,
    width: int,
    nodes: int,
    reach: Pointer,
    flow: Pointer,  # like `reach`: the gradient by each forward cost
    by_segment: Pointer,  # the programs of one utterance all add to it, and none reads it
    by_arc: Pointer,
    BLOCK: tl.constexpr,
) -> None:
    costs, graphs, times = problem.costs, problem.graphs, frames + longest
    utterance, task, graph, arcs = _task(problem)
    reach += task * nodes * times
    flow += task * nodes * times
    length = tl.load(problem.lengths + utterance)
    for back in range(length):
        t = length - 1 - back
        for start in range(0, arcs, BLOCK):
            arc = start + tl.arange(0, BLOCK)
            cell = graph * width + arc
            target = tl.load(graphs.target + cell, arc < arcs, 0) * times + frames - t - 1
            arriving = tl.load(flow + target, arc < arcs, 0.0)
            live = arriving != 0
            level = tl.load(reach + target, live, 0.0) - tl.load(costs.arc + cell, live, 0.0)
            unit = tl.load(graphs.unit + cell, live, 0)
            source = tl.load(graphs.source + cell, live, 0) * times + frames - t
            segment = ((utterance * frames + t) * units + unit) * longest
            total = tl.full((BLOCK,), 0, tl.float64)
            for d in range(tl.minimum(longest, t + 1)):
                share = tl.exp(level - _through(costs, reach + source, segment, unit, d, live))
                likely = share > _LEAST_SHARE
                tl.atomic_add(flow + source + d, arriving * share, likely, sem="relaxed")
                tl.atomic_add(by_segment + segment + d, arriving * share, likely, sem="relaxed")
                total += tl.where(likely, arriving * share, 0.0)
            tl.atomic_add(by_arc + task * width + arc, total, live, sem="relaxed")
        tl.debug_barrier()  # all has flowed into the frame before, which is read next
