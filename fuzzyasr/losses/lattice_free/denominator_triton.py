"""The product's denominator as a Triton kernel, in scaled float32. A program has one chunk."""

from typing import NamedTuple

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.utils.gpu.blocks_triton import spread
from fuzzyasr.utils.gpu.kernel_triton import Kernel, Pointer
from fuzzyasr.utils.gpu.transfer import uploaded


class _Graph(NamedTuple):
    outputs: Pointer
    source: Pointer
    target: Pointer
    initial: Pointer
    leaking: Pointer  # the probability of a jump into each state
    probability: Pointer


def graph_on(device: torch.device, graph: PhoneGraph) -> _Graph:
    wholes = (part.astype(np.int32, "C") for part in (graph.outputs, graph.source, graph.target))
    reals = graph.initial, graph.leak * graph.initial, graph.probability
    arrays = *wholes, *(part.astype(np.float32) for part in reals)
    return uploaded(_Graph(*map(torch.from_numpy, arrays)), device)


def sums_and_posteriors(graph: _Graph, costs: Tensor) -> tuple[Tensor, Tensor]:
    likelihoods, (chunks, frames, outputs) = (-costs.float()).exp().contiguous(), costs.shape
    posteriors, totals = torch.zeros_like(likelihoods), likelihoods.new_ones(chunks, frames + 1)
    mass, moved, ahead, onward = likelihoods.new_zeros(4, chunks, frames + 1, len(graph.initial))
    mass[:, 0] = graph.initial
    ahead[:, -1].fill_(1.0)
    sizes = frames, outputs, len(graph.initial), len(graph.target)
    denominator(
        (chunks,), graph, likelihoods, *sizes, mass, moved, ahead, onward, totals, posteriors
    )
    return -totals.log().sum(1).to(costs), posteriors.to(costs)


@Kernel
def denominator(
    graph: _Graph,
    likelihoods: Pointer,
    frames: int,
    outputs: int,
    states: int,
    arcs: int,
    mass: Pointer,  # (chunks, frames + 1, states): in each state before each frame, unscaled
    moved: Pointer,  # what of that mass the arcs bring to each state
    ahead: Pointer,  # the weight of all that follows, from within a state, leaks aside
    onward: Pointer,  # and on entering it
    totals: Pointer,
    posteriors: Pointer,
    BLOCK: tl.constexpr,
) -> None:
    chunk = tl.program_id(0).to(tl.int64)
    totals += chunk * (frames + 1)
    total = 1.0
    for t in range(frames):
        row, frame = (
            (chunk * (frames + 1) + t) * states,
            likelihoods + (chunk * frames + t) * outputs,
        )
        scale, sums = 1 / total, tl.full((BLOCK,), 0, tl.float32)
        for start in range(0, states, BLOCK):
            state = start + tl.arange(0, BLOCK)
            live = state < states
            staying = scale * tl.load(mass + row + state, live, 0.0)
            entering = scale * tl.load(moved + row + state, live, 0.0)
            entering = tl.where(
                t > 0, entering + tl.load(graph.leaking + state, live, 0.0), staying
            )
            new = entering * tl.load(frame + tl.load(graph.outputs + 2 * state, live, 0))
            new += staying * tl.load(frame + tl.load(graph.outputs + 2 * state + 1, live, 0))
            tl.store(mass + row + states + state, new, live)
            sums += new
        total = tl.sum(sums, 0)
        tl.store(totals + t + 1, total)
        tl.debug_barrier()  # the new masses are stored, before the arcs read them
        row += states
        spread(mass + row, moved + row, graph.source, graph.target, graph.probability, arcs, BLOCK)
        tl.debug_barrier()  # the arcs have added to `moved`, before the next frame reads it

    jumping = 0.0
    for back in range(frames):
        t = frames - 1 - back
        row, cells = (chunk * (frames + 1) + t) * states, (chunk * frames + t) * outputs
        scale, earlier = 1 / tl.load(totals + t + 1), 1 / tl.load(totals + t)
        sums = tl.full((BLOCK,), 0, tl.float32)
        for start in range(0, states, BLOCK):
            state = start + tl.arange(0, BLOCK)
            live = state < states
            first = cells + tl.load(graph.outputs + 2 * state, live, 0)
            loop = cells + tl.load(graph.outputs + 2 * state + 1, live, 0)
            future = scale * (tl.load(ahead + row + states + state, live, 0.0) + jumping)
            staying = future * tl.load(likelihoods + loop)
            entering = future * tl.load(likelihoods + first)
            tl.store(ahead + row + state, staying, live)
            tl.store(onward + row + state, entering, live)
            sums += tl.load(graph.leaking + state, live, 0.0) * entering
            stayed = earlier * tl.load(mass + row + state, live, 0.0) * staying
            entered = tl.load(mass + row + states + state, live, 0.0) * future - stayed
            # Atomic, since states share their outputs. Nothing here reads the sums.
            tl.atomic_add(posteriors + first, entered, live, sem="relaxed")
            tl.atomic_add(posteriors + loop, stayed, live, sem="relaxed")
        jumping = tl.sum(sums, 0)
        tl.debug_barrier()  # both rows are stored, before the arcs read one and add to the other
        spread(
            onward + row, ahead + row, graph.target, graph.source, graph.probability, arcs, BLOCK
        )
        tl.debug_barrier()  # the arcs have added to `ahead`, before the frame before reads it
