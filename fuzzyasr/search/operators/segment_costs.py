"""The exact cost, under g1, of every unit over every stretch of frames."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.search.operators.operator_tables import (
    LEAST_COST,
    Fold,
    close,
    compile_operator,
    join,
    phi,
)
from fuzzyasr.search.operators.segment_gradients import ScoredSegments
from fuzzyasr.utils.backend import Array, Backend, as_array, frame_mask, in_parallel, uses_numba
from fuzzyasr.utils.compiling import compiled


def segment_costs(
    frame_costs: Tensor,  # (batch, frames, outputs), -log p
    lengths: Tensor,  # (batch,)
    outputs: Tensor,  # (units, states)
    g1: Operator,
    max_frames: int,
    backend: Backend = "auto",
) -> Tensor:  # (batch, last frame, unit, duration - 1); infinite where there is no such segment
    """Take the best split over the unit's states in phi-space, then apply the inverse once.

    Differentiable in `frame_costs` and in the parameters of `g1`. The Triton back end uses
    the torch form, whose loop is over the durations and not the frames.
    """
    frame_costs = frame_costs.clamp_min(LEAST_COST)
    if uses_numba(backend, frame_costs.device):
        learnt = [parameter for parameter in g1.parameters() if parameter.requires_grad]
        return _Compiled.apply(frame_costs, lengths, outputs, g1, max_frames, *learnt)
    return _batched(frame_costs, lengths, outputs, g1, max_frames)


def chain_segment_costs(
    frame_costs: Tensor, outputs: Tensor, g1: Operator, max_frames: int
) -> Tensor:
    """As `segment_costs`, for units whose first state lasts one frame, and without masking."""
    first, rest = g1.phi(frame_costs.double().clamp_min(LEAST_COST))[:, :, outputs].unbind(-1)
    costs, total = frame_costs.new_full((*first.shape, max_frames), torch.inf), first
    for d in range(min(max_frames, first.shape[1])):
        total = g1.join(total[:, :-1], rest[:, d:]) if d else total
        costs[:, d:, :, d] = g1.close(total, total.new_tensor(d + 1))
    return costs


def _batched(
    frame_costs: Tensor, lengths: Tensor, outputs: Tensor, g1: Operator, max_frames: int
) -> Tensor:
    """Grows all segments by a frame at each step. Only finite totals are held, for autograd."""
    frames, states = frame_costs.shape[1], outputs.shape[1]
    terms = g1.phi(frame_costs.double())[:, :, outputs].unbind(-1)  # each (batch, frames, units)
    nothing = torch.full_like(terms[0], torch.inf)
    totals, columns = [terms[0]], []  # by state, for the segments that start at each frame
    for d in range(min(max_frames, frames)):
        if d:
            before = [totals[0], *map(torch.minimum, totals[1:], totals), totals[-1]][:states]
            totals = [
                g1.join(b[:, :-1], term[:, d:]) for b, term in zip(before, terms, strict=False)
            ]
        if len(totals) < states:
            columns.append(nothing)
        else:
            cost = g1.close(totals[-1], torch.full_like(totals[-1], d + 1))
            columns.append(torch.cat([nothing[:, :d], cost], 1))
    costs = torch.stack(columns + [nothing] * (max_frames - len(columns)), -1)
    return torch.where(frame_mask(lengths, frames)[..., None, None], costs, torch.inf).to(
        frame_costs
    )


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        frame_costs: Tensor,
        lengths: Tensor,
        outputs: Tensor,
        g1: Operator,
        max_frames: int,
        *learnt: Tensor,
    ) -> Tensor:
        fold, ctx.g1, ctx.learnt = compile_operator(g1), g1, learnt
        ctx.lengths, ctx.outputs = as_array(lengths), as_array(outputs)
        costs = torch.empty(
            *frame_costs.shape[:2], len(outputs), max_frames, dtype=frame_costs.dtype
        )
        source, target = as_array(frame_costs), costs.numpy()
        in_parallel(
            lambda b: _fill(fold, source[b], ctx.lengths[b], ctx.outputs, target[b]), len(costs)
        )
        ctx.save_for_backward(frame_costs, costs := costs.to(frame_costs.device))
        return costs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        frame_costs, costs = ctx.saved_tensors
        segments = ScoredSegments(
            ctx.g1, ctx.learnt, frame_costs.detach(), ctx.lengths, ctx.outputs
        )
        first, *others = segments.gradients(costs.detach(), gradient)
        return first, None, None, None, None, *others


@compiled(nogil=True)
def _fill(g1: Fold, frame_costs: Array, length: int, outputs: Array, costs: Array) -> None:
    for unit in range(len(outputs)):
        totals = np.empty((2, outputs.shape[1], costs.shape[2]))
        _fill_unit(g1, frame_costs, length, outputs[unit], totals, costs, unit)


@compiled(_nrt=False)
def _fill_unit(
    g1: Fold, frame_costs: Array, length: int, chain: Array, totals: Array, costs: Array, unit: int
) -> None:
    """`totals[state, d]` is over the d + 1 frames up to t, and exists if state <= d <= t."""
    longest, last = costs.shape[2], len(chain) - 1
    for t in range(len(costs)):
        old, new = totals[t & 1], totals[1 - (t & 1)]
        reach = np.uint64(min(longest, t + 1) if t < length else 0)
        for state in range(min(len(chain), int(np.int64(reach)))):
            term = phi(g1, np.float64(frame_costs[t, chain[state]]))
            stay, enter, grown = old[state], old[max(state - 1, 0)], new[state]
            grown[state] = join(g1, enter[state - 1], term) if state else term
            for d in range(np.uint64(state), reach - np.uint64(1)):
                grown[d + np.uint64(1)] = join(g1, min(stay[d], enter[d]), term)
        row, ended = costs[t, unit], new[last]
        for d in range(np.uint64(longest)):
            row[d] = np.inf
        for d in range(np.uint64(last), reach):
            row[d] = close(g1, ended[d], int(np.int64(d)) + 1)
