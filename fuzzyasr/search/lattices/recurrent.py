"""Rescores lattices with a recurrent language model, by pushing its states forward.

Each node keeps the state of the best path to it (Kumar et al., "Lattice rescoring strategies for
long short term memory language models in speech recognition"). A lattice keeps its shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.lm.recurrent import BOUNDARY, OTHER, RecurrentLanguageModel
from fuzzyasr.search.lattices.lattice import Lattice, interpolated
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.spellings import Spellings

_GROUP_NODES = 100_000  # of the lattices that are rescored together, which bounds the memory
_EMPTY = -1  # the state before a sentence


@dataclass(frozen=True, eq=False)
class Rescorer:
    """A word's cost becomes a mean of the network's and the n-gram's. It runs on the CPU.

    Attributes:
        model: The network. A word that it lacks keeps the n-gram's cost.
        weight: The network's share of the mean.
        beam: The beam of the lattices, in units of the language model's weight.
    """

    model: RecurrentLanguageModel
    weight: float
    beam: float

    def __post_init__(self) -> None:
        require(0 <= self.weight <= 1, f"the RNNLM's weight must be from 0 to 1, not {self.weight}")

    def __call__(self, lattice: Lattice) -> Lattice:
        return self.together([lattice])[0]

    def together(self, lattices: Sequence[Lattice]) -> list[Lattice]:
        rescored = [replace(x, arcs=x.arcs.copy()) if len(x) else x for x in lattices]
        for lattice, costs in zip(rescored, self.network_costs(lattices), strict=True):
            lattice.arcs["lm"] = interpolated(lattice.arcs["lm"], costs, self.weight)
        return rescored

    def network_costs(self, lattices: Sequence[Lattice]) -> list[Array]:
        """Of each lattice's arcs; NaN for a pause, and for a word that the network lacks.

        The network takes a step in many lattices at once, which keeps every core busy.
        """
        places, costs = [n for n, x in enumerate(lattices) if len(x)], dict[int, Array]()
        nodes = offsets(np.array([len(lattices[place].frames) for place in places], int))[1:]
        groups = np.split(places, 1 + np.flatnonzero(np.diff(nodes // _GROUP_NODES)))
        for group in filter(len, groups):
            costs.update(zip(group, self._costs([lattices[n] for n in group]), strict=True))
        return [costs.get(place, np.zeros(0)) for place in range(len(lattices))]

    @torch.inference_mode()
    def _costs(self, lattices: Sequence[Lattice]) -> list[Array]:
        """The lattices are taken as one graph, a level at a time."""
        sizes, first_node = list(map(len, lattices)), offsets([len(x.frames) for x in lattices])
        source, target = (
            np.concatenate([x.arcs[end] for x in lattices]) + first_node[:-1].repeat(sizes)
            for end in ("source", "target")
        )
        lm, costs = np.concatenate([x.arcs["lm"] for x in lattices]), [x.costs for x in lattices]
        lm_weight = np.repeat([x.weights.lm_weight for x in lattices], sizes)
        tokens, whole = np.concatenate(list(map(self._tokens_of, lattices))), np.concatenate(costs)
        nodes, level = first_node[-1], _levels(source, target)[source]
        totals, network = np.full(nodes, np.inf), np.full(len(lm), np.nan)
        last = np.full(nodes, -1)  # the best arc into each node
        totals[first_node[:-1]] = 0.0
        states, state_of = _States(self.model, nodes), np.full(nodes, _EMPTY)
        for places in np.split(level.argsort(kind="stable"), offsets(np.bincount(level))[1:-1]):
            into = last[reached := np.unique(source[places])]
            before = np.where(into >= 0, state_of[source[into]], _EMPTY)
            state_of[reached] = states.after(before, np.where(into >= 0, tokens[into], BOUNDARY))
            scored = places[(tokens[places] != PAUSE) & (tokens[places] != OTHER)]
            network[scored] = states.costs(state_of[source[scored]], tokens[scored])
            whole[scored] += lm_weight[scored] * (self.weight * (network[scored] - lm[scored]))
            through = totals[source[places]] + whole[places]
            np.minimum.at(totals, target[places], through)
            won = places[through == totals[target[places]]]
            last[target[won]] = won
        return np.split(network, offsets(sizes)[1:-1])

    @cached_property
    def _tokens(self) -> tuple[Spellings, dict[str | None, int]]:
        words = self.model.words
        return Spellings(words), {None: OTHER} | {word: 2 + n for n, word in enumerate(words)}

    def _tokens_of(self, lattice: Lattice) -> Array:
        (spellings, ids), arcs = self._tokens, lattice.arcs
        used, place = np.unique(arcs["word"], return_inverse=True)
        tokens = [w if w == PAUSE else ids[spellings.find(lattice.vocabulary[w])] for w in used]
        return np.where(
            arcs["target"] == arcs["target"][-1], BOUNDARY, np.array(tokens, int)[place]
        )


class _States:
    """The network's states, by number. Many nodes differ only in their times, and share one."""

    def __init__(self, model: RecurrentLanguageModel, most: int) -> None:
        self.model, self._numbers = model, dict[tuple[int, int], int]()
        self._hidden = torch.empty(1, most + 1, model.gru.hidden_size)
        self._predictions = torch.empty(most + 1, model.gru.input_size)
        self._hidden[0, _EMPTY] = 0.0

    def after(self, states: Array, tokens: Array) -> list[int]:
        """The state that each reaches by reading its token. A pause leaves it as it is."""
        steps = list(zip(states.tolist(), tokens.tolist(), strict=True))
        if new := [s for s in dict.fromkeys(steps) if s[1] != PAUSE and s not in self._numbers]:
            rows = slice(len(self._numbers), len(self._numbers) + len(new))
            self._numbers.update(zip(new, range(rows.start, rows.stop), strict=True))
            before, read = torch.from_numpy(np.array(new).T)
            outputs = self.model(read[None], self._hidden[:, before])
            self._predictions[None, rows], self._hidden[:, rows] = outputs
        return [self._numbers.get(step, step[0]) for step in steps]

    def costs(self, states: Array, tokens: Array) -> Array:
        predictions = self._predictions[torch.from_numpy(states)]
        return self.model.costs(predictions, torch.from_numpy(tokens)).numpy()


@compiled(nogil=True)
def _levels(source: Array, target: Array) -> Array:
    """For each node, the most arcs on a path to it."""
    levels = np.zeros(target[-1] + 1, np.int64)
    for arc in range(len(source)):
        levels[target[arc]] = max(levels[target[arc]], levels[source[arc]] + 1)
    return levels
