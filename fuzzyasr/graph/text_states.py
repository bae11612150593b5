"""The HMM states of a known text, in order, for an alignment that moves along it."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.script import Token
from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

MOST_PRONUNCIATIONS = 100  # of one word; a step back must fit in a byte
GARBAGE = -3  # the word of the state that takes speech which is not in the text
_MOST_SKIPPED = 2  # words in a row with no frame between them
_LEAPS = (*range(3, 17), 32, 48, 64)  # words left out from one garbage state to another


class Tolerance(NamedTuple):
    """What it costs an alignment to depart from its text, in nats.

    A state's distance d² from a frame is its cost less that of the frame's likeliest state. As in
    noise clustering, a garbage state lies at the same distance δ² from every frame.
    """

    garbage_distance: float  # δ²
    garbage_penalty: float  # for entering the garbage state
    skip_penalty: float  # for each word that is left out
    n: float = 1.0  # the degree of fuzziness with which a word is shared with the garbage state


class States(NamedTuple):
    """In the order of the text. State 0 is before the first frame."""

    output: Array  # the garbage state reads one more than the model has
    unit: Array
    word: Array  # its position in the text, or PAUSE, or GARBAGE
    phone: Array  # the first state of its phone
    first: Array  # state s may be entered from sources[first[s]:first[s + 1]]
    sources: Array
    finals: Array
    penalties: Array = np.zeros(0)  # beside `sources`
    final_penalties: Array = np.zeros(0)
    place: Array = np.zeros(0)  # of its phone, among those of all the word's pronunciations
    reading: Array = np.zeros(0)  # the number of its token's reading


class _Exit(NamedTuple):
    state: int
    skipped: int = 0  # words since that state


class _Builder:
    def __init__(self, units: Units, tolerance: Tolerance | None) -> None:
        self.units, self.tolerance = units, tolerance
        self.rows = [(SILENCE, SILENCE, PAUSE, 0, 0, 0)]
        self.reading = 0
        self.sources: list[list[tuple[int, float]]] = [[]]
        self.garbage: list[int] = []  # each gap's state

    def weighted(self, exits: list[_Exit]) -> list[tuple[int, float]]:
        penalty = self.tolerance.skip_penalty if self.tolerance else 0.0
        return [(state, skipped * penalty) for state, skipped in exits]

    def phone(self, exits: list[_Exit], unit: int, word: int, place: int) -> list[_Exit]:
        units, rows = self.units, self.rows
        phone, outputs = len(rows), units.outputs[unit].tolist()
        if (topology := units.topology).has_blank:  # a blank must separate two equal labels
            exits = [end for end in exits if not end.state or rows[end.state][0] != outputs[0]]
        for output in outputs:
            loops = topology.first_loops or len(rows) > phone
            self.sources.append([(len(rows), 0.0)] * loops + self.weighted(exits))
            exits = [_Exit(len(rows))]
            rows.append((output, unit, word, phone, place, self.reading))
        return [_Exit(phone + state) for state in topology.exits]

    def phones(
        self, exits: list[_Exit], spelling: Sequence[int], word: int, first: int = 0
    ) -> list[_Exit]:
        for place, unit in enumerate(spelling, first):
            before = np.array([self.rows[state][1] for state, _ in exits])
            forms = self.units.after(before, np.full(len(exits), unit))
            exits = [
                end
                for form in dict.fromkeys(forms.tolist())
                for end in self.phone(list(compress(exits, forms == form)), form, word, place)
            ]
        return exits

    def gap(self, exits: list[_Exit], pauses: bool) -> list[_Exit]:
        """Perhaps a pause; and with a tolerance, perhaps garbage and another pause."""
        exits = exits + (self.phones(exits, [SILENCE], PAUSE) if pauses else [])
        if not self.tolerance:
            return exits
        garbage, penalty = len(self.rows), self.tolerance.garbage_penalty
        entering = [
            (state, cost + penalty * (self.rows[state][2] != GARBAGE))
            for state, cost in self.weighted(exits)
        ]
        leaps = [
            _Exit(self.garbage[-words], words) for words in _LEAPS if words <= len(self.garbage)
        ]
        self.sources.append([(garbage, 0.0), *entering, *self.weighted(leaps)])
        self.garbage.append(garbage)
        self.rows.append((self.units.output_count, SILENCE, GARBAGE, garbage, 0, 0))
        return [*exits, _Exit(garbage), *self.phones([_Exit(garbage)], [SILENCE], PAUSE)]


def states_of(
    words: Sequence[str | Token], lexicon: Lexicon, units: Units, tolerance: Tolerance | None = None
) -> States:
    """Any pronunciation of each word, with a pause or none before and after it.

    With a `tolerance`, any word may be left out, and garbage may come between any two.
    """
    builder, exits = _Builder(units, tolerance), [_Exit(0)]
    has_pauses = not units.topology.has_blank  # or else the last blank of a word is the pause
    for position, token in enumerate(words):
        before, exits, place = builder.gap(exits, has_pauses or not position), [], 0
        for builder.reading, reading in enumerate(
            [[token]] if isinstance(token, str) else token.readings
        ):
            ends = before
            for number, word in enumerate(reading):
                require(
                    len(lexicon[word]) <= MOST_PRONUNCIATIONS,
                    f'"{word}" has more than the limit of {MOST_PRONUNCIATIONS} pronunciations',
                )
                if number and has_pauses:
                    ends = ends + builder.phones(ends, [SILENCE], position)
                starts, ends = ends, []
                for spelling in map(units.spell, lexicon[word]):
                    ends += builder.phones(starts, spelling, position, place)
                    place += len(spelling)
            exits += ends
        if tolerance:
            exits += [_Exit(state, n + 1) for state, n in before if n < _MOST_SKIPPED]
    finals = builder.weighted(builder.gap(exits, has_pauses or not words))
    sizes = np.array([len(sources) for sources in builder.sources])
    require(sizes.max() <= 256, "neighbouring words have too many pronunciations")
    *columns, places, readings = np.array(builder.rows).T.copy()
    sources, penalties = map(np.array, zip(*(a for s in builder.sources for a in s), strict=True))
    last, last_penalties = map(np.array, zip(*finals, strict=True))
    output, unit, word_of, phone = columns
    return States(
        output,
        unit,
        word_of,
        phone,
        offsets(sizes),
        sources,
        last,
        penalties,
        last_penalties,
        places,
        readings,
    )
