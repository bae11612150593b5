"""The graphs and costs whose paths are summed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.segments import UnitGraph
from fuzzyasr.utils.backend import Array


class Graphs(NamedTuple):
    """`UnitGraph`s padded to one size. Padding has an infinite cost."""

    arcs: Tensor
    source: Tensor
    target: Tensor
    unit: Tensor
    word: Tensor
    lm_cost: Tensor
    final_cost: Tensor

    @classmethod
    def of(cls, graphs: Sequence[UnitGraph], device: torch.device) -> "Graphs":
        def padded(rows: Sequence[Array]) -> Tensor:
            filler = np.inf if rows[0].dtype.kind == "f" else 0
            size = max(map(len, rows))
            table = np.stack([np.append(row, np.full(size - len(row), filler)) for row in rows])
            return torch.as_tensor(table, device=device)

        arcs = torch.tensor([len(graph.source) for graph in graphs], device=device)
        return cls(arcs, *map(padded, zip(*graphs, strict=True)))


class PathCosts(NamedTuple):
    """A segment on an arc costs `scale * segment + duration * per_frame[unit] + arc`."""

    segment: Tensor  # (batch, last frame, unit, duration - 1)
    scale: Tensor  # ()
    per_frame: Tensor  # (units,)
    arc: Tensor  # (graphs, arcs)
    final: Tensor  # (graphs, nodes)


def unreached(costs: PathCosts, which: Tensor) -> Tensor:
    """`reach` at the start: (batch, k, nodes, frames + longest), each node's forward cost.

    Time runs backwards in it, from place `frames` for the start, so the starts of a frame's
    segments are one slice in order of duration.
    """
    _, frames, _, longest = costs.segment.shape
    reach = costs.final.new_full((*which.shape, costs.final.shape[1], frames + longest), torch.inf)
    reach[:, :, 0, frames] = 0.0
    return reach


def gradients_from(
    costs: PathCosts, by_segment: Tensor, by_arc: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """By the segments, the scale, `per_frame` and the arcs, from the weighted posteriors."""
    durations = torch.arange(1, by_segment.shape[3] + 1, device=by_segment.device)
    by_scale = (by_segment * costs.segment.nan_to_num(posinf=0.0)).sum((1, 2, 3))
    return by_segment * costs.scale, by_scale, (by_segment * durations).sum((1, 3)), by_arc
