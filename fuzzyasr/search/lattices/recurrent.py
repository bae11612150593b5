"""Rescores a lattice with a recurrent language model, by pushing its states forward.

Each node keeps the state of the best path to it (Kumar et al., "Lattice rescoring strategies for
long short term memory language models in speech recognition"). The lattice keeps its shape.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.lm.recurrent import BOUNDARY, OTHER, RecurrentLanguageModel
from fuzzyasr.search.lattices.arcs import weighted
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.spellings import Spellings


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

    @cached_property
    def _tokens(self) -> tuple[Spellings, dict[str | None, int]]:
        words = self.model.words
        return Spellings(words), {None: OTHER} | {word: 2 + n for n, word in enumerate(words)}

    @torch.inference_mode()
    def __call__(self, lattice: Lattice) -> Lattice:
        if not len(lattice):
            return lattice
        arcs, tokens, model = lattice.arcs.copy(), self._tokens_of(lattice), self.model
        nodes, source, target = len(lattice.frames), arcs["source"], arcs["target"]
        level = _levels(arcs)[source]
        by_level, first = level.argsort(kind="stable"), offsets(np.bincount(level))
        totals, last = np.full(nodes, np.inf), np.full(nodes, -1)
        state_of, known = np.full(nodes, -1), dict[tuple[int, int], int]()
        states = torch.empty(1, nodes + 1, model.gru.hidden_size)
        predictions = torch.empty(nodes + 1, model.gru.input_size)
        totals[0], states[0, -1] = 0.0, 0.0
        weights = float(lattice.weights.lm_weight), float(lattice.weights.word_penalty)
        for places in np.split(by_level, first[1:-1]):
            done, steps = len(known), []
            for node in np.unique(source[places]).tolist():  # many differ only in their times
                step = (
                    (state_of[source[last[node]]], tokens[last[node]]) if node else (-1, BOUNDARY)
                )
                if step[1] != PAUSE and step not in known:
                    known[step] = len(known)
                    steps.append(step)
                state_of[node] = known.get(step, step[0])
            if steps:
                before, read = torch.tensor(steps).T
                fresh = slice(done, len(known))
                predictions[None, fresh], states[:, fresh] = model(read[None], states[:, before])
            scored = places[(tokens[places] != PAUSE) & (tokens[places] != OTHER)]
            rows, words = map(torch.from_numpy, (state_of[source[scored]], tokens[scored]))
            costs = model.costs(predictions[rows], words).numpy()
            arcs["lm"][scored] += self.weight * (costs - arcs["lm"][scored])
            through = totals[source[places]] + weighted(arcs[places], *weights)
            np.minimum.at(totals, target[places], through)
            won = places[through == totals[target[places]]]
            last[target[won]] = won
        return replace(lattice, arcs=arcs)

    def _tokens_of(self, lattice: Lattice) -> Array:
        (spellings, ids), arcs = self._tokens, lattice.arcs
        used, place = np.unique(arcs["word"], return_inverse=True)
        tokens = [w if w == PAUSE else ids[spellings.find(lattice.vocabulary[w])] for w in used]
        return np.where(
            arcs["target"] == arcs["target"][-1], BOUNDARY, np.array(tokens, int)[place]
        )


@compiled(nogil=True)
def _levels(arcs: Array) -> Array:
    """For each node, the most arcs on a path to it."""
    levels = np.zeros(arcs[-1].target + 1, np.int64)
    for arc in arcs:
        levels[arc.target] = max(levels[arc.target], levels[arc.source] + 1)
    return levels
