"""The acoustic units: silence and phones, in their context within a word or across words."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.graph.contexts import (
    FIRST,
    INNER,
    LAST,
    POSITIONS,
    Split,
    contexts_of,
    positions,
    tied_outputs,
)
from fuzzyasr.graph.topology import CHAIN_TOPOLOGY, CTC_TOPOLOGY, Topology
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError, listing, require

SILENCE = 0  # its unit, and its one output

Triphone = tuple[str, str, str]  # left, phone, right; "" at the edge of a word


@dataclass(frozen=True)
class Units:
    """Unit 0 is silence, then come the phones, the triphones and the whole words.

    Each unit is a chain of `states` states, and each state reads one output of the acoustic model.
    Silence reads one output throughout, so that a long pause can be cut anywhere.
    A whole word has as many units as phones, and shares them with no other word.
    `ctc` and `chain` choose another `topology` than an HMM's. CTC's blank is silence.

    With a `tying`, the units are all the phones in all their contexts, which reach across words,
    and a decision tree says which of their states share an output. See `graph.contexts`.

    >>> units = Units(("A", "B"), states=2, triphones=(("", "B", "A"),))
    >>> units.spell(("B", "A", "B")), units.outputs.tolist()
    ((3, 1, 2), [[0, 0], [1, 2], [3, 4], [5, 6]])
    """

    phones: tuple[str, ...]
    states: int = 3
    triphones: tuple[Triphone, ...] = ()
    whole_words: tuple[Pronunciation, ...] = ()
    ctc: bool = False
    separator: str | None = None  # the phone that a CTC model puts after each word
    tying: tuple[Split, ...] | None = None
    chain: bool = False

    @classmethod
    def of(cls, lexicon: Lexicon, states: int = 3) -> "Units":
        return cls(tuple(sorted(_phones(lexicon))), states)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Units":
        """From a file, whose fields may contradict each other. The kernels check no index."""
        units = cls(**record)
        require(
            units.states == units.topology.states,
            f"units.states must be {units.topology.states} in a chain or CTC model, "
            f"not {units.states}",
        )
        require(
            units.separator in (None, *units.phones),
            f'units.separator is "{units.separator}", which is not among its phones',
        )
        if units.tying is not None:
            is_mixed = units.ctc or units.separator or units.triphones or units.whole_words
            require(not is_mixed, "units.tying rules out CTC, triphones and whole words")
            roots = len(units.phones) * units.states
            is_tree = all(0 < split[0] <= roots + n for n, split in enumerate(units.tying))
            require(is_tree, "units.tying does not fit units.phones and units.states")
        return units

    def with_triphones(self, spoken: Iterable[Pronunciation], min_count: int) -> "Units":
        """Add the triphones that occur `min_count` times or more in the words `spoken`."""
        counts = Counter(triphone for phones in spoken for triphone in _in_context(phones))
        return replace(
            self, triphones=tuple(sorted(t for t, n in counts.items() if n >= min_count))
        )

    def with_whole_words(self, spoken: Iterable[Pronunciation], most: int) -> "Units":
        """Give the `most` commonest of the words `spoken` units of their own."""
        common = Counter(sorted(spoken)).most_common(most)
        return replace(self, whole_words=tuple(phones for phones, _ in common))

    def with_context(self, tying: Iterable[Split] = ()) -> "Units":
        """The same phones in every context. Without splits, each has its phone's outputs."""
        return Units(self.phones, self.states, tying=tuple(tying), chain=self.chain)

    def of_phones(self, phones: tuple[str, ...]) -> "Units":
        """Other phones, with no contexts, in the same topology."""
        return Units(phones, self.states, ctc=self.ctc, chain=self.chain)

    def __len__(self) -> int:
        return len(self.monophones)

    @property
    def topology(self) -> Topology:
        if self.ctc:
            return CTC_TOPOLOGY
        return CHAIN_TOPOLOGY if self.chain else Topology(self.states)

    @property
    def crosses_words(self) -> bool:
        """Whether a word's first unit depends on the word before."""
        return self.tying is not None

    @property
    def least_frames(self) -> int:
        """The minimum duration of a unit, in frames."""
        return self.topology.least_frames

    @property
    def output_count(self) -> int:
        if self.tying is not None:
            return 1 + len(self.phones) * self.states + len(self.tying)
        return 1 + (len(self) - 1) * (1 if self.ctc else self.states)

    @cached_property
    def outputs(self) -> Array:
        """(units, states): the output that each state reads."""
        if self.ctc:
            return np.column_stack([np.arange(len(self)), np.full(len(self), SILENCE)])
        if self.tying is not None:
            return tied_outputs(len(self.phones), self.states, self.tying)
        speech = np.arange(1, self.output_count).reshape(-1, self.states)
        return np.concatenate([np.full((1, self.states), SILENCE), speech])

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The rows of `outputs` without repeats, as tying leaves many; and each unit's row."""
        if self.tying is None:
            return self.outputs, np.arange(len(self))
        rows, places = np.unique(self.outputs, axis=0, return_inverse=True)
        return rows, places.flatten()

    @cached_property
    def monophones(self) -> Array:
        """(units,): the context-free unit behind each unit."""
        if self.tying is not None:
            return contexts_of(len(self.phones))["phone"]
        centres = [self._index[phone] for _, phone, _ in self.triphones]
        centres += [self._index[phone] for phones in self.whole_words for phone in phones]
        return np.array([*range(1 + len(self.phones)), *centres])

    @cached_property
    def segment_classes(self) -> Array:
        """(units,): what a segment classifier calls each. Tied units are too many to tell apart."""
        return np.arange(len(self)) if self.tying is None else self.monophones

    @cached_property
    def monophone_outputs(self) -> Array:
        """(outputs,): the context-free output behind each output."""
        plain = self.of_phones(self.phones).outputs
        return self._by_output(plain[self.monophones])

    @cached_property
    def output_phones(self) -> Array:
        """(outputs,): the context-free unit behind each output."""
        return self._by_output(self.monophones[:, None])

    def _by_output(self, by_state: Array) -> Array:
        values = np.zeros(self.output_count, np.int64)
        values[self.outputs] = by_state
        values[SILENCE] = SILENCE
        return values

    @cached_property
    def left_contexts(self) -> Array:
        """(units,): what the next word's first unit depends on, if a word ends with each unit."""
        if self.tying is not None:
            return self.monophones
        return np.arange(len(self)) * self.ctc

    def after(self, previous: Array | int, units: Array | int) -> Array:
        """The form that each of `units` takes when it follows the unit `previous`."""
        if self.tying is None:
            return np.asarray(units)
        span = POSITIONS * len(self.phones)
        moved = (np.asarray(units) - 1) % span + 1 + span * self.monophones[previous]
        return np.where(units == SILENCE, SILENCE, moved)

    def in_sequence(self, units: Array) -> Array:
        """The forms that `units` take when they follow one another, after a pause."""
        return self.after(np.append(SILENCE, units[:-1]), units) if len(units) else units

    def spell(self, phones: Pronunciation) -> tuple[int, ...]:
        """Map phones to units: whole-word units if any, else triphones, backing off to phones.

        Tied units are those of the word after a pause.
        """
        if self.tying is not None:
            numbers, size = [self._index[phone] for phone in phones], len(self.phones)
            contexts = zip((SILENCE, *numbers), positions(len(phones)), numbers, strict=False)
            return tuple((left * POSITIONS + at) * size + phone for left, at, phone in contexts)
        if phones in self._whole:
            return self._whole[phones]
        if self.separator and phones[-1] != self.separator:
            phones = (*phones, self.separator)
        if not self.triphones:
            return tuple(self._index[phone] for phone in phones)
        return tuple(self._index.get(tri) or self._index[tri[1]] for tri in _in_context(phones))

    def outputs_along(self, spelling: Sequence[int]) -> Array:
        """The outputs of a word's states, in order, up to the last in which it may end."""
        outputs = self.outputs[list(spelling)].flatten()
        return outputs[:-1] if self.topology.has_blank else outputs

    def phone_posteriors(self, costs: Array, outputs: Array) -> Array:
        """(frames,): the posterior of each frame's output's phone, in any context and state."""
        phone = self.output_phones
        return (np.exp(-costs) * (phone == phone[outputs, None])).sum(1)

    def spell_all(self, pronunciations: Sequence[Pronunciation]) -> tuple[Array, Array]:
        """The units of each, end to end, and their numbers. Quick for a large lexicon."""
        by_rule = not (self.triphones or self.whole_words or self.separator)
        spellings: Sequence[Any] = pronunciations if by_rule else [*map(self.spell, pronunciations)]
        lengths, flat = np.fromiter(map(len, spellings), int), itertools.chain(*spellings)
        units = np.fromiter(map(self._index.__getitem__, flat) if by_rule else flat, int)
        if self.tying is not None:
            ends, left, position = lengths.cumsum(), np.roll(units, 1), np.full(len(units), INNER)
            left[ends - lengths], position[ends - lengths] = SILENCE, FIRST
            position[ends - 1] += LAST
            units += (left * POSITIONS + position) * len(self.phones)
        return units, lengths

    @property
    def pauses(self) -> list[tuple[int, ...]]:
        """The unit sequences that may lie between words: silence, and any separator."""
        return [(SILENCE,), *([self.spell((self.separator,))] if self.separator else [])]

    def pronounce(self, spelling: Iterable[int]) -> Pronunciation:
        """The phones behind a word's units."""
        phones = (self.phones[self.monophones[unit] - 1] for unit in spelling)
        return tuple(phone for phone in phones if phone != self.separator)

    def check(self, lexicon: Lexicon) -> None:
        if lacking := _phones(lexicon) - set(self.phones):
            where = {p: w for w in reversed(lexicon) for p in lacking & set().union(*lexicon[w])}
            named = listing(f"{phone} (in {where[phone]})" for phone in sorted(lacking))
            raise InputError(f"the lexicon has phones that the model lacks: {named}")
        is_empty = {self.separator}.issuperset
        if any(map(is_empty, itertools.chain.from_iterable(lexicon.values()))):
            named = listing(word for word, ways in lexicon.items() if any(map(is_empty, ways)))
            raise InputError(f"the lexicon has no phones for {named}")

    @cached_property
    def _whole(self) -> dict[Pronunciation, tuple[int, ...]]:
        free = itertools.count(1 + len(self.phones) + len(self.triphones))
        return {phones: tuple(itertools.islice(free, len(phones))) for phones in self.whole_words}

    @cached_property
    def _index(self) -> dict[str | Triphone, int]:
        names: list[str | Triphone] = [*self.phones, *self.triphones]
        return {name: unit for unit, name in enumerate(names, start=1)}


def _phones(lexicon: Lexicon) -> set[str]:
    return set().union(*itertools.chain.from_iterable(lexicon.values()))


def _in_context(phones: Pronunciation) -> list[Triphone]:
    return list(zip(("", *phones[:-1]), phones, (*phones[1:], ""), strict=True))
