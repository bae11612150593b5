"""The best path through a text's states, for a recording of any length, a piece at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.script import Token
from fuzzyasr.graph.text_states import GARBAGE, Tolerance, states_of
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

_BAND = 2048  # states, which is over a hundred words
WIDE_BAND = 8192  # for a tolerance, under which the best state says less about the best path
_PAUSE_IN_GARBAGE = 0.1  # what silence costs more there than in a pause, as a share of δ²


class _Steps(NamedTuple):
    """What is needed to trace any path back through the latest frames."""

    steps: Array  # (frames, band): the source that each state chose
    lows: Array  # (frames,): the band's first state
    leap: tuple[int, int]  # from one state to another, just before the first frame


class _Paths(NamedTuple):
    """Those through some earlier frames that a path still alive continues."""

    origins: Array  # (paths,): the state before the first frame
    ends: Array  # (paths,): the state at the last, in rising order
    states: Array  # (paths, frames)


class Aligner:
    """Viterbi's algorithm under the product, in a band of states that follows the best one.

    It is exact for a text that fits in the band. Its memory is far less than that of the audio.
    """

    def __init__(
        self,
        words: Sequence[str | Token],
        lexicon: Lexicon,
        units: Units,
        prior: Array,
        band: int | None = None,
        tolerance: Tolerance | None = None,
    ) -> None:
        """`prior`, (units,), is each unit's scaled log prior, added to its cost at every frame."""
        self.words, self.units, self.tolerance = words, units, tolerance
        self.states = states_of(words, lexicon, units, tolerance)
        self.output_prior = output_prior(units, prior)
        self._prior = prior.astype(np.float64)[self.states.unit] * (self.states.word != GARBAGE)
        self._totals = np.append(0.0, np.full(len(self._prior) - 1, np.inf))
        self._band, self._low = band or (WIDE_BAND if tolerance else _BAND), 0
        self._latest: _Steps | None = None
        self._earlier: list[_Paths] = []

    def feed(self, costs: Array, garbage: Array | None = None, among: range | None = None) -> None:
        """Go through the next frames.

        Args:
            costs: (frames, outputs), -log p.
            garbage: (frames, 2): the costs of garbage and of leaping, in place of the tolerance's.
            among: The positions of the only words that these frames may say. Neither of its ends
                may move back. The tolerance must allow leaps.
        """
        if self.tolerance:
            added = [self._noise(costs)] * 2 if garbage is None else [garbage]
            costs = np.column_stack([costs, *added])
        among = range(len(self.words)) if among is None else among
        low, top = self.states.gaps[[among.start, among.stop + 1]].tolist()
        leap = self._leap(among.start) if low > self._low else (0, 0)
        low = max(low, self._low)
        self._totals[self._low : low] = np.inf
        steps = np.zeros((len(costs), min(self._band, top - low)), np.uint8)
        latest = _Steps(steps, np.zeros(len(costs), np.int64), leap)
        graph = self.states.first, self.states.sources, self.states.penalties, self.states.output
        self._low = _advance(*graph, self._prior, costs, self._totals, low, top, *latest[:2])
        if self._latest:
            alive = self._low + np.flatnonzero(self._totals[self._low :][: self._band] < np.inf)
            self._keep_paths(self._latest, self._traced(latest, alive, keep=False).origins)
        self._latest = latest

    def _traced(self, steps: _Steps, ends: Array, keep: bool = True) -> _Paths:
        paths = np.zeros((len(ends), len(steps.lows) if keep else 0), np.int32)
        _trace_back(
            self.states.first, self.states.sources, *steps[:2], origins := ends.copy(), paths
        )
        origins[origins == steps.leap[1]] = steps.leap[0]
        return _Paths(origins, ends, paths)

    def _keep_paths(self, steps: _Steps, ends: Array) -> None:
        """Keep those that end so, and forget the earlier ones that none of them continues."""
        self._earlier.append(paths := self._traced(steps, np.unique(ends)))
        for place in reversed(range(len(self._earlier) - 1)):
            rows = self._earlier[place].ends.searchsorted(np.unique(paths.origins))
            if len(rows) == len(self._earlier[place].ends):
                break
            self._earlier[place] = paths = _Paths(*(part[rows] for part in self._earlier[place]))

    def _noise(self, costs: Array) -> Array:
        assert self.tolerance
        square = self.tolerance.garbage_distance
        silent = costs[:, SILENCE] + self.output_prior[SILENCE] + _PAUSE_IN_GARBAGE * square
        return np.minimum(self._least_costs(costs) + square, silent)

    def _leap(self, position: int) -> tuple[int, int]:
        """Bring the best leaping path from before this word up to it, if it is better there."""
        leaps, totals = self.states.leaps, self._totals
        first = min(int(leaps.searchsorted(self._low)), position)
        source, target = (
            leaps[first + totals[leaps[first : position + 1]].argmin()],
            leaps[position],
        )
        totals[target] = totals[source]
        return source, target

    def _least_costs(self, costs: Array) -> Array:
        """(frames,): the cost of each frame's likeliest state, with its prior."""
        return (costs + self.output_prior).min(1)

    def costs_along(self, costs: Array, path: Array) -> Array:
        """(frames,): that of each state on a stretch of the path. Garbage's is infinite."""
        outputs = self.states.output[path].clip(max=costs.shape[1] - 1)
        state_costs = costs[np.arange(len(path)), outputs] + self.output_prior[outputs]
        return np.where(self.states.word[path] == GARBAGE, np.inf, state_costs)

    def distances(self, costs: Array, path: Array) -> Array:
        """(frames,): d² of each state on a stretch of the path."""
        return self.costs_along(costs, path) - self._least_costs(costs)

    def finish(self) -> tuple[float, Array]:
        """The best path's cost, and its state at each frame."""
        states, last = self.states, self.states.first[-2]
        source, target = self._leap(len(self.words)) if len(states.leaps) else (0, 0)
        totals = self._totals[states.sources[last:]] + states.penalties[last:]
        require(totals.min() < np.inf, too_short_for(len(self.words)))
        state, parts = int(states.sources[last + totals.argmin()]), [np.zeros(0, int)]
        state = source if state == target else state
        latest = [self._traced(self._latest, np.array([state]))] if self._latest else []
        for origins, ends, paths in reversed(self._earlier + latest):
            parts.append(paths[row := ends.searchsorted(state)])
            state = origins[row]
        return float(totals.min()), np.concatenate(parts[::-1])


