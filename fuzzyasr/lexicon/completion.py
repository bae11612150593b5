"""A pronunciation for every word: from the lexicon where it has one, and guessed elsewhere."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.data.spelling import is_mark, letters
from fuzzyasr.lexicon.alphabet import digits_are_letters
from fuzzyasr.lexicon.g2p import G2PModel, G2PSettings
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings

_BETWEEN_PARTS = re.compile(r"[\s_/‐-―-]+")
_DIGIT = re.compile(r"(\d)")


@dataclass(frozen=True)
class CompletedLexicon:
    """Pronunciations for a list of words, each spelt as in that list and in its order.

    Attributes:
        lexicon: All the words that have a pronunciation, whether looked up or guessed.
        guessed: The entries that were guessed, which deserve a review.
        unpronounceable: The words that have none, and are in neither of the above.
    """

    lexicon: Lexicon
    guessed: Lexicon
    unpronounceable: list[str]


def complete_lexicon(
    lexicon: Mapping[str, Sequence[Sequence[str]]],
    words: Iterable[str],
    settings: G2PSettings | None = None,
    *,
    name: str = "the lexicon",
) -> CompletedLexicon:
    """Look words up in a lexicon, in any case, and guess one pronunciation for each that it lacks.

    The guesses come from a joint-sequence model, which is learnt from the lexicon if it is needed.
    A word with hyphens is pronounced part by part. A letter that the lexicon never has is read as
    its plain form ("é" as "e"). Digits are read one by one, from the lexicon's entry for "7" or
    else for "seven". Digits and signs such as ' and : are letters if the lexicon uses them so, as
    pinyin does. Marks such as `<unk>` and `[noise]` are never guessed.

    >>> lexicon = {"DAY": [("D", "EY")], "BEE": [("B", "IY")]}
    >>> complete_lexicon(lexicon, ["day", "day-bee"]).guessed
    {'day-bee': [('D', 'EY', 'B', 'IY')]}

    Args:
        lexicon: Each word with its pronunciations, as from `read_lexicon` or `cmudict_lexicon`.
        words: The words that need pronunciations. Repeats are ignored.
        settings: Those of the joint-sequence model.
        name: What messages call the lexicon, such as its path.

    Returns:
        The `lexicon` of these words alone, its `guessed` entries, and the words that are
        `unpronounceable`: marks, and words with no letters or with letters of another script.

    Raises:
        InputError: A word has to be guessed, and the lexicon has under 100 words to learn from,
            or no spaces between its phones.
    """
    require(not isinstance(words, str), f'give a list of words, not the one string "{words}"')
    flat = [word for word in lexicon if any(isinstance(phones, str) for phones in lexicon[word])]
    require(
        not flat, f"{name}: give {listing(flat)} a list of pronunciations, each a list of phones"
    )
    guesser = Guesser(lexicon, settings or G2PSettings(), name)
    completed = CompletedLexicon({}, {}, [])
    for word in dict.fromkeys(words):
        if pronunciations := guesser.look_up(word):
            completed.lexicon[word] = pronunciations
        elif phones := guesser.guess(word):
            completed.lexicon[word], completed.guessed[word] = [phones], [phones]
        else:
            completed.unpronounceable.append(word)
    return completed


class Guesser:
    """Without a `model`, it learns one from the lexicon when a word first needs it."""

    def __init__(
        self,
        lexicon: Mapping[str, Sequence[Sequence[str]]],
        settings: G2PSettings,
        name: str,
        model: G2PModel | None = None,
    ) -> None:
        self._lexicon, self._settings, self._name, self._model = lexicon, settings, name, model
        self._spellings = Spellings(compress(lexicon, lexicon.values()))

    def look_up(self, word: str) -> list[Pronunciation]:
        spelling = self._spellings.find(unicodedata.normalize("NFC", word))
        return [tuple(phones) for phones in self._lexicon[spelling]] if spelling else []

    def guess(self, word: str) -> Pronunciation:
        joined = [] if is_mark(word) else _BETWEEN_PARTS.split(unicodedata.normalize("NFC", word))
        parts = [part for between_dashes in joined for part in self._parts(between_dashes)]
        said = [self._say(part) for part in parts if letters(part)]
        return tuple(phone for phones in said for phone in phones) if all(said) else ()

    def _parts(self, word: str) -> list[str]:
        """Each digit stands alone, unless it is a letter of the word."""
        parts = _DIGIT.split(unicodedata.normalize("NFKC", word))
        is_mixed = bool(parts[1:]) and any(map(str.isalpha, word))
        return [word] if is_mixed and self._digits_are_letters else parts

    @cached_property
    def _digits_are_letters(self) -> bool:
        return digits_are_letters(self._lexicon)

    def _say(self, part: str) -> Pronunciation:
        aliases = [part]
        if part.isdecimal():  # in any script
            digit = str(int(part))
            aliases += [digit, unicodedata.name(digit).removeprefix("DIGIT ")]
        for alias in aliases:
            if pronunciations := self.look_up(alias):
                return pronunciations[0]
        if part.isdecimal() and self._digits_are_letters:  # the model knows it only as a letter
            return ()
        self._model = self._model or G2PModel(self._lexicon, self._settings, self._name)
        return self._model.pronounce(part)
