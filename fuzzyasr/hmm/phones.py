"""Phone HMMs, strung together along each transcript."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.graph.segments import UnitGraph, matches
from fuzzyasr.graph.tree import offsets
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.hmm import em
from fuzzyasr.hmm.emissions import Emissions
from fuzzyasr.hmm.gaussian import GaussianMixture
from fuzzyasr.hmm.kernels import inference
from fuzzyasr.hmm.kernels.pruned_numba import Graph
from fuzzyasr.hmm.kernels.trellis import Trellis
from fuzzyasr.hmm.parameters import Statistics, reestimate
from fuzzyasr.hmm.pruned import PrunedBatch
from fuzzyasr.hmm.topology import left_to_right
from fuzzyasr.utils.backend import Array, Backend, as_array
from fuzzyasr.utils.gpu.transfer import uploaded

BYTES_A_SCORE = 32  # of one Gaussian at one frame, with its posterior and its membership


class Alignment(NamedTuple):
    """For each frame, the arc of the transcript's graph and the state within its unit."""

    arc: Array
    state: Array


class Speech(NamedTuple):
    frames: Tensor  # the utterances' observations, end to end
    lengths: Tensor  # on the CPU
    graphs: Sequence[UnitGraph]
    pauses: Array | None = None  # (frames,): true where a frame must be silence


