"""Where a long recording says which part of its text, from runs of phones that both share."""

import math
from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.tree import places_of_runs
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

_FEWEST_SEEDS = 50_000  # a seed is so long that there can be this many, and twice the text's phones
_MOST_REPEATS = 16  # a seed that the text has more often says too little
_REACH = 150  # phones heard, from one seed to the next of the same passage
# In matched phones: for each phone between two seeds, for each that only one side has there, and
# for starting a passage anywhere further on.
_GAP_COST, _SHIFT_COST, _PASSAGE_COST = 0.02, 0.25, 15.0

_MARGIN = 12  # words on either side of the anchors, any of which may be a chance match
_FASTEST = 6.0  # words a second
_APPROACH_SECONDS = 15.0  # before the anchor that ends a long gap, a search gives up earlier words


class Anchors(NamedTuple):
    """Times in seconds, and the positions of the words that are said then. Both rise.

    The first and the last are the two ends of the recording and of the text.
    """

    times: Array
    positions: Array

    def plausible(self) -> tuple[Array, "Anchors"]:
        """The positions of the words that may be said, and the anchors for a text of just those.

        Of more words than can be said between two anchors, the middle ones are not.
        """
        is_kept = np.ones(self.positions[-1], bool)
        reach = _MARGIN + (_FASTEST / 2 * np.diff(self.times)).astype(int)
        starts, stops = self.positions[:-1] + reach, self.positions[1:] - reach
        for gap in np.flatnonzero(starts < stops) if len(reach) > 1 else ():
            is_kept[starts[gap] : stops[gap]] = False
        kept = np.flatnonzero(is_kept)
        return kept, Anchors(self.times, kept.searchsorted(self.positions))

    def words_for(self, start: float, end: float) -> range:
        """The positions of those that may be said between these times."""
        times, positions = self
        following, after = times[:-1].searchsorted([start, end]).clip(1).tolist()
        first, seconds_left = positions[following - 1], times[following] - start
        ends_a_gap = times[following] - times[following - 1] > 2 * _APPROACH_SECONDS
        if ends_a_gap and following < len(times) - 1 and seconds_left < _APPROACH_SECONDS:
            first = max(first, positions[following] - math.ceil(_FASTEST * seconds_left))
        return range(max(first - _MARGIN, 0), min(positions[after] + _MARGIN, positions[-1]))


def shared_runs(heard: Array, written: Array, phones: int) -> tuple[Array, Array]:
    """The best chain of short runs that both have, in order: where each starts in either.

    Both sequences hold numbers from 1 to `phones`.
    """
    size = math.ceil(math.log(max(_FEWEST_SEEDS, 2 * len(written)), max(phones, 2)))
    if min(len(heard), len(written)) < size:
        return np.zeros(0, int), np.zeros(0, int)
    digits = (phones + 1) ** np.arange(size)
    asked, known = (np.convolve(sequence, digits, "valid") for sequence in (heard, written))
    order = known.argsort(kind="stable")
    starts, ends = (known[order].searchsorted(asked, side) for side in ("left", "right"))
    counts = (ends - starts) * (ends - starts <= _MOST_REPEATS)
    in_heard = np.arange(len(asked)).repeat(counts)
    in_written = order[places_of_runs(starts, counts)[0]]
    chosen = _best_chain(in_heard, in_written, size, len(written))
    return in_heard[chosen], in_written[chosen]


@compiled(nogil=True)
def _best_chain(heard: Array, written: Array, size: int, length: int) -> Array:
    """Which seeds it has. They are in order of `heard`, and each covers `size` phones."""
    none = len(heard)
    score, previous = np.zeros(none + 1), np.full(none + 1, none)
    best_before = np.full(length + 1, none)  # a Fenwick tree over the text, of the ended seeds
    ended, best = 0, none
    for seed in range(none):
        while heard[ended] < heard[seed]:
            node = written[ended] + 1
            while node <= length:
                if score[ended] > score[best_before[node]]:
                    best_before[node] = ended
                node += node & -node
            ended += 1
        node = written[seed]
        while node:
            if score[best_before[node]] > score[previous[seed]]:
                previous[seed] = best_before[node]
            node -= node & -node
        score[seed] = score[previous[seed]] + size - _PASSAGE_COST
        for other in range(ended - 1, -1, -1):
            across, along = heard[seed] - heard[other], written[seed] - written[other]
            if across > _REACH:
                break
            if along > 0:
                gain = (
                    min(across, along, size)
                    - _GAP_COST * across
                    - _SHIFT_COST * abs(across - along)
                )
                if score[other] + gain > score[seed]:
                    score[seed], previous[seed] = score[other] + gain, other
        if score[seed] > score[best]:
            best = seed
    chosen = np.zeros(none, np.bool_)
    while best != none:
        chosen[best], best = True, previous[best]
    return chosen
