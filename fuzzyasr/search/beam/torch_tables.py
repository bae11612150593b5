"""A search space as padded tables on a device. A place is a tree node and a state of its unit."""

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.tree import ROOT
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array


class Tables:
    """Padding leads to the place `nowhere`, or to a word that the language model forbids."""

    def __init__(self, space: SearchSpace, device: torch.device) -> None:
        def tensor(array: Array) -> Tensor:
            return torch.as_tensor(
                array.astype(np.int64) if array.dtype.kind == "i" else array, device=device
            )

        tree, lm, units, entries = space.tree, space.lm, space.units, space.entries
        nodes, states = len(entries.unit), units.states
        self.nowhere = nodes * states
        entry, state = np.divmod(np.arange(self.nowhere + 1), states)
        node = np.append(entries.origin, len(tree.unit))[entry]
        unit = np.append(entries.unit, 0)[entry]
        chains, chain_of = np.unique(units.outputs, axis=0, return_inverse=True)  # tied units share
        self.node, self.unit, self.outputs = tensor(node), tensor(unit), tensor(units.outputs)
        self.chains, self.chain_of = tensor(chains), tensor(chain_of.flatten()[unit])
        self.output, self.context = (
            tensor(units.outputs[unit, state]),
            tensor(entries.context[unit]),
        )

        # In CTC, a label cannot follow itself without a blank, and a word ends on its label.
        real = entry < nodes
        barred = np.where(units.ctc & (state == 0) & real, unit, -1)
        below = np.append(np.maximum(tree.first_child, tree.first_child[ROOT + 1]), len(tree.unit))
        children = _table(below, np.arange(len(tree.unit)), nodes)[node]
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
        words = _table(np.append(tree.first_alias, tree.first_alias[-1]), tree.aliases, never)[node]
        ending = units.chain | (state == (0 if units.ctc else states - 1))
        self.words = tensor(np.where(ending[:, None], words, never))
        contexts = np.unique(entries.context[unit[(words != never).any(1)]])
        self.kinds_of_end = len(lm.backoff) * len(contexts)

        self.order, self.token_count = lm.order, int(lm.first_arc[1])
        sources = np.arange(len(lm.backoff)).repeat(np.diff(lm.first_arc))
        self.arc_key = tensor(np.append(sources * self.token_count + lm.arc_token, 2**62))
        self.token = tensor(np.append(lm.token, self.token_count - 1))
        self.arc_cost, self.final_cost = (
            tensor(np.append(lm.arc_cost, np.inf)),
            tensor(lm.final_cost),
        )
        self.arc_target = tensor(np.append(lm.arc_target, 0))
        chain, backoff_costs = [np.arange(len(lm.backoff))], [np.zeros(len(lm.backoff))]
        for _ in range(lm.order - 1):
            backoff_costs.append(backoff_costs[-1] + lm.backoff_cost[chain[-1]])
            chain.append(lm.backoff[chain[-1]])
        self.chain = tensor(np.column_stack(chain) * self.token_count)
        self.backoff_costs = tensor(np.column_stack(backoff_costs))

    def follow(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """As `graph.language.follow`, with all the shorter histories looked up at once."""
        key = self.chain[state] + self.token[word][..., None]
        arc = torch.searchsorted(self.arc_key, key)
        longest = (self.arc_key[arc] == key).max(-1, keepdim=True).indices
        arc = arc.gather(-1, longest)[..., 0]
        return self.backoff_costs[state, longest[..., 0]] + self.arc_cost[arc], self.arc_target[arc]


def _table(first: Array, values: Array, padding: int) -> Array:
    """Runs of `values` as the rows of a padded table."""
    places = first[:-1, None] + np.arange(max(1, np.diff(first).max()))
    return np.where(places < first[1:, None], values[places.clip(max=len(values) - 1)], padding)