class PhoneHMM(nn.Module):
    """A unit is entered at its first state and left from its last.

    A unit's moves are the transitions within it, and then its entry. Each entry is matched by one
    exit, so the count of entries serves as that of exits. All units of a phone share its moves.

    `beam` prunes the trellis, in nats, wherever the model `can_prune`. Each frame of silence gains
    `silence_boost` nats, since the last state of a word would otherwise learn its fading echo.
    """

    transitions: Tensor  # (1 + phones, states, states + 1); the last column is the exit

    def __init__(
        self,
        units: Units,
        emissions: Emissions,
        skip: bool = False,
        backend: Backend = "auto",
        beam: float | None = None,
        silence_boost: float = 0.0,
    ) -> None:
        super().__init__()
        self.units, self.emissions, self.backend, self.beam = units, emissions, backend, beam
        self.silence_boost = silence_boost
        odds = left_to_right(units.states + 1, skip)[1][:-1]
        odds[:-1, -1] = 0
        self._rows, self._columns = np.nonzero(odds.numpy())  # the exit comes last
        odds = odds / odds.sum(1, keepdim=True)
        self.register_buffer("transitions", odds.repeat(1 + len(units.phones), 1, 1))

    @property
    def can_prune(self) -> bool:
        """Pruning is Numba's, on the host. The kernels for CUDA visit every node."""
        diagonal = isinstance(self.emissions, GaussianMixture) and not self.emissions.full
        programs = inference.POSTERIORS, inference.COUNTS
        forms = {program.form(self.backend, self.transitions.device) for program in programs}
        return diagonal and "numba" in forms

    def bytes_a_frame(self, graph: UnitGraph) -> int:
        """About the most memory that an unpruned E-step takes in a batch with this graph."""
        nodes, arcs = self.units.states * len(graph.unit), len(self._rows) * len(graph.unit)
        arcs += len(matches(graph.target, graph.source)[0])
        moves = len(self.transitions) * len(self._rows)
        return 72 * nodes + 48 * (arcs + moves) + BYTES_A_SCORE * self.emissions.values_per_frame

    def statistics(self, speech: Speech, rule: em.Rule) -> Statistics:
        phones = len(self.transitions)
        if pruned := self._pruned(speech):
            statistics = pruned.statistics(rule, phones * len(self._rows))
            statistics = {key: sums.to(speech.frames.device) for key, sums in statistics.items()}
            retried = torch.tensor(len(pruned.retried))
            return statistics | {"frames": speech.lengths.sum(), "retried": retried}
        trellis, batch = self._prepare(speech)
        # Only discrete emissions read a move's state, and their units have no context.
        move_state = self.units.outputs[:phones, self._columns % self.units.states].flatten()
        totals, (weights,) = em.e_step(
            trellis,
            torch.as_tensor(move_state, device=batch.graph.device),
            batch,
            [rule],
            self.backend,
        )
        statistics = em.statistics(self.emissions, batch.scores[0], weights)
        return statistics | {"log_likelihood": totals.sum(), "frames": speech.lengths.sum()}

    def log_evidence(self, speech: Speech) -> Tensor:
        if pruned := self._pruned(speech):
            return pruned.log_evidence()
        trellis, batch = self._prepare(speech)
        return inference.evidence(trellis, batch.sequences, self.backend)[1]

    def update(self, statistics: Statistics, floor: float, variance_floor: Tensor) -> None:
        self.emissions.update(statistics, floor, variance_floor)
        counts, allowed = torch.zeros_like(self.transitions), torch.zeros_like(self.transitions[0])
        counts[:, self._rows, self._columns] = statistics["moves"].view(len(counts), -1)
        allowed[self._rows, self._columns] = 1
        self.transitions = reestimate(counts, self.transitions, floor, allowed)

    def align(self, speech: Speech) -> list[Alignment]:
        if pruned := self._pruned(speech):
            paths = pruned.best_paths()
        else:
            trellis, batch = self._prepare(speech)
            nodes = inference.best_paths(trellis, batch.sequences, self.backend).node
            paths = [path.numpy() for path in nodes.cpu().split(speech.lengths.tolist())]
        return [Alignment(*np.divmod(path, self.units.states)) for path in paths]

    def _pruned(self, speech: Speech) -> PrunedBatch | None:
        if self.beam is None or not self.can_prune:
            return None
        assert isinstance(self.emissions, GaussianMixture)
        graphs = [_by_source(row) for row in self._trellis_rows(speech)]
        forced = np.full(len(speech.frames), -1)
        if speech.pauses is not None:
            forced[speech.pauses] = SILENCE
        return PrunedBatch(self.emissions, speech.frames, speech.lengths, graphs, forced, self.beam)

    def _trellis_rows(self, speech: Speech) -> list[tuple[Array, ...]]:
        log_moves = as_array(self.transitions.log())[:, self._rows, self._columns]
        log_moves[SILENCE] += self.silence_boost  # every frame ends in one move
        return [self._expand(graph, log_moves) for graph in speech.graphs]

    def _prepare(self, speech: Speech) -> tuple[Trellis, em.Batch]:
        device, count = self.transitions.device, len(speech.graphs)
        rows = self._trellis_rows(speech)
        trellis = uploaded(Trellis(*map(_stack, zip(*rows, strict=True))), device)
        scores, graph = self.emissions.score(speech.frames), torch.arange(count, device=device)
        if speech.pauses is not None:
            pauses = torch.as_tensor(speech.pauses, device=device)
            scores.log_emit[SILENCE + 1 :].masked_fill_(pauses, -torch.inf)
        return trellis, em.Batch([scores], [count], speech.lengths, graph)

    def _expand(self, graph: UnitGraph, log_moves: Array) -> tuple[Array, ...]:
        """One graph's row of each field of a `Trellis`: every arc becomes its unit's states."""
        states, per_unit = self.units.states, len(self._rows)
        first = states * np.arange(len(graph.unit))
        phone = self.units.monophones[graph.unit]
        move, log_move = per_unit * phone[:, None] + np.arange(per_unit), log_moves[phone]
        before, after = matches(graph.target, graph.source)
        log_start, log_final = np.full((2, len(first), states), -np.inf)
        log_start[graph.source == 0, 0] = 0.0
        ends = np.isfinite(graph.final_cost[graph.target])
        log_final[ends, -1] = log_move[ends, -1]
        return (
            np.array(log_start.size),
            self.units.outputs[graph.unit].flatten(),
            log_start.flatten(),
            move[:, -1].repeat(states),
            log_final.flatten(),
            np.array(move[:, :-1].size + len(before)),
            np.append(first[:, None] + self._rows[:-1], first[before] + states - 1),
            np.append(first[:, None] + self._columns[:-1], first[after]),
            np.append(log_move[:, :-1], log_move[before, -1]),
            np.append(move[:, :-1], move[after, -1]),
        )


def _by_source(row: tuple[Array, ...]) -> Graph:
    nodes, state, log_start, start_move, log_final, _, source, target, log_arc, move = row
    order, first = source.argsort(kind="stable"), offsets(np.bincount(source, minlength=nodes))
    parts = state, log_start, start_move, log_final, first, target[order], log_arc[order]
    return Graph(
        *(a.astype(np.float64 if a.dtype.kind == "f" else np.uint32) for a in (*parts, move[order]))
    )


def _stack(rows: Sequence[Array]) -> Tensor:
    tensors = [torch.from_numpy(row) for row in rows]
    if rows[0].ndim == 0:
        return torch.stack(tensors)
    padding = -torch.inf if tensors[0].is_floating_point() else 0
    return nn.utils.rnn.pad_sequence(tensors, batch_first=True, padding_value=padding)
