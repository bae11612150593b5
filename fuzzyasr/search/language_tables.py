"""An n-gram automaton as tensors on a device, for the torch back ends."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.language import Automaton
from fuzzyasr.utils.backend import Array


class LanguageTables:
    """The word `never`, which follows the last, is impossible after any history."""

    def __init__(self, lm: Automaton, device: torch.device) -> None:
        tensor, self.never = partial(tensor_on, device), len(lm.token)
        self.token_count = int(lm.first_arc[1])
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


def tensor_on(device: torch.device, array: Array) -> Tensor:
    return torch.as_tensor(
        array.astype(np.int64) if array.dtype.kind == "i" else array, device=device
    )


def tensors_on(device: torch.device, arrays: Any) -> Any:
    """A named tuple of arrays as the same tuple of tensors."""
    return type(arrays)(*(tensor_on(device, array) for array in arrays))


def padded_runs(first: Array, values: Array, padding: int) -> Array:
    """Runs of `values` as the rows of a padded table."""
    places = first[:-1, None] + np.arange(max(1, np.diff(first).max()))
    return np.append(values, padding)[np.where(places < first[1:, None], places, -1)]
