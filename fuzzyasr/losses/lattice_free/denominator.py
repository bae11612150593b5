"""The sum over all paths of a phone graph under the product, for chunks of equal length."""

from typing import Any

import torch
from torch import Tensor

from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.losses.lattice_free import denominator_numba
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts, joined


class DenominatorSums:
    """Maps costs (chunks, frames, outputs) to -log of the total over each chunk's paths."""

    def __init__(self, graph: PhoneGraph, backend: Backend = "auto") -> None:
        self.graph, self.backend = graph, backend
        self.tables = denominator_numba.tables_of(graph)
        self.on_device: dict[torch.device, Any] = {}

    def __call__(self, costs: Tensor) -> Tensor:
        return _Sums.apply(costs, self)


class _Sums(torch.autograd.Function):
    """The gradient by a cost is the posterior probability of its output at its frame."""

    @staticmethod
    def forward(ctx: Any, costs: Tensor, sums: DenominatorSums) -> Tensor:
        totals, ctx.posteriors = DENOMINATOR.run(sums.backend, costs.device, sums, costs.detach())
        return totals

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        return ctx.posteriors * upstream[:, None, None], None


@torch.inference_mode(False)
@torch.enable_grad()
def _reference(sums: DenominatorSums, costs: Tensor) -> tuple[Tensor, Tensor]:
    """The forward algorithm in scaled probabilities. Autograd gives the backward pass."""
    graph, costs = sums.graph, costs.clone().requires_grad_()
    first, loop = torch.as_tensor(graph.outputs, device=costs.device).T
    source, target = (torch.as_tensor(x, device=costs.device) for x in (graph.source, graph.target))
    initial, odds = (
        torch.as_tensor(x).to(costs)[:, None] for x in (graph.initial, graph.probability)
    )
    mass, entering, totals = initial, initial, []
    for likelihoods in (-costs).exp().permute(1, 2, 0):
        mass = entering * likelihoods[first] + mass * likelihoods[loop]
        totals.append(mass.sum(0))
        mass = mass / totals[-1]
        entering = (graph.leak * initial).expand_as(mass).index_add(0, target, odds * mass[source])
    total = -torch.stack(totals).log().sum(0)
    return total.detach(), torch.autograd.grad(total.sum(), costs)[0]


def _fused(sums: DenominatorSums, costs: Tensor) -> Any:
    from fuzzyasr.losses.lattice_free.denominator_triton import graph_on, sums_and_posteriors

    if costs.device not in sums.on_device:
        sums.on_device[costs.device] = graph_on(costs.device, sums.graph)
    graph = sums.on_device[costs.device]
    return joined(in_parts(lambda some: sums_and_posteriors(graph, costs[some]), len(costs)))


DENOMINATOR: Forms[tuple[Tensor, Tensor]] = Forms(
    "the lattice-free denominator",
    lambda sums, costs: denominator_numba.sums_and_posteriors(sums.tables, costs),
    _reference,
    _fused,
    tuple,
)