def output_prior(units: Units, prior: Array) -> Array:
    """(outputs,), from each unit's `prior`."""
    by_output = np.zeros(units.output_count, np.float32)
    by_output[units.outputs] = prior[:, None]
    return by_output


def too_short_for(words: int) -> str:
    return f"the text's {words} word(s) do not fit: the speech is too short for them"


@compiled(nogil=True)
def _advance(
    first: Array,
    sources: Array,
    penalties: Array,
    output: Array,
    prior: Array,
    costs: Array,
    totals: Array,
    low: int,
    top: int,
    steps: Array,
    lows: Array,
) -> int:
    """Returns the band's new first state. The band stays below `top`."""
    band = steps.shape[1]
    for t in range(len(costs)):
        best, lowest, lows[t] = 0, np.inf, low
        for place in range(band - 1, -1, -1):  # downwards, so that sources are still old
            state, least, step = np.uint64(low + place), np.inf, np.uint64(0)
            for arc in range(np.uint64(first[state]), np.uint64(first[low + place + 1])):
                if totals[sources[arc]] + penalties[arc] < least:
                    least, step = totals[sources[arc]] + penalties[arc], arc - first[state]
            totals[state], steps[t, place] = least + costs[t, output[state]] + prior[state], step
            if totals[state] <= lowest:
                best, lowest = place, totals[state]
        moved = max(low, min(low + best - band // 2, top - band))
        totals[low:moved], low = np.inf, moved
    return low


@compiled(nogil=True)
def _trace_back(
    first: Array, sources: Array, steps: Array, lows: Array, states: Array, paths: Array
) -> None:
    """Move `states` from the last frame to before the first. Fill `paths`, if it has columns."""
    for t in range(len(lows) - 1, -1, -1):
        for row, state in enumerate(states):
            if paths.shape[1]:
                paths[row, t] = state
            states[row] = sources[first[state] + steps[t, state - lows[t]]]
