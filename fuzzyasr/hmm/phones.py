"""Phone HMMs, strung together along each transcript."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.backend import Array, Backend
from fuzzyasr.fuzzy.memberships import Membership
from fuzzyasr.graph.segments import UnitGraph
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import inference
from fuzzyasr.hmm.gaussian import GaussianMixture, Statistics
from fuzzyasr.hmm.trellis import Sequences, Trellis


class Alignment(NamedTuple):
    """For each frame, the arc of the transcript's graph and the state within its unit."""

    arc: Array
    state: Array


class PhoneHMM(nn.Module):
    """Left-to-right units. State j has two moves: 2j enters it, and 2j + 1 stays in it."""

    stay: Tensor  # (states,): the probability of the self-loop

    def __init__(self, units: Units, emissions: GaussianMixture, stay: Tensor) -> None:
        super().__init__()
        self.units, self.emissions = units, emissions
        self.register_buffer("stay", stay.double())

    @classmethod
    def flat(cls, units: Units, mean: Tensor, variance: Tensor) -> "PhoneHMM":
        """Every state starts as the whole corpus's Gaussian."""
        states = units.output_count
        emissions = GaussianMixture(
            torch.ones(states, 1), mean.expand(states, 1, -1), variance.expand(states, 1, -1)
        )
        return cls(units, emissions, torch.full((states,), 0.75))

    def statistics(
        self,
        frames: Tensor,  # (frames, dimensions): the utterances end to end
        lengths: Tensor,
        graphs: Sequence[UnitGraph],
        membership: Membership,
        backend: Backend = "auto",
    ) -> Statistics:
        """The fuzzy E-step: Tran and Wagner, eq. 11 for the moves and eq. 15 for the mixtures."""
        components = self.emissions.log_components(frames)
        log_emit = components.logsumexp(0)
        found = inference.posteriors(
            self._trellis(graphs), _sequences(log_emit, lengths), 2 * len(self.stay), backend
        )
        distances = (log_emit - found.log_states.T) - components
        weights = membership.weights(distances.flatten(0, 1)).view_as(components)
        return self.emissions.statistics(frames, weights) | {
            "moves": membership.weights(-found.log_moves.T).sum(1).double(),
            "log_likelihood": found.log_likelihood.sum(),
        }

    def update(self, statistics: Statistics, floor: float, variance_floor: Tensor) -> None:
        self.emissions.update(statistics, floor, variance_floor)
        entered, stayed = statistics["moves"].view(-1, 2).T  # each entry is matched by one exit
        stay = torch.where(entered + stayed > 0, stayed / (entered + stayed), self.stay)
        self.stay = stay.clamp(floor, 1 - floor)

    def align(
        self,
        frames: Tensor,
        lengths: Tensor,
        graphs: Sequence[UnitGraph],
        backend: Backend = "auto",
    ) -> list[Alignment]:
        log_emit = self.emissions.log_components(frames).logsumexp(0)
        paths = inference.best_paths(self._trellis(graphs), _sequences(log_emit, lengths), backend)
        return [
            Alignment(*np.divmod(nodes.numpy(), self.units.states))
            for nodes in paths.node.cpu().split(lengths.tolist())
        ]

    def _trellis(self, graphs: Sequence[UnitGraph]) -> Trellis:
        stay = self.stay.cpu().numpy()
        with np.errstate(divide="ignore"):
            log_stay, log_leave = np.log(stay), np.log1p(-stay)
        rows = [_expand(graph, self.units, log_stay, log_leave) for graph in graphs]
        return Trellis(*(_stack(column).to(self.stay.device) for column in zip(*rows, strict=True)))


def _sequences(log_emit: Tensor, lengths: Tensor) -> Sequences:
    return Sequences(log_emit.T, lengths, torch.arange(len(lengths), device=log_emit.device))


def _expand(graph: UnitGraph, units: Units, log_stay: Array, log_leave: Array) -> tuple[Array, ...]:
    """One graph's row of each field of a `Trellis`: every arc becomes a chain of nodes."""
    state = units.outputs[graph.unit].flatten()
    node = np.arange(len(state)).reshape(-1, units.states)
    before, after = np.nonzero(graph.target[:, None] == graph.source)
    leaving = np.concatenate([node[:, :-1].flatten(), node[before, -1]])
    entering = np.concatenate([node[:, 1:].flatten(), node[after, 0]])
    log_start, log_final = np.full((2, len(state)), -np.inf)
    log_start[node[graph.source == 0, 0]] = 0.0
    ends = node[np.isfinite(graph.final_cost[graph.target]), -1]
    log_final[ends] = log_leave[state[ends]]
    return (
        np.array(len(state)),
        state,
        log_start,
        2 * state,
        log_final,
        np.array(len(state) + len(leaving)),
        np.concatenate([node.flatten(), leaving]),
        np.concatenate([node.flatten(), entering]),
        np.concatenate([log_stay[state], log_leave[state[leaving]]]),
        np.concatenate([2 * state + 1, 2 * state[entering]]),
    )


def _stack(rows: Sequence[Array]) -> Tensor:
    tensors = [torch.from_numpy(row) for row in rows]
    if rows[0].ndim == 0:
        return torch.stack(tensors)
    padding = -torch.inf if tensors[0].is_floating_point() else 0
    return nn.utils.rnn.pad_sequence(tensors, batch_first=True, padding_value=padding)
