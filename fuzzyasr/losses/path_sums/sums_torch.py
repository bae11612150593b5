"""Path sums in plain torch: the readable reference."""

import torch
from torch import Tensor

from fuzzyasr.hmm.kernels.trellis import scatter_logsumexp
from fuzzyasr.losses.path_sums.problem import Graphs, PathCosts, gradients_from, unreached


def _through_arcs(costs: PathCosts, graphs: Graphs, which: Tensor, reach: Tensor, t: int) -> Tensor:
    """(batch, k, arcs, duration): the paths through the segments that end with frame t."""
    batch, frames, _, longest = costs.segment.shape
    unit = graphs.unit[which]
    rows = torch.arange(batch, device=which.device)[:, None, None]
    durations = torch.arange(1, longest + 1, device=which.device)
    segment = costs.segment[:, t][rows, unit].double()
    source = graphs.source[which][..., None].expand_as(segment)
    before = reach[..., frames - t : frames - t + longest].gather(2, source)
    step = costs.per_frame[unit][..., None] * durations + costs.arc[which][..., None]
    return before + costs.scale * segment + step


def forward(costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor) -> Tensor:
    reach, frames = unreached(costs, which), costs.segment.shape[1]
    for t in range(frames):
        log_arcs = (-_through_arcs(costs, graphs, which, reach, t)).logsumexp(-1)
        reach[..., frames - t - 1] = -scatter_logsumexp(
            log_arcs, graphs.target[which], reach.shape[2]
        )
    return reach


def backward(
    costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor, reach: Tensor, shares: Tensor
) -> tuple[Tensor, ...]:
    batch, frames, _, longest = costs.segment.shape
    flow = torch.zeros_like(reach)
    flow[torch.arange(batch, device=which.device), :, :, frames - lengths] = shares
    by_segment = reach.new_zeros(costs.segment.shape)
    by_arc, target = torch.zeros_like(costs.arc[which]), graphs.target[which]
    for t in reversed(range(frames)):
        through = _through_arcs(costs, graphs, which, reach, t)
        share = (reach[..., frames - t - 1].gather(2, target)[..., None] - through).exp()
        posterior = share.nan_to_num(0.0) * flow[..., frames - t - 1].gather(2, target)[..., None]
        source, unit = (x[which][..., None].expand_as(share) for x in (graphs.source, graphs.unit))
        flow[..., frames - t : frames - t + longest].scatter_add_(2, source, posterior)
        by_segment[:, t].scatter_add_(1, unit.flatten(1, 2), posterior.flatten(1, 2))
        by_arc += posterior.sum(-1)
    return gradients_from(costs, by_segment, by_arc)
