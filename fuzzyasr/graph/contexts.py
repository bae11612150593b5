"""A phone's contexts, and the decision tree that ties their states.

A context is the phone before, which may be in another word, and the phone's position in its word.
Of P phones numbered from 1, with 0 for a pause, a unit is `(left * 4 + position) * P + phone`.
"""

from collections.abc import Sequence
from functools import cache
from typing import Literal

import numpy as np

from fuzzyasr.utils.backend import Array

MOST_PHONES = 250  # the statistics of their contexts take about a gigabyte
POSITIONS = 4
INNER, FIRST, LAST, ONLY = range(POSITIONS)

Question = Literal["left", "position"]
# The states that read an output, and whose answer is one of these values, move to a new output.
Split = tuple[int, Question, tuple[int, ...]]


@cache
def positions(length: int) -> tuple[int, ...]:
    """Of the phones of a word.

    >>> positions(3) == (FIRST, INNER, LAST), positions(1) == (ONLY,)
    (True, True)
    """
    return tuple(FIRST * (place == 0) + LAST * (place == length - 1) for place in range(length))


def contexts_of(phones: int) -> dict[str, Array]:
    """Each unit's "left", "position" and "phone". All are 0 for silence."""
    parts = np.indices((1 + phones, POSITIONS, phones)).reshape(3, -1) + np.array([[0], [0], [1]])
    return dict(zip(("left", "position", "phone"), np.pad(parts, ((0, 0), (1, 0))), strict=True))


def tied_outputs(phones: int, states: int, splits: Sequence[Split]) -> Array:
    """(units, states). Each state of each phone is a root, and each split adds one output."""
    contexts = contexts_of(phones)
    outputs = np.zeros((len(contexts["phone"]), states), np.int64)
    leaves = [(np.zeros(1, np.int64), 0)]  # for each output: its units and their state
    for phone in range(1, phones + 1):
        leaves += [(np.arange(phone, len(outputs), phones), state) for state in range(states)]
    for output, question, values in splits:
        units, state = leaves[output]
        moved = np.isin(contexts[question][units], values)
        leaves[output] = units[~moved], state
        leaves.append((units[moved], state))
    for output, (units, state) in enumerate(leaves):
        outputs[units, state] = output
    return outputs
