"""The acoustic units: silence, phones, and the word-internal triphones that are common enough."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fuzzyasr.backend import Array
from fuzzyasr.data.lexicon import Lexicon, Pronunciation
from fuzzyasr.errors import listing, require

SILENCE = 0  # its unit, and its one output

Triphone = tuple[str, str, str]  # left, phone, right; "" at the edge of a word


@dataclass(frozen=True)
class Units:
    """Unit 0 is silence, then come the phones, then the triphones.

    Each unit is a chain of `states` states, and each state reads one output of the acoustic model.
    Silence reads one output throughout, so that a long pause can be cut anywhere.

    >>> units = Units(("A", "B"), states=2, triphones=(("", "B", "A"),))
    >>> units.spell(("B", "A", "B")), units.outputs.tolist()
    ((3, 1, 2), [[0, 0], [1, 2], [3, 4], [5, 6]])
    """

    phones: tuple[str, ...]
    states: int = 3
    triphones: tuple[Triphone, ...] = ()

    @classmethod
    def of(cls, lexicon: Lexicon, states: int = 3) -> "Units":
        return cls(tuple(sorted(_phones(lexicon))), states)

    def with_triphones(self, spoken: Iterable[Pronunciation], min_count: int) -> "Units":
        """Add the triphones that occur `min_count` times or more in the words `spoken`."""
        counts = Counter(triphone for phones in spoken for triphone in _in_context(phones))
        return replace(
            self, triphones=tuple(sorted(t for t, n in counts.items() if n >= min_count))
        )

    def __len__(self) -> int:
        return 1 + len(self.phones) + len(self.triphones)

    @property
    def output_count(self) -> int:
        return 1 + (len(self) - 1) * self.states

    @cached_property
    def outputs(self) -> Array:
        """(units, states): the output that each state reads."""
        speech = np.arange(1, self.output_count).reshape(-1, self.states)
        return np.concatenate([np.full((1, self.states), SILENCE), speech])

    @cached_property
    def monophones(self) -> Array:
        """(units,): the context-free unit behind each unit."""
        centres = [self._index[phone] for _, phone, _ in self.triphones]
        return np.array([*range(1 + len(self.phones)), *centres])

    @cached_property
    def monophone_outputs(self) -> Array:
        """(outputs,): the context-free output behind each output."""
        return np.concatenate([[SILENCE], self.outputs[self.monophones[1:]].flatten()])

    def spell(self, phones: Pronunciation) -> tuple[int, ...]:
        """A word's units: its triphones where they exist, and else its phones."""
        return tuple(self._index.get(tri) or self._index[tri[1]] for tri in _in_context(phones))

    def pronounce(self, spelling: Iterable[int]) -> Pronunciation:
        """The phones behind a word's units."""
        return tuple(self.phones[self.monophones[unit] - 1] for unit in spelling)

    def check(self, lexicon: Lexicon) -> None:
        lacking = sorted(_phones(lexicon) - set(self.phones))
        require(not lacking, f"the lexicon has phones that the model lacks: {listing(lacking)}")

    @cached_property
    def _index(self) -> dict[str | Triphone, int]:
        names: list[str | Triphone] = [*self.phones, *self.triphones]
        return {name: unit for unit, name in enumerate(names, start=1)}


def _phones(lexicon: Lexicon) -> set[str]:
    return {phone for variants in lexicon.values() for phones in variants for phone in phones}


def _in_context(phones: Pronunciation) -> list[Triphone]:
    return list(zip(("", *phones[:-1]), phones, (*phones[1:], ""), strict=True))
