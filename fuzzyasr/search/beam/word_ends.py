"""The table of word ends that the compiled search leaves, and its best path."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.search.space import Trace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

WORD_END = np.dtype(
    [
        ("total", "f8"),  # of the best path to here
        ("word", "i4"),  # or PAUSE; or INSIDE, for a letter of a spelt word
        ("node", "i4"),
        ("frame", "i4"),  # the first one after the word
        ("history", "i4"),  # after the word
        ("back", "i4"),  # the end before it on that path, or -1
    ],
    align=True,
)


class WordEnds(NamedTuple):
    cost: float
    last: int  # the best path's last end, or -1
    table: Array  # in order of frame
    scored: int  # hypotheses, over all frames

    def best(self) -> Trace:
        return Trace(self.cost, trace_back(self.table, self.last), self.scored)


@compiled()
def trace_back(ends: Array, last: int) -> Array:
    """The rows of a `Trace` that ends with `last`."""
    count, row = 0, last
    while row >= 0:
        count, row = count + 1, ends[row].back
    rows = np.empty((count, 3), np.int64)
    for place in range(count - 1, -1, -1):
        end = ends[last]
        rows[place, 0], rows[place, 1], rows[place, 2] = end.word, end.node, end.frame
        last = end.back
    return rows
