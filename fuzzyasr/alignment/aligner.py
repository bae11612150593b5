"""Forced alignment of a text to a recording of any length, a piece at a time."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.script import Token
from fuzzyasr.graph.text_states import GARBAGE, States, Tolerance, states_of
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.search.transcript import AlignedPhone, AlignedWord
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

_BAND = 2048  # states, which is over a hundred words
WIDE_BAND = 8192  # for a tolerance, under which a word has about four times the states
_PAUSE_IN_GARBAGE = 0.1  # what silence costs more there than in a pause, as a share of δ²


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
        self._prior = prior.astype(np.float64)[self.states.unit] * (self.states.word != GARBAGE)
        self._output_prior = np.zeros(units.output_count, np.float32)
        self._output_prior[units.outputs] = prior[:, None]
        self._totals = np.append(0.0, np.full(len(self._prior) - 1, np.inf))
        band = band or (WIDE_BAND if tolerance else _BAND)
        self._band, self._low = min(band, len(self._totals)), 0
        self._steps: list[tuple[bytes, Array]] = []  # compressed, with each frame's lowest state
        self._posteriors: list[Array] = []  # (frames, phones)
        self._phone_of = np.eye(1 + len(units.phones), dtype=np.float32)[units.output_phones]

    def feed(self, costs: Array) -> None:
        """(frames, outputs), -log p."""
        self._posteriors.append((np.exp(-costs) @ self._phone_of).astype(np.float32))
        if self.tolerance:
            square = self.tolerance.garbage_distance
            silent = costs[:, SILENCE] + self._output_prior[SILENCE] + _PAUSE_IN_GARBAGE * square
            costs = np.column_stack([costs, np.minimum(self.least_costs(costs) + square, silent)])
        steps, lows = np.zeros((len(costs), self._band), np.uint8), np.zeros(len(costs), np.int64)
        self._low = _advance(self.states, self._prior, costs, self._totals, self._low, steps, lows)
        self._steps.append((zlib.compress(steps.tobytes(), 1), lows))

    def least_costs(self, costs: Array) -> Array:
        """(frames,): the cost of each frame's likeliest state, with its prior."""
        return (costs + self._output_prior).min(1)

    def distances(self, costs: Array, path: Array) -> Array:
        """(frames,): d² of each state on a stretch of the path. The garbage state's is infinite."""
        outputs = self.states.output[path].clip(max=costs.shape[1] - 1)
        state_costs = costs[np.arange(len(path)), outputs] + self._output_prior[outputs]
        return np.where(
            self.states.word[path] == GARBAGE, np.inf, state_costs - self.least_costs(costs)
        )

    def finish(self) -> tuple[float, Array]:
        """The best path's cost, and its state at each frame."""
        totals = self._totals[self.states.finals] + self.states.final_penalties
        state = int(self.states.finals[totals.argmin()])
        cost, parts = float(totals.min()), [np.zeros(0, int)]
        require(
            cost < np.inf,
            f"the text's {len(self.words)} word(s) do not fit: the speech is too short for them",
        )
        for packed, lows in reversed(self._steps):
            steps = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, self._band)
            parts.append(path := np.zeros(len(lows), int))
            state = _trace_back(self.states, steps, lows, state, path)
        return cost, np.concatenate(parts[::-1])

    def phone_posteriors(self) -> Array:
        """(frames, context-free units), for all that has been fed."""
        self._posteriors = (
            [np.vstack(self._posteriors)] if self._posteriors[1:] else self._posteriors
        )
        return self._posteriors[0]

    def speech_frames(self, path: Array) -> Array:
        """Those in the words' phones, and in CTC not on a blank or a separator."""
        states, units = self.states, self.units
        separator = 1 + units.phones.index(units.separator) if units.separator else SILENCE
        phones = units.monophones[states.unit[path]]
        return np.flatnonzero(
            (states.output[path] != SILENCE) & (phones != separator) & (states.word[path] >= 0)
        )

    def timed(
        self, starts: Array, frame_seconds: float, path: Array | None = None
    ) -> Iterator[AlignedWord]:
        """`starts` has each frame's time. Confidences are those of `BeamDecoder.word`."""
        path = self.finish()[1] if path is None else path
        if not (speech_frames := self.speech_frames(path).tolist()):
            return
        states, names = self.states, (None, *self.units.phones)
        phones = self.units.monophones[states.unit[path]]
        posteriors = self.phone_posteriors()[np.arange(len(path)), phones].astype(np.float16)
        edges = np.append(starts, starts[-1] + frame_seconds).round(2).tolist()
        for position, word_frames in groupby(speech_frames, states.word[path].tolist().__getitem__):
            frames = list(word_frames)
            runs = [list(run) for _, run in groupby(frames, lambda t: states.phone[path[t]])]
            begins, ends = [edges[run[0]] for run in runs], [edges[run[-1] + 1] for run in runs]
            if self.units.topology.has_blank:
                ends = [*begins[1:], ends[-1]]
            spelt = map(AlignedPhone, (str(names[phones[run[0]]]) for run in runs), begins, ends)
            confidence = min(1.0, float(posteriors[frames].mean(dtype=np.float64)))
            token = self.words[position]
            if isinstance(token, str):
                token = Token(token, ((token,),), token, position)
            yield AlignedWord(
                *(token.text, begins[0], ends[-1], confidence, tuple(spelt)),
                token=token.written,
                place=token.place,
                reading=" ".join(token.readings[states.reading[path[frames[0]]]]),
            )


@compiled(nogil=True)
def _advance(
    states: States, prior: Array, costs: Array, totals: Array, low: int, steps: Array, lows: Array
) -> int:
    band = steps.shape[1]
    for t in range(len(costs)):
        best, lows[t] = low, low
        for state in range(low + band - 1, low - 1, -1):  # downwards, so sources are still old
            least = np.inf
            for arc in range(states.first[state], states.first[state + 1]):
                if totals[states.sources[arc]] + states.penalties[arc] < least:
                    least = totals[states.sources[arc]] + states.penalties[arc]
                    steps[t, state - low] = arc - states.first[state]
            totals[state] = least + costs[t, states.output[state]] + prior[state]
            if best == low or totals[state] < totals[best]:
                best = state
        moved = max(low, min(best - band // 2, len(totals) - band))
        totals[low:moved], low = np.inf, moved
    return low


@compiled(nogil=True)
def _trace_back(states: States, steps: Array, lows: Array, state: int, path: Array) -> int:
    """Fill `path`, which ends in `state`. Returns the state before it."""
    for t in range(len(lows) - 1, -1, -1):
        path[t] = state
        state = states.sources[states.first[state] + steps[t, state - lows[t]]]
    return state
