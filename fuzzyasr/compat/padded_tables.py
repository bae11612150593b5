"""A search space as padded tables on a device. A place is a tree node and a state of its unit."""

from functools import partial

import numpy as np
import torch

from fuzzyasr.graph.tree import ROOT
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.language_tables import LanguageTables, padded_runs, tensor_on
from fuzzyasr.search.space import SearchSpace


class Tables:
    """Padding leads to the place `nowhere`, or to a word that the language model forbids."""

    def __init__(self, space: SearchSpace, device: torch.device) -> None:
        tensor = partial(tensor_on, device)
        tree, lm, units, entries = space.tree, space.lm, space.units, space.entries
        nodes, states = len(entries.unit), units.states
        self.nowhere = nodes * states
        entry, state = np.divmod(np.arange(self.nowhere + 1), states)
        node = np.append(entries.origin, len(tree.unit))[entry]
        unit = np.append(entries.unit, 0)[entry]
        chains, chain_of = units.distinct
        self.node, self.unit, self.outputs = tensor(node), tensor(unit), tensor(units.outputs)
        self.chains, self.chain_of = tensor(chains), tensor(chain_of[unit])
        self.output, self.context = (
            tensor(units.outputs[unit, state]),
            tensor(entries.context[unit]),
        )

        # In CTC, a label cannot follow itself without a blank, and a word ends on its label.
        real = entry < nodes
        barred = np.where(units.ctc & (state == 0) & real, unit, -1)
        below = np.append(np.maximum(tree.first_child, tree.first_child[ROOT + 1]), len(tree.unit))
        children = padded_runs(below, np.arange(len(tree.unit)), nodes)[node]
        leaving = units.ctc | units.chain | (state == states - 1)
        allowed = leaving[:, None] & (unit[children * states] != barred[:, None])
        place = np.arange(self.nowhere + 1)
        onward = (state < states - 1) & real & ((children[:, 0] < nodes) | (not units.ctc))
        moves = [
            np.where(units.chain & (state == 0), self.nowhere, place),
            np.where(onward, place + 1, self.nowhere),
            np.where(allowed, children, nodes) * states,
        ]
        self.moves = tensor(np.column_stack(moves))
        # A word's first moves depend on a barred label, or on the left context.
        kinds, kind = np.unique(barred * nodes + entries.shift[unit], return_inverse=True)
        bars, shifts = np.divmod(kinds[:, None], nodes)
        first = np.arange(tree.first_child[ROOT], tree.first_child[ROOT + 1])
        copies = first + shifts * (tree.unit[first] != SILENCE)
        self.first_moves = tensor(np.where(tree.unit[first] != bars, copies, nodes) * states)
        self.after_word = tensor(kind)

        never = len(lm.token)
        words = padded_runs(np.append(tree.first_alias, tree.first_alias[-1]), tree.aliases, never)[
            node
        ]
        ending = units.chain | (state == (0 if units.ctc else states - 1))
        self.words = tensor(np.where(ending[:, None], words, never))
        contexts = np.unique(entries.context[unit[(words != never).any(1)]])
        self.kinds_of_end = len(lm.backoff) * len(contexts)

        self.lm = LanguageTables(lm, device)

    def follow(self, state: torch.Tensor, word: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.lm.follow(state, word)
