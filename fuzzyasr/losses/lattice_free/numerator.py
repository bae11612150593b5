"""The sum over the paths of each chunk's own phones, under the product."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.losses.lattice_free.segments import segment_sums
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts, joined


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


class Numerators(NamedTuple):
    """The supervisions of a batch, as tensors."""

    graphs: ChunkGraphs
    lm_costs: Tensor  # (chunks,)
    most_segments: int  # that any chunk can have, so that a kernel's buffer is never full

    @classmethod
    def of(cls, supervisions: Sequence[Supervision], tolerance: int) -> "Numerators":
        """`tolerance` is by how many frames a boundary may leave its alignment."""
        windows = np.stack([supervision.window(tolerance) for supervision in supervisions])
        graphs = ChunkGraphs.of([supervision.graph() for supervision in supervisions], windows)
        lm_costs = torch.tensor([s.lm_cost for s in supervisions], dtype=torch.float64)
        # A phone can start on either side of its boundary, and the first on either of its outputs.
        starts = max(2, min(2 * tolerance + 1, windows.shape[1]))
        return cls(graphs, lm_costs, starts * int(np.diff(windows).sum(1).max()))


def _compiled(numerators: Numerators, costs: Tensor) -> tuple[Tensor, Tensor]:
    sums = segment_sums(costs, numerators.graphs, Product(), 1.0, np.inf, "numba")
    return torch.as_tensor(sums.totals, device=costs.device), sums.frame_posteriors(costs)


def _fused(numerators: Numerators, costs: Tensor) -> tuple[Tensor, Tensor]:
    from fuzzyasr.losses.lattice_free.segments_triton import sums_and_posteriors

    def work(some: slice) -> tuple[Tensor, Tensor]:
        graphs = numerators.graphs.part(some)
        return sums_and_posteriors(costs[some], graphs, numerators.most_segments)

    totals, posteriors = joined(in_parts(work, len(costs)))
    return totals, posteriors


# Each chunk's -log of the total, and the posterior of each output at each frame.
NUMERATOR: Forms[tuple[Tensor, Tensor]] = Forms(
    "the lattice-free numerator", _compiled, _compiled, _fused, tuple
)
