"""The letters in which a CTC model's labels meet known words and hot words."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import regex

from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.spelling.labels import Labels, is_unspaced
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.spellings import folded

SPACE = 0  # the letter between words
_PUNCTUATION = set(',.;:!?¿¡…"“”„«»。、，；：！？،؛؟।')
_CHARACTER = regex.compile(r" ?([\p{Han}\p{Hiragana}\p{Katakana}])")
_BASE_LETTER = regex.compile(r" ?([^\p{M} ])")
_CJK_BYTE = regex.compile("[\udce3-\udce9\udcf0]")  # the first of such a character in UTF-8
_LATER_BYTE = regex.compile("[\udc80-\udcbf]")
_DEPENDENT = regex.compile(rf"\p{{M}}|{_LATER_BYTE.pattern}")


class Pieces(NamedTuple):
    """Label c has the letters `letters[first[c]:first[c + 1]]`, and may start a word."""

    first: Array
    letters: Array
    starts_word: Array
    may_cut: Array  # whether a word can begin with it, where the script has no spaces
    unspaced: Array  # its number of letters from such scripts
    blank: int


@dataclass(frozen=True)
class Alphabet:
    """Numbers the letters of the labels, with accents apart.

    Attributes:
        folds: Whether case is ignored.
        silent: The punctuation that is written out, but is no part of a word.
        by_character: Whether each Chinese or Japanese character is a word. If no label starts a
            word, so is each character of the other scripts that have no spaces.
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
        by_character = not any(map(_CHARACTER.search, _long_and_foreign([*texts, *words])))
        if labels.unseparated:
            by_character &= not any(map(is_unspaced, set("".join(_long_and_foreign(words)))))
        return cls(labels, _cases(_without_bytes(labels)) != _cases(used), marks, by_character)

    def plain(self, text: str) -> str:
        if self.by_character and not text.isascii():
            text = _CHARACTER.sub(r" \1", text)
            if self.labels.unseparated:
                text = _BASE_LETTER.sub(lambda x: f" {x[1]}" if is_unspaced(x[1]) else x[0], text)
        text = text.translate(dict.fromkeys(map(ord, self.silent))) if self.silent else text
        return unicodedata.normalize("NFD", text.casefold() if self.folds else text)

    def word_count(self, phrase: str) -> int:
        """Of a `plain` phrase. Thai letters and their like make one word, even if set apart."""
        words = phrase.split()
        if not (self.by_character and self.labels.unseparated):
            return len(words)
        alphabetic = np.array([is_unspaced(w[0]) and not _CHARACTER.match(w) for w in words])
        return len(words) - int((alphabetic[1:] & alphabetic[:-1]).sum())

    @cached_property
    def _texts(self) -> list[str]:
        return list(map(self.plain, self.labels.texts))

    @cached_property
    def letters(self) -> str:
        """Saved decoders rely on this order: those that only bytes have come last."""
        usual = set("".join(map(self.plain, _without_bytes(self.labels)))) - {" "}
        return " " + "".join(sorted(usual) + sorted(set("".join(self._texts)) - usual - {" "}))

    @cached_property
    def unspaced(self) -> Array:
        """Whether each letter is of a script with no spaces."""
        return np.array([is_unspaced(x) or bool(_CJK_BYTE.match(x)) for x in self.letters])

    @cached_property
    def has_unspaced_labels(self) -> bool:
        """Bytes do not count, since a model of any language may have them."""
        return any(map(is_unspaced, self.letters))

    @cached_property
    def pieces(self) -> Pieces:
        starts = np.array([text.startswith(" ") for text in self._texts])
        letters, lengths = self.numbered([text.lstrip() for text in self._texts])
        independent = np.array([not _DEPENDENT.match(text) for text in self._texts])
        counted = self.unspaced | [bool(_LATER_BYTE.match(x)) for x in self.letters]
        first, may_cut = offsets(lengths), independent & ~starts & (lengths > 0)
        unspaced = np.diff(offsets(counted[letters])[first])
        return Pieces(first, letters, starts, may_cut, unspaced, self.labels.blank)

    def numbered(self, texts: Sequence[str]) -> tuple[Array, Array]:
        """The letters of `plain` texts, end to end, and each text's length."""
        numbers = "".join(texts).translate({ord(x): n for n, x in enumerate(self.letters)})
        flat = np.frombuffer(numbers.encode("utf-32-le", "surrogatepass"), np.uint32)
        return flat.astype(np.int64), np.array([len(text) for text in texts], np.int64)

    def spellings(self, text: str) -> list[str]:
        """The `plain` forms of a text that the labels can give, with any apostrophe and bytes."""
        if text.isascii() and text.isalpha():
            return [plain] if self._spells(plain := self.plain(text)) else []
        forms = [text]
        if "'" in folded(text):
            forms += (with_apostrophe(text, shape) for shape in self._apostrophes)
        if self.labels.bytes and not text.isascii():
            cases = (str, str.lower, str.upper, str.capitalize) if self.folds else (str,)
            forms += [self._with_bytes(case(form)) for form in forms for case in cases]
        plains = dict.fromkeys(" ".join(self.plain(form).split()) for form in forms)
        return [plain for plain in plains if plain and all(map(self._spells, plain.split()))]

    def cases(self, text: str) -> list[str]:
        """The ways to try a text, in order. Bytes spell any case, but a model keeps to its own."""
        if self.labels.bytes and self._case in ((True, False), (False, True)):
            return [text.lower() if self._case[0] else text.upper()]
        return [text, text.lower(), text.upper()]

    @cached_property
    def _case(self) -> tuple[bool, bool]:
        return _cases(_without_bytes(self.labels))

    @cached_property
    def _apostrophes(self) -> list[str]:
        return [letter for letter in self.letters if folded(letter) == "'"]

    @cached_property
    def _characters(self) -> set[str]:
        written = set(unicodedata.normalize("NFC", " ".join(self.labels.texts)))
        return {self.plain(character) for character in written}

    def _with_bytes(self, text: str) -> str:
        """As SentencePiece writes the characters that no label has."""
        return "".join(
            x
            if x.isascii() or self.plain(x) in self._characters
            else x.encode(errors="surrogatepass").decode("ascii", "surrogateescape")
            for x in unicodedata.normalize("NFC", text)
        )

    @cached_property
    def _known(self) -> tuple[set[str], set[str], int]:
        texts = set(self._texts)
        if self.labels.unseparated or self.has_unspaced_labels:
            texts.add(" ")  # a word needs no label to start it
        free = {letter for letter in self.letters if letter in texts} if " " in texts else set()
        return texts, free, max(map(len, texts))

    def _spells(self, word: str) -> bool:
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


def with_apostrophe(text: str, shape: str) -> str:
    return "".join(shape if folded(letter) == "'" else letter for letter in text)


def _without_bytes(labels: Labels) -> list[str]:
    return [text for column, text in enumerate(labels.texts) if column not in labels.bytes]


def _long_and_foreign(texts: Iterable[str]) -> Iterable[str]:
    return (text for text in texts if len(text) > 1 and not text.isascii())


def _cases(texts: Iterable[str]) -> tuple[bool, bool]:
    letters = set("".join(texts)) - {"ß"}  # which capitals often keep
    return any(map(str.islower, letters)), any(map(str.isupper, letters))
