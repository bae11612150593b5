"""Lattice-free MMI: a chunk's aligned phones against all the paths of a phone graph."""

import math

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.losses.lattice_free.denominator import DenominatorSums
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.losses.lattice_free.numerator import NUMERATOR, Numerators
from fuzzyasr.losses.lattice_free.segments import SegmentSums, segment_sums
from fuzzyasr.utils.backend import Array, Backend
from fuzzyasr.utils.gpu.transfer import uploaded

_MOST_COST = 30.0  # of a frame, so that no likelihood is lost in float32


class LatticeFreeMMI:
    """-log P(phones | chunk), where a phone costs g1 over its frames.

    Under the product the denominator is exact, and the host never waits for the device. Under any
    other operator it is pruned, and the likely segments pass through the host.

    Args:
        graph: All phone sequences.
        backend: The form of the sums.
        beam: Of that pruning, in nats.
    """

    def __init__(self, graph: PhoneGraph, backend: Backend = "auto", beam: float = 14.0) -> None:
        self.graph, self.backend, self.beam = graph, backend, beam
        self._product_sums = DenominatorSums(graph, backend)
        self._rivals: dict[tuple[torch.device, int, int], ChunkGraphs] = {}

    def __call__(
        self,
        costs: Tensor,  # (chunks, frames, outputs), -log p
        numerators: Numerators,
        g1: Operator,
        scale: Tensor | None = None,  # of the acoustic costs
    ) -> tuple[Tensor, Tensor]:
        """The loss summed over the chunks, and the numerator's posteriors, shaped like `costs`.

        A chunk whose phones have no path, as under a nilpotent norm, adds nothing.
        """
        costs = costs.clamp_max(_MOST_COST)
        if type(g1) is Product:
            return self._under_product(costs if scale is None else scale * costs, numerators)
        return self._by_segments(costs, numerators, g1, scale)

    def _under_product(self, costs: Tensor, numerators: Numerators) -> tuple[Tensor, Tensor]:
        totals, posteriors = NUMERATOR.run(self.backend, costs.device, numerators, costs.detach())
        expected = costs.flatten() @ posteriors.flatten()
        spoken = _with_gradient_of(expected, (totals + numerators.lm_costs).sum())
        return spoken - self._product_sums(costs).sum(), posteriors

    def _by_segments(
        self, costs: Tensor, numerators: Numerators, g1: Operator, scale: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        factor, (chunks, frames, _) = 1.0 if scale is None else scale.item(), costs.shape
        if (key := (costs.device, chunks, frames)) not in self._rivals:
            rivals_graphs = ChunkGraphs.anywhere_in(self.graph, chunks, frames)
            self._rivals[key] = uploaded(rivals_graphs, costs.device)
        spoken = segment_sums(costs, numerators.graphs, g1, factor, math.inf, self.backend)
        rivals = segment_sums(costs, self._rivals[key], g1, factor, self.beam, self.backend)
        usable = np.isfinite(spoken.totals + rivals.totals)
        totals = [_total(_only(sums, usable), costs, g1, scale) for sums in (spoken, rivals)]
        lm_cost = (numerators.lm_costs * uploaded(torch.from_numpy(usable), costs.device)).sum()
        return totals[0] + lm_cost.to(costs.dtype) - totals[1], spoken.frame_posteriors(costs)


def _only(sums: SegmentSums, usable: Array) -> SegmentSums:
    return sums._replace(totals=sums.totals[usable], posterior=sums.posterior * usable[sums.chunk])


def _total(sums: SegmentSums, costs: Tensor, g1: Operator, scale: Tensor | None) -> Tensor:
    expected = sums.expected_cost(costs, g1) * (1.0 if scale is None else scale)
    return _with_gradient_of(expected, sums.totals.sum())


def _with_gradient_of(expected: Tensor, total: Tensor | float) -> Tensor:
    """-log of a sum over paths has the same gradient as the paths' expected cost."""
    return (expected - expected.detach() + total).to(expected.dtype)


def cross_entropy(costs: Tensor, posteriors: Tensor, log_prior: Tensor) -> Tensor:
    """Summed over the frames, of the posteriors under `log_prior` against the numerator's."""
    log_prior = log_prior.to(costs.dtype)
    chosen = costs.flatten() @ posteriors.flatten() - posteriors.sum((0, 1)) @ log_prior
    return chosen + (torch.exp(-costs) @ log_prior.exp()).log().sum()
