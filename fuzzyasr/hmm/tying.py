"""Grows the decision tree that ties the states of phones in context.

A node is split by the question that most raises the likelihood of its frames under one diagonal
Gaussian (Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling").
The questions come from clustering the phones, so they need no knowledge of the language.

Each state of each phone is a root, and each leaf keeps at least 50 frames. A context that training
never met still reaches a leaf.
"""

import heapq
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.contexts import POSITIONS, Question, Split, contexts_of
from fuzzyasr.graph.units import Units
from fuzzyasr.utils.backend import Array

_VARIANCE_FLOOR = 0.01  # as a share of the variance of all frames


class ContextStatistics:
    """The count, sum and sum of squares of the frames aligned to each state of each unit.

    Args:
        units: Phones in context, as `Units.with_context` gives them.
        size: The number of values in a frame.

    Attributes:
        sums: Shape (units, states, 1 + 2 * size). Those of several processes can be added.
    """

    def __init__(self, units: Units, size: int) -> None:
        self.units = units
        self.sums = torch.zeros(len(units), units.states, 1 + 2 * size, dtype=torch.float64)

    def add(self, frames: Tensor, unit: Array, state: Array) -> None:
        """Count `frames`, of shape (frames, size), each for its unit and state."""
        values = frames.detach().cpu().double()
        rows = torch.cat([torch.ones_like(values[:, :1]), values, values.square()], 1)
        index = torch.from_numpy(unit * self.units.states + state).long()
        self.sums.flatten(0, 1).index_add_(0, index, rows)


class _Likelihood:
    """Of frames under their own Gaussian, less a constant for each frame, from their sums."""

    def __init__(self, everything: Array) -> None:
        self.floor = np.maximum(_VARIANCE_FLOOR * _variance(everything), 1e-10)

    def __call__(self, sums: Array) -> Array:
        return -0.5 * sums[..., 0] * np.log(np.maximum(_variance(sums), self.floor)).sum(-1)


def _variance(sums: Array) -> Array:
    means, squares = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-10), 2, axis=-1)
    return squares - means**2


def _clusters(sums: Array, likelihood: _Likelihood) -> Iterator[tuple[int, ...]]:
    """Every set that arises as the rows of `sums` are merged, the most alike first."""
    members: list[tuple[int, ...]] = [(row,) for row in range(len(sums))]
    sums = sums.copy()
    yield from members

    def losses(row: int) -> Array:
        return likelihood(sums) + likelihood(sums[row]) - likelihood(sums + sums[row])

    loss, merged = np.stack([losses(row) for row in range(len(sums))]), np.zeros(len(sums), bool)
    np.fill_diagonal(loss, np.inf)
    for _ in range(len(sums) - 2):
        kept, gone = divmod(int(loss.argmin()), len(sums))
        sums[kept] += sums[gone]
        members[kept], merged[gone] = tuple(sorted(members[kept] + members[gone])), True
        loss[kept] = loss[:, kept] = np.where(merged, np.inf, losses(kept))
        loss[gone] = loss[:, gone] = loss[kept, kept] = np.inf
        yield members[kept]


def learn_questions(statistics: ContextStatistics) -> list[tuple[Question, tuple[int, ...]]]:
    """Sets of left phones that sound alike, or affect the next phone alike; sets of positions."""
    sums, phones = statistics.sums.numpy(), len(statistics.units.phones)
    contexts, likelihood = contexts_of(phones), _Likelihood(sums.sum((0, 1)))
    views = [
        (contexts["phone"], sums.sum(1)),
        (contexts["phone"], sums[:, -1]),
        (contexts["left"][1:], sums[1:, 0]),
    ]
    sets: dict[tuple[int, ...], None] = {}
    for phone, rows in views:
        by_phone = np.zeros((1 + phones, sums.shape[-1]))
        np.add.at(by_phone, phone, rows)
        sets |= dict.fromkeys(_clusters(by_phone, likelihood))
    questions: list[tuple[Question, tuple[int, ...]]] = [("left", values) for values in sets]
    places = (values for size in (1, 2) for values in combinations(range(POSITIONS), size))
    return [*questions, *(("position", values) for values in places)]


def grow_tree(statistics: ContextStatistics, outputs: int, min_frames: float = 50) -> Units:
    """Tie the states to at most `outputs` outputs, or to one for each state of each phone.

    Args:
        statistics: From the aligned training speech.
        outputs: The size at which to stop.
        min_frames: No split leaves an output with fewer frames than this.

    Returns:
        The units with the tree as their `tying`. Contexts that never occurred have outputs too.
    """
    units, sums = statistics.units.with_context(), statistics.sums.numpy()
    contexts, likelihood = contexts_of(len(units.phones)), _Likelihood(sums.sum((0, 1)))
    questions = learn_questions(statistics)
    answers = np.stack([np.isin(contexts[kind], values) for kind, values in questions])
    leaves: dict[int, tuple[Array, int]] = {}  # by output: its units that have frames, and state
    best: list[tuple[float, int, int]] = []  # a heap of each leaf's loss, output and question

    def add_leaf(output: int, members: Array, state: int) -> None:
        leaves[output], rows = (members, state), sums[members, state]
        whole, yes = rows.sum(0), answers[:, members] @ rows
        gains = likelihood(yes) + likelihood(whole - yes) - likelihood(whole)
        gains[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < max(min_frames, 1)] = 0
        if gains.max() > 0:
            heapq.heappush(best, (-gains.max(), output, int(gains.argmax())))

    for phone in range(1, 1 + len(units.phones)):
        for state in range(units.states):
            seen = np.flatnonzero((contexts["phone"] == phone) & (sums[:, state, 0] > 0))
            add_leaf(int(units.outputs[phone, state]), seen, state)
    splits: list[Split] = []
    while best and units.output_count + len(splits) < outputs:
        _, output, question = heapq.heappop(best)
        members, state = leaves[output]
        moved = answers[question, members]
        add_leaf(output, members[~moved], state)
        add_leaf(units.output_count + len(splits), members[moved], state)
        splits.append((output, *questions[question]))
    return units.with_context(splits)
