"""Moves an alignment's boundaries from the grid of frames to their memberships' means."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from fuzzyasr.alignment.boundaries.stretch import NO_PHONE, Stretch
from fuzzyasr.models.timing import Timing
from fuzzyasr.recognition.system import System
from fuzzyasr.search.transcript import AlignedPhone, AlignedText

_DECIMALS = 4


def placed(
    aligned: AlignedText, stretches: Iterable[Stretch], system: System, timing: Timing
) -> AlignedText:
    phones = [phone for word in aligned.words for phone in word.phones]
    starts: dict[int, tuple[float, float]] = {}
    ends: dict[int, tuple[float, float]] = {}
    for stretch in stretches:
        boundaries = np.column_stack(stretch.boundaries(system, timing)).round(_DECIMALS).tolist()
        for place, number in enumerate(stretch.phone.tolist()):
            if number != NO_PHONE:
                starts.setdefault(number, boundaries[place])
                ends[number] = boundaries[place + 1]

    def moved(number: int, phone: AlignedPhone) -> AlignedPhone:
        start, start_spread = starts.get(number, (phone.start, phone.start_spread))
        end, end_spread = ends.get(number, (phone.end, phone.end_spread))
        return AlignedPhone(phone.text, start, end, phone.score, start_spread, end_spread)

    in_order, words = map(moved, range(len(phones)), phones), []
    for word in aligned.words:
        said = tuple(islice(in_order, len(word.phones)))
        word = replace(word, phones=said, start=said[0].start, start_spread=said[0].start_spread)
        words.append(replace(word, end=said[-1].end, end_spread=said[-1].end_spread))
    return replace(aligned, words=tuple(words))
