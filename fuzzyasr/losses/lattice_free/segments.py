"""Forward-backward over the segments of a phone graph, each scored by g1 over its frames.

It gives the posterior of each likely segment. Those few are then scored again in torch, which
passes the gradient on to the network and to the operator.
"""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.losses.lattice_free.segments_numba import likely_segments
from fuzzyasr.search.operators.operator_tables import LEAST_COST, compile_operator
from fuzzyasr.utils.backend import Array, Backend
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts
from fuzzyasr.utils.gpu.transfer import uploaded

_Found = list[tuple[float, Array]]


class SegmentSums(NamedTuple):
    """The likely segments of a batch of chunks. A place counts through the flattened costs."""

    totals: Array  # (chunks,): -log of the sum over the paths; infinite if there is none
    chunk: Array
    first: Array  # the place of the first frame's cost
    loop: Array  # the place of the looping output at that frame
    frames: Array
    posterior: Array
    outputs: int

    def frame_posteriors(self, like: Tensor) -> Tensor:
        """(chunks, frames, outputs), like the costs: the posterior of each output at each frame."""
        segment = np.arange(len(self.frames)).repeat(self.frames)
        step = np.arange(len(segment)) - (self.frames.cumsum() - self.frames)[segment]
        arrays = self._places(segment, step), self.posterior[segment]
        places, weights = uploaded(tuple(map(torch.from_numpy, arrays)), like.device)
        return like.new_zeros(like.numel()).index_add_(0, places, weights.to(like)).view(like.shape)

    def expected_cost(self, costs: Tensor, g1: Operator) -> Tensor:
        """The sum of the segments' costs times their posteriors. It has the totals' gradient."""
        flat, sizes, groups = costs.flatten(), np.ceil(np.log2(self.frames)), []
        for size in np.unique(sizes):  # segments of like length together, which saves padding
            rows = np.flatnonzero(sizes == size)
            steps = np.minimum(np.arange(2 ** int(size)), self.frames[rows, None] - 1)
            arrays = self._places(rows[:, None], steps), self.frames[rows], self.posterior[rows]
            groups.append(tuple(map(torch.from_numpy, arrays)))
        total = flat[0].double() * 0
        for places, counts, weights in uploaded(tuple(groups), costs.device):
            values = flat.index_select(0, places.flatten()).view_as(places)
            terms = g1.phi(values.double().clamp_min(LEAST_COST))
            total = total + g1.of_terms(terms, counts) @ weights
        return total.to(costs)

    def _places(self, segment: Array, step: Array) -> Array:
        return np.where(step == 0, self.first[segment], self.loop[segment] + step * self.outputs)


def segment_sums(
    costs: Tensor,  # (chunks, frames, outputs)
    graphs: ChunkGraphs,
    g1: Operator,
    scale: float,
    beam: float,
    backend: Backend = "auto",
) -> SegmentSums:
    """A segment costs `scale` times g1 over its frames. The torch back end uses Numba's form.

    At each frame, only the segments within `beam` nats of the best go on.
    """
    fold, (_, frames, outputs) = compile_operator(g1), costs.shape
    problem, variant = (costs.detach(), graphs, fold, scale, beam), (fold.kind, beam)
    totals, parts = zip(
        *SEGMENTS.run(backend, costs.device, *problem, variant=variant), strict=True
    )
    chunk, rows = np.arange(len(parts)).repeat([*map(len, parts)]), np.concatenate(parts)
    start = (chunk * frames + rows["start"]) * outputs
    places, counts = (start + rows["first"], start + rows["loop"]), rows["frames"].astype(np.int64)
    return SegmentSums(np.array(totals), chunk, *places, counts, rows["weight"].copy(), outputs)


def _fused(costs: Tensor, graphs: ChunkGraphs, *settings: Any) -> _Found:
    from fuzzyasr.losses.lattice_free import segments_triton

    def work(some: slice) -> _Found:
        return segments_triton.likely_segments(costs[some], graphs.part(some), *settings)

    return list(chain(*in_parts(work, len(costs))))


def _compared(found: _Found) -> list[Any]:
    """The totals, and the posteriors summed by first output, by start and by length."""
    totals, parts = zip(*found, strict=True)
    rows = np.concatenate(parts)
    sums = (np.bincount(rows[k] % 1024, rows["weight"], 1024) for k in ("first", "start", "frames"))
    return [np.array(totals), *sums]


SEGMENTS: Forms[_Found] = Forms(
    "lattice-free segment sums", likely_segments, likely_segments, _fused, _compared
)
