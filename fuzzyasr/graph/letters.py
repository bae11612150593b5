"""An n-gram of letters, which gives the cost of a word that the lexicon lacks."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import is_mark
from fuzzyasr.graph.language import Automaton, compile_language_model, follow
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

MOST_LETTERS = 128
_MOST_WORDS = 20_000  # of the lexicon that the n-gram learns from
_MOST_ARCS = 400_000  # histories times letters; the order is lowered until they fit


@dataclass(frozen=True)
class OpenVocabulary:
    """How a search spells the words that its lexicon lacks, where the units are letters.

    Attributes:
        order: That of the n-gram of letters, which learns from the lexicon's words. With 0,
            letters cost nothing.
        penalty: The language model's cost of an unknown word before its letters, in nats.
    """

    order: int = 5
    penalty: float = 3.0

    def __post_init__(self) -> None:
        require(0 <= self.order <= 8, f"spelling.order must be from 0 to 8, not {self.order}")
        require(math.isfinite(self.penalty), f"spelling.penalty must be finite, not {self.penalty}")

    def changed(self, order: int | None, penalty: float | None) -> "OpenVocabulary":
        """None keeps a value."""
        order = self.order if order is None else order
        return OpenVocabulary(order, float(self.penalty if penalty is None else penalty))


FREE_SPELLING = OpenVocabulary(order=0, penalty=0.0)  # for a recogniser with no language model


def beside_language_model(spelling: OpenVocabulary | None) -> OpenVocabulary | None:
    """If spelling stayed free, it would beat every word that pays a new language model."""
    return OpenVocabulary() if spelling == FREE_SPELLING else spelling


def letters_of(units: Units) -> list[str]:
    return [phone for phone in units.phones if phone != units.separator and not is_mark(phone)]


class LetterModel:
    """Its symbols are the `letters`, and then the end of the word.

    Attributes:
        probability: Shape (states, symbols). Of each symbol after each history.
        target: Shape (states, letters). The history after each letter.
    """

    def __init__(self, lexicon: Lexicon, units: Units, order: int) -> None:
        self.letters, self.is_free = letters_of(units), order == 0
        self._places = {letter: place for place, letter in enumerate(self.letters)}
        self._in_capitals = "".join(lexicon).isupper()
        sample = list(lexicon.values())[:: -(-len(lexicon) // _MOST_WORDS)]
        words = [tuple(x for x in ways[0] if x in self._places) for ways in sample]
        while order > 1 and _histories(words, order) * len(self.letters) > _MOST_ARCS:
            order -= 1
        lm = compile_language_model(witten_bell(words, self.letters, max(order, 1)), self.letters)
        costs, self.target = _table(lm)
        self.start, self.probability = int(lm.start), np.exp(-costs)

    def cost(self, letters: Iterable[str]) -> float:
        """-log P(a word has these letters), where no word is empty."""
        state, cost = self.start, math.log(self.probability[self.start, :-1].sum())
        for place in (self._places[x] for x in letters if x in self._places):
            cost, state = cost - math.log(self.probability[state, place]), self.target[state, place]
        return 0.0 if self.is_free else cost - math.log(self.probability[state, -1])

    def text(self, letters: Iterable[str]) -> str:
        """In capitals if the lexicon is, and else in lower case."""
        text = "".join(letters)
        if len(text) > 1 and text.endswith("σ"):
            text = text[:-1] + "ς"
        return unicodedata.normalize("NFC", text.upper() if self._in_capitals else text.lower())


def _histories(words: list[tuple[str, ...]], order: int) -> int:
    """About how many an n-gram of this order has."""
    padded = (("", *word) for word in words)
    return len({x[max(0, end - order + 1) : end] for x in padded for end in range(len(x) + 1)})


@compiled()
def _table(lm: Automaton) -> tuple[Array, Array]:
    states, letters = len(lm.backoff), len(lm.token)
    costs, target = np.empty((states, letters + 1)), np.empty((states, letters), np.int64)
    for state in range(states):
        for letter in range(letters):
            costs[state, letter], target[state, letter] = follow(lm, np.int64(state), letter)
        costs[state, letters] = lm.final_cost[state]
    return costs, target
