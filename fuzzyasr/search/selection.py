"""Histogram pruning without a sort, for the compiled searches over CTC labels."""

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


@compiled(_nrt=False)
def keep_least(items: Array, values: Array, spare: Array, count: int, most: int) -> int:
    """Of the first `count` items, move the `most` with the least values to the front, in order."""
    for place in range(np.uint64(count)):
        spare[place] = values[place]
    worst, ties, kept = _select(spare, count, most - 1), most, 0
    for place in range(np.uint64(count)):
        ties -= values[place] < worst
    for place in range(np.uint64(count)):
        tied = (values[place] == worst) & (ties > 0)
        items[np.uint64(kept)] = items[place]
        kept, ties = kept + ((values[place] < worst) | tied), ties - tied
    return kept


@compiled(_nrt=False)
def _select(values: Array, count: int, rank: int) -> float:
    """The value of that rank among the first `count`, which are reordered. Quickselect."""
    low, high = 0, count
    while True:
        pivot, below = values[np.uint64((low + high) >> 1)], low
        for place in range(np.uint64(low), np.uint64(high)):  # branchless
            value, values[place] = values[place], values[np.uint64(below)]
            values[np.uint64(below)] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for place in range(np.uint64(below), np.uint64(high)):
            value, values[place] = values[place], values[np.uint64(low)]
            values[np.uint64(low)] = value
            low += value == pivot
        if rank < low:
            return pivot
