"""The phones that are heard with no text, which are the yardstick for how well a text fits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.aligner import Aligner, output_prior
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import InputError

_WORST_COST = 1e3  # in place of an infinite one
_INSERTION_PENALTY = 0.2  # for each phone, as a share of the typical state's distance
_BLOCK_SECONDS = 4.0  # of sound, for which one mismatch is measured
_LONG_SECONDS = 0.15  # the longer than this a phone is, the more it is like a note of music
_NOTE_SECONDS = 0.75  # so much of one phone in a block is one note, even if others break it up


class Heard(NamedTuple):
    """The best path through a loop of all phones, in one piece of a recording."""

    phones: Array  # context-free units, without pauses
    starts: Array  # (phones,): the first frame of each
    cost: Array  # (frames,): along the path
    mismatch: Array  # (frames,): how much more a wrong text costs there; 0 in a pause


class PhoneLoop:
    """A state of a phone costs the least that it does in any context."""

    def __init__(self, units: Units, prior: Array, frame_seconds: float) -> None:
        self._step = frame_seconds
        self._units, self._prior, self._output_prior = units, prior, output_prior(units, prior)
        self._plain = Units(units.phones, units.states, ctc=units.ctc, chain=units.chain)
        self._order = units.monophone_outputs.argsort(kind="stable")
        self._groups = np.flatnonzero(np.diff(units.monophone_outputs[self._order], prepend=-1))

    def __call__(self, costs: Array) -> Heard:
        """`costs` is (frames, outputs)."""
        costs, topology = np.minimum(costs, _WORST_COST), self._units.topology
        plain = costs + self._output_prior
        if len(self._groups) < plain.shape[1]:
            plain = np.minimum.reduceat(plain[:, self._order], self._groups, axis=1)
        outputs, moves = self._plain.outputs, (topology.first_loops, min(topology.exits))
        penalty = _INSERTION_PENALTY * float(np.median(plain[::8] - plain[::8].min(1)[:, None]))
        unit, state, entered = _best_path(plain, outputs, *moves, penalty)
        output = outputs[unit, state]
        cost, is_speech = plain[np.arange(len(plain)), output], output != SILENCE
        segment, starts = entered.cumsum(), np.flatnonzero(entered & is_speech)
        mismatch, spoken = np.zeros(len(costs), np.float32), np.flatnonzero(unit != SILENCE)
        blocks = max(round(len(spoken) * self._step / _BLOCK_SECONDS), 1)
        block_of_phone = spoken.searchsorted(starts) * blocks // max(len(spoken), 1)
        edges = np.append(starts[np.diff(block_of_phone, prepend=-1) > 0], len(costs))
        seconds = self._step * np.bincount(segment, is_speech)[segment]
        for span in pairwise(edges):
            frames, firsts = (at[slice(*at.searchsorted(span))] for at in (spoken, starts))
            excess = self._wrong_cost(costs[frames], unit[firsts]) - cost[frames].sum()
            mismatch[frames] = max(excess, 0.0) / is_speech[frames].sum()
            in_block = self._step * np.bincount(unit[frames], is_speech[frames])[unit[frames]]
            seconds[frames] = np.where(in_block > _NOTE_SECONDS, in_block, seconds[frames])
        mismatch *= is_speech / (seconds / _LONG_SECONDS).clip(1) ** 2
        return Heard(unit[starts], starts, cost, mismatch)

    def _wrong_cost(self, costs: Array, phones: Array) -> float:
        """The wrong text is the phones backwards, so that it has as many, and of the same kinds."""
        names = [self._units.phones[phone - 1] for phone in phones[::-1].tolist()]
        aligner = Aligner(["decoy"], {"decoy": [tuple(names)]}, self._units, self._prior)
        aligner.feed(costs)
        try:
            return aligner.finish()[0]
        except InputError:  # the few frames that there are do not suffice
            return -np.inf


@compiled(nogil=True)
def _best_path(
    costs: Array, outputs: Array, first_loops: bool, first_exit: int, penalty: float
) -> tuple[Array, Array, Array]:
    """For each frame, the unit, its state, and whether the unit is entered there."""
    frames, (units, states) = len(costs), outputs.shape
    totals, moved = np.full((units, states), np.inf), np.zeros((frames, units, states), np.bool_)
    exits, entry = np.zeros((frames, 2), np.int64), 0.0
    for t in range(frames):
        least = np.inf
        for unit in range(units):
            for state in range(states - 1, -1, -1):
                stay = totals[unit, state] if state or first_loops else np.inf
                move = totals[unit, state - 1] if state else entry
                moved[t, unit, state] = move < stay
                totals[unit, state] = min(stay, move) + costs[t, outputs[unit, state]]
                if state >= first_exit and totals[unit, state] < least:
                    least, exits[t, 0], exits[t, 1] = totals[unit, state], unit, state
        entry = least + penalty
    path, entered = np.zeros((2, frames), np.int64), np.zeros(frames, np.bool_)
    unit, state = 0, -1
    for t in range(frames - 1, -1, -1):
        if state < 0:
            unit, state = exits[t, 0], exits[t, 1]
        path[0, t], path[1, t] = unit, state
        state -= moved[t, unit, state]
        entered[t] = state < 0
    return path[0], path[1], entered
