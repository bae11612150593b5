"""What the open-vocabulary search runs over: the labels' letters, and the known words' tree."""

import logging
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import regex

from fuzzyasr.data.spelling import is_mark
from fuzzyasr.graph.language import Automaton, compile_language_model, word_costs
from fuzzyasr.graph.tree import Tree, least_below, offsets, tree_of
from fuzzyasr.lm.ngram import UNKNOWN, NGramModel
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

SPACE = 0  # the letter between words
_PUNCTUATION = set(',.;:!?¿¡…"“”„«»。、，；：！？،؛؟।')
_CHARACTER = regex.compile(r" ?([\p{Han}\p{Hiragana}\p{Katakana}])")


class Pieces(NamedTuple):
    """Label c has the letters `letters[first[c]:first[c + 1]]`, and may start a word."""

    first: Array
    letters: Array
    starts_word: Array
    blank: int


@dataclass(frozen=True)
class Alphabet:
    """Numbers the letters of the labels, with accents apart.

    Attributes:
        folds: Whether case is ignored.
        silent: The punctuation that is written out, but is no part of a word.
        by_character: Whether each Chinese or Japanese character is a word.
    """

    labels: Labels
    folds: bool
    silent: str = ""
    by_character: bool = False

    @classmethod
    def between(cls, labels: Labels, words: Sequence[str]) -> "Alphabet":
        """The one in which the labels meet a language model's words."""
        used, texts = set("".join(words)), [text.strip() for text in labels.texts]
        marks = "".join(sorted(set("".join(texts)) & _PUNCTUATION - used))
        written = (t for t in (*texts, *words) if len(t) > 1 and not t.isascii())
        by_character = not any(map(_CHARACTER.search, written))
        return cls(labels, _cases(texts) != _cases(used), marks, by_character)

    def plain(self, text: str) -> str:
        if self.by_character and not text.isascii():
            text = _CHARACTER.sub(r" \1", text)
        text = text.translate(dict.fromkeys(map(ord, self.silent))) if self.silent else text
        return unicodedata.normalize("NFD", text.casefold() if self.folds else text)

    @cached_property
    def _texts(self) -> list[str]:
        return list(map(self.plain, self.labels.texts))

    @cached_property
    def letters(self) -> str:
        return " " + "".join(sorted(set("".join(self._texts)) - {" "}))

    @cached_property
    def pieces(self) -> Pieces:
        starts = np.array([text.startswith(" ") for text in self._texts])
        letters, lengths = self.numbered([text.lstrip() for text in self._texts])
        return Pieces(offsets(lengths), letters, starts, self.labels.blank)

    def numbered(self, texts: Sequence[str]) -> tuple[Array, Array]:
        """The letters of `plain` texts, end to end, and each text's length."""
        numbers = "".join(texts).translate({ord(x): n for n, x in enumerate(self.letters)})
        flat = np.frombuffer(numbers.encode("utf-32-le", "surrogatepass"), np.uint32)
        return flat.astype(np.int64), np.array([len(text) for text in texts], np.int64)

    @cached_property
    def _known(self) -> tuple[set[str], set[str], int]:
        texts = set(self._texts)
        free = {letter for letter in self.letters if letter in texts} if " " in texts else set()
        return texts, free, max(map(len, texts))

    def spells(self, word: str) -> bool:
        """Whether some labels, one after the other, give just this `plain` word."""
        (texts, free, longest), word = self._known, f" {word}"
        if free.issuperset(word):
            return True
        ends, tried = [0], set()
        while ends and ends[-1] < len(word):
            if (start := ends.pop()) not in tried:
                tried.add(start)
                steps = range(start + 1, min(start + longest, len(word)) + 1)
                ends += (end for end in steps if word[start:end] in texts)
        return bool(ends)


@dataclass(frozen=True, eq=False)
class SpellingSpace:
    """The known words are numbered as in `lm.token`, whose last entry stands for all others.

    Attributes:
        least: For each node of the tree, the unigram cost of the likeliest word at or below it.
        rarest: The highest unigram cost. An unknown word is taken to be that rare.
    """

    alphabet: Alphabet
    tree: Tree
    least: Array
    lm: Automaton
    rarest: float
    derived: dict[object, Any] = field(default_factory=dict)  # tables by device

    @classmethod
    def of(
        cls,
        labels: Labels,
        model: NGramModel | None,
        name: object,
        only: Iterable[str] | None = None,
    ) -> "SpellingSpace":
        """The known words are the model's, or those of them that are in `only`."""
        model = model or NGramModel.of({(UNKNOWN,): (0.0, 0.0)})
        words = [word for word in model.words if not is_mark(word)]
        if only is not None:
            require(not isinstance(only, str | Path), f'give a list of words, not "{only}"')
            wanted = set(map(model.find, only))
            words = [word for word in words if word in wanted]
            require(bool(words) or len(model.words) == 1, f"{name}: has none of the words given")
        alphabet = Alphabet.between(labels, words)
        spelt = {w: text for w in words if alphabet.spells(text := alphabet.plain(w).lstrip())}
        if len(model.words) > 1:
            _check_coverage(name, words, spelt, alphabet)
        lm = compile_language_model(model, [*spelt, UNKNOWN])
        costs = word_costs(lm)
        rarest = float(costs[costs < math.inf].max(initial=0.0))
        if lm.arc_cost[lm.token[-1]] == math.inf:  # the model has no <unk>, or forbids it
            lm.arc_cost[lm.token[-1]] = rarest
        letters, lengths = alphabet.numbered(list(spelt.values()))
        tree = tree_of(letters, lengths, np.arange(len(spelt)), len(alphabet.letters))
        return cls(alphabet, tree, np.minimum(least_below(tree, costs), 1e30), lm, rarest)

    @property
    def rarity(self) -> float:
        """What takes the cost of `<unk>`, which is for all unknown words, to that of one."""
        return self.rarest - float(self.lm.arc_cost[self.lm.token[-1]])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"derived": {}}


def _cases(texts: Iterable[str]) -> tuple[bool, bool]:
    letters = set("".join(texts)) - {"ß"}  # which capitals often keep
    return any(map(str.islower, letters)), any(map(str.isupper, letters))


def _check_coverage(
    name: object, words: Sequence[str], spelt: dict[str, str], alphabet: Alphabet
) -> None:
    lacking = listing((word for word in words if word not in spelt), 3)
    letters = listing(alphabet.letters[1:], 8)
    require(
        bool(spelt),
        f"{name}: the labels can spell none of its words ({lacking}); their letters are {letters}",
    )
    if 2 * len(spelt) < len(words):
        message = "%s: the labels can spell only %d of its %d words, and not %s"
        log.warning(message, name, len(spelt), len(words), lacking)
