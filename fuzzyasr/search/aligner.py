"""Forced alignment of a text to a recording of any length, a piece at a time."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.search.transcript import AlignedPhone, AlignedWord
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

MOST_PRONUNCIATIONS = 100  # of one word; a step back must fit in a byte
_BAND = 2048  # states, which is over a hundred words


class States(NamedTuple):
    """In the order of the text. State 0 is before the first frame."""

    output: Array
    unit: Array
    word: Array  # its position in the text, or PAUSE
    phone: Array  # the first state of its phone
    first: Array  # state s may be entered from sources[first[s]:first[s + 1]]
    sources: Array
    finals: Array


def states_of(words: Sequence[str], lexicon: Lexicon, units: Units) -> States:
    """Any pronunciation of each word, with a pause or none before and after it."""
    rows: list[tuple[int, int, int, int]] = [(SILENCE, SILENCE, PAUSE, 0)]
    sources: list[list[int]] = [[]]

    def phone_after(exits: list[int], unit: int, word: int) -> list[int]:
        phone, outputs = len(rows), units.outputs[unit].tolist()
        if units.ctc:  # a blank must separate two equal labels
            exits = [state for state in exits if not state or rows[state][0] != outputs[0]]
        for output in outputs:
            loops = not (units.chain and len(rows) == phone)
            sources.append([len(rows)] * loops + exits)
            exits = [len(rows)]
            rows.append((output, unit, word, phone))
        return exits + [phone] * (units.ctc or units.chain)  # the second state may be left out

    def chain(spelling: Sequence[int], word: int, exits: list[int]) -> list[int]:
        for unit in spelling:
            forms = units.after(
                np.array([rows[state][1] for state in exits]), np.full(len(exits), unit)
            )
            exits = [
                end
                for form in dict.fromkeys(forms.tolist())
                for end in phone_after(list(compress(exits, forms == form)), form, word)
            ]
        return exits

    exits = [0]
    for position, word in enumerate(words):
        require(
            len(lexicon[word]) <= MOST_PRONUNCIATIONS,
            f'"{word}" has more than the limit of {MOST_PRONUNCIATIONS} pronunciations',
        )
        if not units.ctc or not position:  # in CTC, a word's last blank is the pause
            exits = exits + chain([SILENCE], PAUSE, exits)
        exits = [
            end for variant in lexicon[word] for end in chain(units.spell(variant), position, exits)
        ]
    if not units.ctc or not words:
        exits = exits + chain([SILENCE], PAUSE, exits)
    require(max(map(len, sources)) <= 256, "neighbouring words have too many pronunciations")
    output, unit, word_of, phone = np.array(rows).T.copy()
    first = offsets(np.array([len(predecessors) for predecessors in sources]))
    flat = np.array([state for predecessors in sources for state in predecessors])
    return States(output, unit, word_of, phone, first, flat, np.array(exits))


class Aligner:
    """Viterbi's algorithm under the product, in a band of states that follows the best one.

    It is exact for a text that fits in the band. Its memory is far less than that of the audio.
    """

    def __init__(
        self, words: Sequence[str], lexicon: Lexicon, units: Units, prior: Array, band: int = _BAND
    ) -> None:
        """`prior`, (units,), is each unit's scaled log prior, added to its cost at every frame."""
        self.words, self.units, self.states = words, units, states_of(words, lexicon, units)
        self._prior = prior.astype(np.float64)[self.states.unit]
        self._totals = np.append(0.0, np.full(len(self._prior) - 1, np.inf))
        self._band, self._low = min(band, len(self._totals)), 0
        self._steps: list[tuple[bytes, Array]] = []  # compressed, with each frame's lowest state
        self._posteriors: list[Array] = []  # (frames, phones)
        self._phone_of = np.eye(1 + len(units.phones), dtype=np.float32)[units.output_phones]

    def feed(self, costs: Array) -> None:
        """(frames, outputs), -log p."""
        steps, lows = np.zeros((len(costs), self._band), np.uint8), np.zeros(len(costs), np.int64)
        self._low = _advance(self.states, self._prior, costs, self._totals, self._low, steps, lows)
        self._steps.append((zlib.compress(steps.tobytes(), 1), lows))
        self._posteriors.append((np.exp(-costs) @ self._phone_of).astype(np.float16))

    def finish(self) -> tuple[float, Array]:
        """The best path's cost, and its state at each frame."""
        state = int(self.states.finals[self._totals[self.states.finals].argmin()])
        cost, parts = float(self._totals[state]), [np.zeros(0, int)]
        require(
            cost < np.inf,
            f"the text's {len(self.words)} word(s) do not fit: the speech is too short for them",
        )
        for packed, lows in reversed(self._steps):
            steps = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, self._band)
            parts.append(path := np.zeros(len(lows), int))
            for t in reversed(range(len(lows))):
                path[t] = state
                state = self.states.sources[self.states.first[state] + steps[t, state - lows[t]]]
        return cost, np.concatenate(parts[::-1])

    def timed(self, starts: Array, frame_seconds: float) -> Iterator[AlignedWord]:
        """`starts` has each frame's time. Confidences are those of `BeamDecoder.word`."""
        path, states, names = self.finish()[1], self.states, (None, *self.units.phones)
        if not self.words:
            return
        phones, posteriors = self.units.monophones[states.unit[path]], np.vstack(self._posteriors)
        edges = np.append(starts, starts[-1] + frame_seconds).round(2).tolist()
        separator = names.index(self.units.separator) if self.units.separator else SILENCE
        speech_frames = np.flatnonzero(
            (states.output[path] != SILENCE) & (phones != separator)
        ).tolist()
        for position, word_frames in groupby(speech_frames, states.word[path].__getitem__):
            frames = list(word_frames)
            firsts = [next(run) for _, run in groupby(frames, lambda t: states.phone[path[t]])]
            times = [edges[t] for t in (*firsts, frames[-1] + 1)]
            spelt = map(AlignedPhone, (str(names[phones[t]]) for t in firsts), times, times[1:])
            confidence = min(1.0, float(posteriors[frames, phones[frames]].mean(dtype=np.float64)))
            yield AlignedWord(self.words[position], times[0], times[-1], confidence, tuple(spelt))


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
                if totals[states.sources[arc]] < least:
                    least = totals[states.sources[arc]]
                    steps[t, state - low] = arc - states.first[state]
            totals[state] = least + costs[t, states.output[state]] + prior[state]
            if best == low or totals[state] < totals[best]:
                best = state
        moved = max(low, min(best - band // 2, len(totals) - band))
        totals[low:moved], low = np.inf, moved
    return low
