"""The graph of all phone sequences, against which lattice-free MMI scores a transcript."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.tree import offsets
from fuzzyasr.graph.units import Units
from fuzzyasr.utils.backend import Array

_LEAST_PROBABILITY = 1e-6  # of a phone that the graph lacks, as on dev


class PhoneGraph(NamedTuple):
    """A path spends one frame on each state's first output, and any number on its looping one.

    State s has the arcs `first_arc[s]:first_arc[s + 1]`. A path may start in any state, and end
    in any. From any state it may also jump to s, with probability `leak * initial[s]`.
    """

    outputs: Array  # (states, 2)
    initial: Array
    first_arc: Array
    target: Array
    probability: Array
    leak: float

    @property
    def source(self) -> Array:
        """(arcs,): the state that each arc leaves."""
        return np.arange(len(self.initial)).repeat(np.diff(self.first_arc))


class Denominator:
    """An unsmoothed phone trigram of the training alignments.

    A state is a unit, which is a phone with its left context, so a bigram of units is a trigram of
    phones. The leak takes the place of smoothing (Povey et al., "Purely sequence-trained neural
    networks for ASR based on lattice-free MMI").

    Args:
        units: Tied units of the chain topology.
        spoken: The units of the training speech, in order and in context.
        leak: The probability of a jump to anywhere, after any phone.
    """

    def __init__(self, units: Units, spoken: Array, leak: float) -> None:
        seen, state, counts = np.unique(spoken, return_inverse=True, return_counts=True)
        self._state = np.full(len(units), -1)
        self._state[seen] = np.arange(len(seen))
        self._arcs, uses = np.unique(state[:-1] * len(seen) + state[1:], return_counts=True)
        source, target = np.divmod(self._arcs, len(seen))
        first_arc = offsets(np.bincount(source, minlength=len(seen)))
        shares = (1 - leak) * uses / np.bincount(source, uses, len(seen))[source]
        initial = counts / counts.sum()
        self.graph = PhoneGraph(units.outputs[seen], initial, first_arc, target, shares, leak)

    def costs_along(self, spoken: Array) -> Array:
        """-log P of each unit of a sequence, given the one before it, if any."""
        graph, state = self.graph, self._state[spoken]
        start = np.where(state >= 0, graph.initial[state], 0.0)
        keys = np.where(state[1:] >= 0, state[:-1] * len(graph.initial) + state[1:], -1)
        arc, moves = np.searchsorted(self._arcs, keys), graph.leak * start[1:]
        present = np.searchsorted(self._arcs, keys, "right") > arc
        moves[present] += graph.probability[arc[present]]
        probabilities = np.append(start[:1], moves)
        return -np.log(np.where(probabilities > 0, probabilities, _LEAST_PROBABILITY))
