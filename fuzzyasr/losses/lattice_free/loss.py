"""Lattice-free MMI: a chunk's aligned phones against all the paths of a phone graph."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.losses.lattice_free.denominator import DenominatorSums
from fuzzyasr.losses.lattice_free.segments import SegmentSums, segment_sums
from fuzzyasr.utils.backend import Array, Backend

_MOST_COST = 30.0  # of a frame, so that no likelihood is lost in float32


class Supervision(NamedTuple):
    """The phones of one chunk, as they were aligned."""

    outputs: Array  # (phones, 2)
    phone: Array  # (frames,): the place of each frame's phone. It rises from 0 by steps of 1.
    lm_cost: float  # of those phones in the denominator

    def graph(self) -> PhoneGraph:
        count = len(self.outputs)
        first_arc, initial = np.arange(count + 1).clip(max=count - 1), np.eye(1, count)[0]
        return PhoneGraph(
            self.outputs, initial, first_arc, np.arange(1, count), np.ones(count - 1), 0.0
        )

    def window(self, tolerance: int) -> Array:
        """(frames, 2): the range of phones at each frame, if a boundary may move so far."""
        frames = np.arange(len(self.phone))[:, None] + np.array([-tolerance, tolerance])
        window = self.phone[frames.clip(0, len(self.phone) - 1)] + np.array([0, 1])
        window[-1, 0] = self.phone[-1]
        return window


class LatticeFreeMMI:
    """-log P(phones | chunk), where a phone costs g1 over its frames.

    Under the product the denominator is exact. Under any other operator it is pruned.

    Args:
        graph: All phone sequences.
        tolerance: By how many frames a boundary may leave its alignment.
        backend: The form of the sums.
        beam: Of that pruning, in nats.
    """

    def __init__(
        self, graph: PhoneGraph, tolerance: int, backend: Backend = "auto", beam: float = 14.0
    ) -> None:
        self.graph, self.tolerance, self.backend, self.beam = graph, tolerance, backend, beam
        self._product_sums = DenominatorSums(graph, backend)

    def __call__(
        self,
        costs: Tensor,  # (chunks, frames, outputs), -log p
        supervisions: list[Supervision],
        g1: Operator,
        scale: Tensor | None = None,  # of the acoustic costs
    ) -> tuple[Tensor, SegmentSums]:
        """The loss summed over the chunks, and the posteriors of the numerator's segments.

        A chunk whose phones have no path, as under a nilpotent norm, adds nothing.
        """
        costs, factor = costs.clamp_max(_MOST_COST), 1.0 if scale is None else scale.item()
        graphs = [supervision.graph() for supervision in supervisions]
        windows = np.stack([supervision.window(self.tolerance) for supervision in supervisions])
        spoken = segment_sums(costs, graphs, windows, g1, factor, math.inf, self.backend)
        lm_costs = np.array([supervision.lm_cost for supervision in supervisions])
        if type(g1) is Product:
            everything = self._product_sums(costs if scale is None else scale * costs).sum()
            return _total(spoken, costs, g1, scale) + lm_costs.sum() - everything, spoken
        windows[:] = 0, len(self.graph.initial)
        graphs = [self.graph] * len(costs)
        rivals = segment_sums(costs, graphs, windows, g1, factor, self.beam, self.backend)
        usable = np.isfinite(spoken.totals + rivals.totals)
        totals = [_total(_only(sums, usable), costs, g1, scale) for sums in (spoken, rivals)]
        return totals[0] + lm_costs[usable].sum() - totals[1], spoken


def _only(sums: SegmentSums, usable: Array) -> SegmentSums:
    return sums._replace(totals=sums.totals[usable], posterior=sums.posterior * usable[sums.chunk])


def _total(sums: SegmentSums, costs: Tensor, g1: Operator, scale: Tensor | None) -> Tensor:
    """The sum of the totals, with the gradient of the expected cost, which is the same."""
    expected = sums.expected_cost(costs, g1) * (1.0 if scale is None else scale)
    return expected - expected.detach() + sums.totals.sum()


def cross_entropy(costs: Tensor, spoken: SegmentSums, log_prior: Tensor) -> Tensor:
    """Summed over the frames, of the posteriors under `log_prior` against the numerator's."""
    places, weights = spoken.frame_posteriors(costs)
    chosen = costs.flatten().index_select(0, places) - log_prior[places % len(log_prior)]
    return chosen @ weights + (torch.exp(-costs) @ log_prior.exp()).log().sum()
