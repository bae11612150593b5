"""Aligns a text that may not fit its recording, by comparing it with the phones that are heard.

The method has four steps:

1. Listen without the text. A loop of all phones finds the likeliest phones. For every 4 s of sound,
  those phones are also aligned backwards, as a text that is surely wrong. What that costs above the
  loop is the mismatch. All penalties are multiples of it, so one setting serves GMMs and networks
  alike. Long steady notes get next to none.
2. Find anchors. Runs of three or four phones that the loop and the text share are chained in order.
  A jump in the text has one price, whatever its length. Between two anchors, only the words between
  them and 12 on either side are searched. Where there are no anchors, as in a refrain, the search
  follows its best state.
3. Align. Viterbi's algorithm may leave the text for two kinds of garbage, which cost what the loop
  does plus a share of the mismatch. Short garbage is cheap to enter, and takes a stray word. Long
  garbage is dear to enter but cheaper to stay in, and leaves out any number of words. Without
  `--skip-errors`, both are so dear that a text that fits gets the plain forced alignment.
4. Look for misfits. They are the garbage, and any run of words that costs clearly more than half
  the mismatch.

The model's costs are computed once. Beyond 128 MB they go to a temporary file under `TMPDIR`, which
with `english` takes 170 MB for each hour. Placing the boundaries between frames then runs the model
a second time. Loud steady sounds are left out of the features' mean, so that music does not upset
the speech beside it. A loud noise that comes and goes still can.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.alignment.anchors import Anchors, shared_runs
from fuzzyasr.alignment.cost_store import CostStore
from fuzzyasr.alignment.phone_loop import Heard, PhoneLoop
from fuzzyasr.graph.script import Script
from fuzzyasr.graph.text_states import GARBAGE, Tolerance
from fuzzyasr.graph.units import Units
from fuzzyasr.utils.backend import Array

_STEP_SECONDS = 3.0  # for which the anchors allow the same words
_FEW_WORDS = 40  # a text so short needs no anchors


class Garbage(NamedTuple):
    """What sound that is not in the text costs, in units of a wrong text's mismatch for a phone."""

    entry: float  # for each stretch
    sound: float  # above the cost of the phones that are heard, as a share of the mismatch there
    pause: float  # for each second of the pauses there


class Leniency(NamedTuple):
    """Short garbage is cheap to enter, and long garbage is cheap to stay in.

    With one kind alone, each unread word would find some place to fit in a minute of other sounds.
    """

    short: Garbage
    long: Garbage  # any number of words are left out in it, at no further cost
    skip: float  # for each word that is left out elsewhere


SKIPPING = Leniency(Garbage(1.0, 0.7, 1.0), Garbage(5.0, 0.5, 0.02), 1.0)
FORCING = Leniency(Garbage(8.0, 0.8, 0.1), Garbage(16.0, 0.7, 0.02), math.inf)
DOUBTING = Garbage(3.0, 0.5, 0.1)


class Guide:
    """What is heard in a recording with no text, and the alignments that follow from that."""

    def __init__(self, costs: CostStore, units: Units, prior: Array, frame_seconds: float) -> None:
        self._costs, self._units, self._prior, self._step = costs, units, prior, frame_seconds

    @cached_property
    def _heard(self) -> list[tuple[int, Heard]]:
        """For each piece, with its first frame."""
        loop = PhoneLoop(self._units, self._prior, self._step)
        return [(frames.start, loop(costs)) for frames, costs in self._costs]

    @cached_property
    def _mismatch(self) -> float:
        """A wrong text's, for each phone of the whole recording."""
        total = sum(float(heard.mismatch.sum()) for _, heard in self._heard)
        return max(total / max(sum(len(heard.phones) for _, heard in self._heard), 1), 1.0)

    def _garbage(self, garbage: Garbage) -> Array:
        """(frames,): its costs."""
        pause = np.float32(garbage.pause * self._step * self._mismatch)
        costs = (
            heard.cost + np.where(heard.mismatch, garbage.sound * heard.mismatch, pause)
            for _, heard in self._heard
        )
        return np.concatenate(list(costs))

    def aligned(self, script: Script, leniency: Leniency) -> tuple[Aligner, Array]:
        """An aligner that has been fed the whole recording, and the positions of its tokens."""
        (short, long, skip), size = leniency, math.ceil(_STEP_SECONDS / self._step)
        entry, skip, leap = (self._mismatch * units for units in (short.entry, skip, long.entry))
        tolerance = Tolerance(math.nan, entry, skip, leap_penalty=leap)
        garbage = np.column_stack([self._garbage(short), self._garbage(long)])
        positions, anchors = self._anchors(script, len(garbage)).plausible()
        tokens = [script.tokens[position] for position in positions]
        aligner = Aligner(tokens, script.lexicon, self._units, self._prior, None, tolerance)
        for frames, costs in self._costs:
            for start in range(frames.start, frames.stop, size):
                end = min(start + size, frames.stop)
                among = anchors.words_for(start * self._step, end * self._step)
                aligner.feed(costs[start - frames.start :][:size], garbage[start:end], among)
        return aligner, positions

    def _anchors(self, script: Script, frames: int) -> Anchors:
        """Their times leave out any pieces that have no frames."""
        tokens, starts, positions = script.tokens, np.zeros(0, int), np.zeros(0, int)
        if len(tokens) > _FEW_WORDS:
            words = [word for token in tokens for word in token.readings[0]]
            units, sizes = self._units.spell_all([script.lexicon[word][0] for word in words])
            heard, written = shared_runs(
                np.concatenate([heard.phones for _, heard in self._heard]),
                self._units.monophones[units],
                len(self._units.phones),
            )
            starts = np.concatenate([start + heard.starts for start, heard in self._heard])[heard]
            positions = np.arange(len(tokens)).repeat([len(token.readings[0]) for token in tokens])
            positions = positions.repeat(sizes)[written]
        return Anchors(np.r_[0, starts, frames] * self._step, np.r_[0, positions, len(tokens)])

    def poor_fits(self, aligner: Aligner, path: Array) -> Array:
        """(spans, 2): the frames in which garbage would be well worth its penalty."""
        along = np.concatenate([aligner.costs_along(costs, path[at]) for at, costs in self._costs])
        word = aligner.states.word[path]
        excess = np.where(word == GARBAGE, 0.0, along - self._garbage(DOUBTING))
        edges = np.flatnonzero(np.diff(word, prepend=GARBAGE - 1, append=GARBAGE - 1)).tolist()
        runs = _heavy_runs(np.add.reduceat(excess, edges[:-1]), DOUBTING.entry * self._mismatch)
        return np.array([(edges[a], edges[b + 1]) for a, b in runs], int).reshape(-1, 2)


def _heavy_runs(values: Array, least: float) -> list[tuple[int, int]]:
    """The first and last place of each run whose sum is above `least`, with no dip as deep.

    >>> _heavy_runs(np.array([-1, 2, -1, 3, -4, 1, 3, -1]), 3)
    [(1, 3), (5, 6)]
    """
    runs, first, last, total, most = [], 0, 0, 0.0, 0.0
    for place, value in enumerate([*values.tolist(), -math.inf]):
        total += value
        if total > most:
            last, most = place, total
        elif total <= max(0.0, most - least):
            runs += [(first, last)] if most > least else []
            first, total, most = place + 1, 0.0, 0.0
    return runs
