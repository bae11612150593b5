"""Path sums, compiled for the CPU and parallel over utterances."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.losses.path_sums.problem import Graphs, PathCosts, unreached
from fuzzyasr.utils.backend import Array, as_array, as_arrays, in_parallel
from fuzzyasr.utils.compiling import compiled


def _arrays(costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor) -> tuple[Any, ...]:
    # The scale becomes an array of one.
    return as_arrays(costs), as_array(lengths), as_arrays(graphs), as_array(which)


def forward(costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor) -> Tensor:
    reach = unreached(costs, which).cpu()
    arrays = (*_arrays(costs, lengths, graphs, which), reach.numpy())
    in_parallel(lambda task: _forward(*divmod(task, which.shape[1]), *arrays), which.numel())
    return reach.to(which.device)


def backward(
    costs: PathCosts, lengths: Tensor, graphs: Graphs, which: Tensor, reach: Tensor, shares: Tensor
) -> tuple[Tensor, ...]:
    gradients = (
        torch.zeros_like(costs.segment, device="cpu"),
        torch.zeros(len(which), dtype=torch.float64),
        torch.zeros(len(which), len(costs.per_frame), dtype=torch.float64),
        torch.zeros(*which.shape, costs.arc.shape[1], dtype=torch.float64),
    )
    arrays = (*_arrays(costs, lengths, graphs, which), as_array(reach), as_array(shares))
    in_parallel(lambda b: _backward(b, *arrays, *(part.numpy() for part in gradients)), len(which))
    return tuple(part.to(which.device) for part in gradients)


@compiled(inline="always")
def _negligible(segment: Array) -> float:
    """How many nats below a sum a term is lost to the precision of the segment costs."""
    return 17.0 if segment.itemsize == 4 else 37.0


@compiled(nogil=True, fastmath={"nnan", "nsz", "reassoc", "contract"})
def _forward(
    b: int, k: int, costs: Any, lengths: Array, graphs: Any, which: Array, reaches: Array
) -> None:
    g, reach = which[b, k], reaches[b, k]
    _, frames, _, longest = costs.segment.shape
    segment, scale, margin = costs.segment[b], costs.scale[0], _negligible(costs.segment)
    source, target, unit, arc = graphs.source[g], graphs.target[g], graphs.unit[g], costs.arc[g]
    steps = costs.per_frame.reshape(-1, 1) * np.arange(1, longest + 1)
    through, lowest = np.empty((graphs.arcs[g], longest)), np.empty(graphs.arcs[g])
    best, total = np.empty(len(reach)), np.empty(len(reach))
    for t in range(lengths[b]):
        best[:], total[:] = np.inf, 0.0
        now = np.uint64(frames - t)
        for a in range(graphs.arcs[g]):
            low, u, n = np.inf, unit[a], source[a]
            for d in range(np.uint64(longest)):
                cost = reach[n, now + d] + scale * segment[t, u, d] + steps[u, d]
                through[a, d] = cost
                low = min(low, cost)
            lowest[a] = low + arc[a]
            best[target[a]] = min(best[target[a]], lowest[a])
        for a in range(graphs.arcs[g]):
            if lowest[a] < best[target[a]] + margin:
                level = best[target[a]] - arc[a]
                for d in range(longest):
                    if through[a, d] < level + margin:
                        total[target[a]] += np.exp(level - through[a, d])
        for n in range(len(reach)):
            if total[n] > 0:
                reach[n, frames - t - 1] = best[n] - np.log(total[n])


@compiled(nogil=True)
def _backward(
    b: int,
    costs: Any,
    lengths: Array,
    graphs: Any,
    which: Array,
    reach: Array,
    shares: Array,
    by_segment: Array,
    by_scale: Array,
    by_frame: Array,
    by_arc: Array,
) -> None:
    _, frames, _, longest = costs.segment.shape
    scale, least = costs.scale[0], np.exp(-_negligible(costs.segment))
    for k in range(which.shape[1]):
        g, weight = which[b, k], shares[b, k].sum()
        if weight == 0:
            continue
        flow = np.zeros((reach.shape[3], reach.shape[2]))
        flow[frames - lengths[b]] = shares[b, k] / weight
        for t in range(lengths[b] - 1, -1, -1):
            for a in range(graphs.arcs[g]):
                source, target, u = graphs.source[g, a], graphs.target[g, a], graphs.unit[g, a]
                arriving = flow[frames - t - 1, target]
                if arriving < least:
                    continue
                level = reach[b, k, target, frames - t - 1] - costs.arc[g, a]
                for d in range(longest):
                    segment = costs.segment[b, t, u, d]
                    cost = scale * segment + (d + 1) * costs.per_frame[u]
                    posterior = arriving * np.exp(
                        level - reach[b, k, source, frames - t + d] - cost
                    )
                    if posterior > least:
                        flow[frames - t + d, source] += posterior
                        by_segment[b, t, u, d] += weight * posterior * scale
                        by_scale[b] += weight * posterior * segment
                        by_frame[b, u] += weight * posterior * (d + 1)
                        by_arc[b, k, a] += weight * posterior
