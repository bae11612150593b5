"""Keeps the compiled searches' memory from growing with the paths that have died."""

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


@compiled()
def drop_dead(records: Array, used: int, active: Array, count: int, also: int) -> tuple[int, int]:
    """Keep the records that `back` leads to from the first `count` of `active`, or from `also`.

    Returns their number, and the new place of `also`.
    """
    place = np.zeros(used + 1, np.int32)  # the last stands for -1
    place[also] = 1
    for h in range(count):
        place[active[h].back] = 1
    for row in range(used - 1, -1, -1):
        place[records[row].back] |= place[row]
    place[-1], live = -1, 0
    for row in range(used):
        if place[row]:
            records[live] = records[row]
            records[live].back, place[row] = place[records[live].back], live
            live += 1
    for h in range(count):
        active[h].back = place[active[h].back]
    return live, place[also]
