"""The hash table in which the compiled searches recombine their hypotheses."""

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

SLOT = np.dtype([("key", "i8"), ("stamp", "i4"), ("index", "i4")])


@compiled(inline="always")
def place_of(slots: Array, stamp: int, key: int, fresh: int) -> int:
    """The index that `key` has under this stamp, which is `fresh` if it had none.

    A slot with an older stamp is free, so the table never needs clearing. Its size is a power of 2.
    """
    mask = len(slots) - 1
    at = (key * 0x2545F4914F6CDD1D >> 32) & mask
    while (slots[np.uint64(at)].stamp == stamp) & (slots[np.uint64(at)].key != key):
        at = (at + 1) & mask
    slot = slots[np.uint64(at)]
    index = fresh + (slot.stamp == stamp) * (slot.index - fresh)  # branchless
    slot.key, slot.stamp, slot.index = key, stamp, index
    return index
