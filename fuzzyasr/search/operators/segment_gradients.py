"""The gradient of the compiled segment costs, which follows each segment's best split."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.topology import Topology
from fuzzyasr.search.operators.operator_tables import Fold, best_split, compile_operator
from fuzzyasr.utils.backend import Array, as_array, in_parallel
from fuzzyasr.utils.compiling import compiled


class ScoredSegments(NamedTuple):
    """The arguments of `segment_costs`, with those of g1's parameters that learn."""

    g1: Operator
    learnt: Sequence[Tensor]
    frame_costs: Tensor
    lengths: Array
    outputs: Array

    @torch.enable_grad()
    def gradients(self, costs: Tensor, upstream: Tensor) -> list[Any]:
        """Of the frame costs, and then of each parameter. What rounding would lose is left out."""
        least = 10 * torch.finfo(upstream.dtype).eps * float(max(upstream.max(), -upstream.min()))
        inputs, joining = self.frame_costs.detach().requires_grad_(), self.g1.joining
        if joining.sharpness is None and not (joining.mean or joining.ordinal):
            total = self._through_sums(inputs, costs, upstream, least)
        else:
            total = self._one_by_one(inputs, upstream, least)
        return list(torch.autograd.grad(total, (inputs, *self.learnt), allow_unused=True))

    def _through_sums(
        self, inputs: Tensor, costs: Tensor, upstream: Tensor, least: float
    ) -> Tensor:
        """A number with the same gradients. Segments that overlap share one pass backwards."""
        g1, chosen = (
            self.g1,
            ((upstream.abs() > least) & (costs < torch.inf)).flatten().nonzero()[:, 0],
        )
        totals = g1.phi(costs.flatten()[chosen].double()).detach().requires_grad_()
        through_inverse = g1.inverse(totals) @ upstream.flatten()[chosen].double()
        by_total = torch.zeros_like(upstream, memory_format=torch.contiguous_format)
        slopes = torch.autograd.grad(through_inverse, totals, retain_graph=True)[0]
        by_total.view(-1)[chosen] = slopes.to(by_total)
        terms, weights = as_array(g1.phi(inputs.detach().double())), as_array(by_total)
        shares = np.zeros_like(terms)
        in_parallel(
            lambda b: _share(terms[b, : self.lengths[b]], self.outputs, weights[b], shares[b]),
            len(terms),
        )
        by_term = torch.from_numpy(shares).to(inputs.device)
        return through_inverse + g1.phi(inputs[used := by_term != 0].double()) @ by_term[used]

    def _one_by_one(self, inputs: Tensor, upstream: Tensor, least: float) -> Tensor:
        """The same for any other operator, with each segment computed again in torch."""
        arrays = as_array(inputs), self.lengths, self.outputs, as_array(upstream)
        splits = _splits(compile_operator(self.g1), *arrays, least)
        places, counts, weights = (torch.from_numpy(part).to(inputs.device) for part in splits)
        used = torch.zeros(inputs.numel(), dtype=torch.bool, device=inputs.device)
        used[places] = True
        terms = self.g1.phi(inputs.flatten()[used].double())
        terms = terms.index_select(0, (used.cumsum(0) - 1)[places.flatten()]).view_as(places)
        return self.g1.of_terms(terms, counts) @ weights


@compiled(nogil=True)
def _share(terms: Array, outputs: Array, weights: Array, shares: Array) -> None:
    """Add each segment's weight to the terms on its best split, in one utterance."""
    frames, states, longest = len(terms), outputs.shape[1], weights.shape[2]
    totals, flow = np.empty((longest, states)), np.zeros((longest, states))
    for unit, chain in enumerate(outputs):
        for start in range(frames):
            reach = min(longest, frames - start)
            while reach and weights[start + reach - 1, unit, reach - 1] == 0:
                reach -= 1
            for d in range(reach):
                for state in range(min(d + 1, states)):
                    before = totals[d - 1, _source(totals, d, state)] if d else 0.0
                    totals[d, state] = before + terms[start + d, chain[state]]
            for d in range(reach - 1, -1, -1):
                flow[d, -1] += weights[start + d, unit, d] if d + 1 >= states else 0.0
                for state in range(min(d + 1, states)):
                    shares[start + d, chain[state]] += flow[d, state]
                    if d:
                        flow[d - 1, _source(totals, d, state)] += flow[d, state]
                    flow[d, state] = 0.0


@compiled(inline="always")
def _source(totals: Array, d: int, state: int) -> int:
    """The state at the frame before, on the best way to this one."""
    enters = state > 0 and (state == d or totals[d - 1, state - 1] < totals[d - 1, state])
    return state - 1 if enters else state


@compiled()
def _splits(
    g1: Fold, frame_costs: Array, lengths: Array, outputs: Array, gradient: Array, least: float
) -> tuple[Array, Array, Array]:
    """For each segment with a gradient: its frames' places in the flat costs, and their number."""
    _, frames, units, longest = gradient.shape
    flat, topology = gradient.ravel(), Topology(outputs.shape[1], True, False, False)
    chosen = [i for i in range(len(flat)) if abs(flat[i]) > least]
    places = np.empty((len(chosen), longest), np.int64)
    counts, weights = np.empty(len(chosen), np.int64), np.empty(len(chosen))
    filled = 0
    for i in chosen:
        row, count = i // longest, i % longest + 1
        b, last, unit = row // (frames * units), row // units % frames, row % units
        first = last - count + 1
        if first >= 0 and last < lengths[b] and count >= outputs.shape[1]:
            path = best_split(g1, frame_costs[b, first : last + 1], outputs[unit], topology)
            for d in range(longest):
                step = min(d, count - 1)
                places[filled, d] = (b * frames + first + step) * frame_costs.shape[2] + outputs[
                    unit, path[step]
                ]
            counts[filled], weights[filled] = count, flat[i]
            filled += 1
    return places[:filled], counts[:filled], weights[:filled]
