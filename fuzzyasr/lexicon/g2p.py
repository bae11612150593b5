"""Grapheme-to-phoneme conversion (G2P) by a joint-sequence model (Bisani and Ney 2008)."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fuzzyasr.data.io.lexicon import Pronunciation
from fuzzyasr.data.spelling import (
    has_letter_units,
    is_mark,
    letters,
    letters_and_signs,
    plain_letters,
)
from fuzzyasr.lexicon.alphabet import is_sign, sounded_signs
from fuzzyasr.lexicon.graphones import Entry, align
from fuzzyasr.lexicon.search import GraphoneSearch, Trie
from fuzzyasr.lm.arpa import HIGHEST_ORDER
from fuzzyasr.lm.from_text import estimate_from_ids
from fuzzyasr.lm.text.tokens import MARKS
from fuzzyasr.utils.errors import above_zero, require

log = logging.getLogger(__name__)

FEWEST_WORDS, FEW_WORDS = 100, 5000
COMPACT_NGRAMS = 320_000  # which a record holds in under 4 MB
_WIDEST_BEAM = 10_000  # in a record
_LONGEST_ENTRY = 64  # letters, or phones; a longer one is a sentence or a damaged line


@dataclass(frozen=True, kw_only=True)
class G2PSettings:
    """How pronunciations are learnt and guessed.

    Attributes:
        order: The length of the n-grams, in letters, from 1 to 32.
        iterations: Number of EM iterations that align letters with phones.
        beam: Number of hypotheses that the search keeps after each letter.

    Raises:
        InputError: A value is out of its range.
    """

    order: int = 8
    iterations: int = 5
    beam: int = 20

    def __post_init__(self) -> None:
        above_zero(self, "g2p", "iterations beam")
        order = self.order
        require(1 <= order <= HIGHEST_ORDER, f"g2p.order must be 1 to {HIGHEST_ORDER}, not {order}")


class G2PModel:
    """An n-gram model of graphones, which are letters paired with their phones.

    Args:
        lexicon: What it learns from: each word with its pronunciations.
        settings: Its order, and the effort of alignment and search.
        name: What messages call the lexicon.
        max_ngrams: The most that it keeps, by entropy pruning. None keeps all.

    Raises:
        InputError: The lexicon is too small to learn from, or has no spaces between its phones.
    """

    def __init__(
        self,
        lexicon: Mapping[str, Sequence[Sequence[str]]],
        settings: G2PSettings,
        name: str = "the lexicon",
        max_ngrams: int | None = None,
    ) -> None:
        entries = _entries(lexicon, name)
        self.graphones, tokens = align(entries, settings.iterations)
        lengths = np.array([len(spelling) for spelling, _ in entries])
        names = [f"{letter}:{' '.join(phones)}" for letter, phones in self.graphones]
        self.ngrams = estimate_from_ids(tokens, lengths, names, settings.order, max_ngrams)
        self._beam, self._trie = settings.beam, Trie.of(self.ngrams)

    def record(self) -> dict[str, Any]:
        """Tensors and plain values, for a checkpoint."""
        graphones = [[letter, *phones] for letter, phones in self.graphones]
        return {"graphones": graphones, "beam": self._beam, **self._trie.record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "G2PModel":
        """The model guesses as before, but has no `ngrams`.

        Raises:
            InputError: The record is damaged.
        """
        model = cls.__new__(cls)
        model.graphones = [(letter, tuple(phones)) for letter, *phones in record["graphones"]]
        model._beam = int(record["beam"])
        require(0 < model._beam <= _WIDEST_BEAM, "the G2P model is damaged")
        model._trie = Trie.from_record(record, len(MARKS) + len(model.graphones))
        return model

    @cached_property
    def _choices(self) -> dict[str, tuple[int, int]]:
        """Each letter's range of tokens."""
        choices: dict[str, tuple[int, int]] = {}
        for token, (letter, _) in enumerate(self.graphones, len(MARKS)):
            choices[letter] = (choices.get(letter, (token,))[0], token + 1)
        if okina := choices.get("ʻ") or choices.get("ʼ"):  # as earlier releases stored them
            choices.setdefault("'", okina)
        return choices

    @cached_property
    def _search(self) -> GraphoneSearch:
        is_spoken = np.array([False] * len(MARKS) + [bool(phones) for _, phones in self.graphones])
        return GraphoneSearch(self._trie, is_spoken, self._beam)

    def pronounce(self, word: str) -> Pronunciation:
        """The most probable phones; none if it has a letter that resembles no known one."""
        sounded = (x for x in letters_and_signs(word) if x in self._choices or not is_sign(x))
        spelling = [self._known_letters(letter) for letter in sounded]
        if not all(spelling):
            return ()
        tokens = self._search.best([self._choices[x] for known in spelling for x in known][::-1])
        return tuple(p for token in tokens for p in self.graphones[token - len(MARKS)][1])[::-1]

    def _known_letters(self, letter: str) -> tuple[str, ...]:
        """The letter itself if the lexicon has it; else its plain form, as "e" is that of "é"."""
        if letter in self._choices:
            return (letter,)
        plain = letters(plain_letters(letter))
        return plain if all(part in self._choices for part in plain) else ()


def compact_g2p(lexicon: Mapping[str, Sequence[Sequence[str]]]) -> G2PModel | None:
    """A model whose `record` is small enough to store.

    None if the lexicon needs none, since its units are letters, or cannot teach one.
    """
    spellings = {letters(word) for word in lexicon if not is_mark(word)}
    if sum(0 < len(spelling) <= _LONGEST_ENTRY for spelling in spellings) < FEWEST_WORDS:
        return None
    if has_letter_units(lexicon) or _has_word_units(lexicon):
        return None
    return G2PModel(lexicon, G2PSettings(), max_ngrams=COMPACT_NGRAMS)


def _has_word_units(lexicon: Mapping[str, Sequence[Sequence[str]]]) -> bool:
    """Whether most words of several letters have one "phone", which is theirs alone."""
    lone = {way[0] for word in lexicon for way in lexicon[word] if len(way) == 1 and word[1:]}
    return 2 * len(lone) > len(lexicon)


def _entries(lexicon: Mapping[str, Sequence[Sequence[str]]], name: str) -> list[Entry]:
    """Letters and phones are reversed: read from its end, English is predicted slightly better."""
    entries: set[Entry] = set()
    signs = sounded_signs(lexicon)
    for word, pronunciations in lexicon.items():
        written = () if is_mark(word) else letters_and_signs(word)[::-1]
        spelling = tuple(x for x in written if x in signs or not is_sign(x))
        for phones in pronunciations:
            if 0 < len(spelling) <= _LONGEST_ENTRY and 0 < len(phones) <= _LONGEST_ENTRY:
                entries.add((spelling, tuple(phones)[::-1]))
    words = len({spelling for spelling, _ in entries})
    require(
        words >= FEWEST_WORDS,
        f"{name}: has {words} words, too few to learn pronunciations from; that takes at least "
        f"{FEWEST_WORDS}, and thousands to do well. Add the missing words, or use a larger lexicon",
    )
    require(
        not _has_word_units(lexicon),
        f"{name}: has no spaces between the phones of a word, so no pronunciation can be guessed",
    )
    if words < FEW_WORDS:
        log.warning("%s has only %d words to learn from, so expect many wrong guesses", name, words)
    return sorted(entries)
