"""Path sums as a function that autograd can differentiate."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.losses.path_sums import sums_numba, sums_torch
from fuzzyasr.losses.path_sums.problem import Graphs, PathCosts
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts, joined


def _fused(function: str) -> Callable[..., list[Tensor]]:
    def run(costs: PathCosts, lengths: Tensor, graphs: Graphs, *by_utterance: Tensor) -> Any:
        from fuzzyasr.losses.path_sums import sums_triton

        def work(some: slice) -> Any:
            part_costs = PathCosts(
                costs.segment[some].contiguous(), *(c.contiguous() for c in costs[1:])
            )
            rest = (part[some].contiguous() for part in by_utterance)
            return getattr(sums_triton, function)(
                part_costs, lengths[some].to(part_costs.arc.device), graphs, *rest
            )

        return joined(in_parts(work, len(lengths)))

    return run


def _in_float64(form: Callable[..., Any]) -> Callable[..., Any]:
    """Numba drops what the segment costs' precision would lose, and a long utterance adds it up."""
    return lambda costs, *rest: form(costs._replace(segment=costs.segment.double()), *rest)


FORWARD: Forms[Tensor] = Forms(
    "path sums",
    sums_numba.forward,
    sums_torch.forward,
    lambda *arguments: _fused("forward")(*arguments)[0],
    lambda reach: [reach],
    _in_float64(sums_numba.forward),
)
BACKWARD: Forms[Any] = Forms(
    "the gradient of path sums",
    sums_numba.backward,
    sums_torch.backward,
    _fused("backward"),
    tuple,
    _in_float64(sums_numba.backward),
)


def path_sums(
    costs: PathCosts,
    lengths: Tensor,  # (batch,)
    graphs: Graphs,
    which: Tensor,  # (batch, k): the graphs to sum over for each utterance
    backend: Backend = "auto",
) -> Tensor:  # (batch, k); infinite where there is no path
    return _PathSums.apply(lengths, graphs, which, backend, *costs)


class _PathSums(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, lengths: Tensor, graphs: Graphs, which: Tensor, backend: Backend, *parts: Tensor
    ) -> Tensor:
        costs = PathCosts(parts[0], *(part.double() for part in parts[1:]))
        ctx.problem, ctx.backend = (costs, lengths, graphs, which), backend
        ctx.dtypes = [part.dtype for part in parts]
        ctx.reach = FORWARD.run(backend, which.device, *ctx.problem)
        batch = torch.arange(len(lengths), device=which.device)
        ctx.ends = ctx.reach[batch, :, :, costs.segment.shape[1] - lengths] + costs.final[which]
        return -(-ctx.ends).logsumexp(-1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        costs, _, _, which = ctx.problem
        shares = (-ctx.ends).softmax(-1).nan_to_num(0.0) * upstream[..., None]
        segment, scale, per_frame, arc = BACKWARD.run(
            ctx.backend, which.device, *ctx.problem, ctx.reach, shares
        )
        arc = torch.zeros_like(costs.arc).index_add(0, which.flatten(), arc.flatten(0, 1))
        final = torch.zeros_like(costs.final).index_add(0, which.flatten(), shares.flatten(0, 1))
        gradients = (segment, scale.sum(), per_frame.sum(0), arc, final)
        return None, None, None, None, *map(Tensor.to, gradients, ctx.dtypes)
