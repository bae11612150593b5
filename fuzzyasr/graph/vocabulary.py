"""Changes the vocabulary of a trained model.

Hot words change the language model's automaton, so every search and back end has them. A phrase
gets its bonus word by word, which keeps it in the beam, and gives it back if it is not finished. A
word that the language model lacks becomes a unigram of uniform probability, or of its spelling's if
that is higher. Lattices keep the bonus apart, so rescoring by another language model leaves it
whole.
"""

import logging
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from string import ascii_lowercase

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation, read_lexicon, read_word_list
from fuzzyasr.data.spelling import (
    SILENCES,
    has_letter_units,
    is_mark,
    letters,
    plain_letters,
    spelt_as,
)
from fuzzyasr.graph.letters import MOST_LETTERS, letters_of
from fuzzyasr.graph.units import Units
from fuzzyasr.lexicon.completion import Guesser
from fuzzyasr.lexicon.files import CMU_PHONES, cmudict_pronunciations
from fuzzyasr.lexicon.g2p import FEWEST_WORDS, G2PModel, G2PSettings
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.lm.ngram import UNKNOWN, NGramModel
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

Words = str | Path | Mapping[str, Sequence[Sequence[str]]] | Sequence[str]

_POSSESSIVE: dict[str, Pronunciation] = {  # English 's after a word's last phone, if it is not Z
    **dict.fromkeys(["P", "T", "K", "F", "TH"], ("S",)),
    **dict.fromkeys(["S", "Z", "SH", "ZH", "CH", "JH"], ("IH", "Z")),
}


def lexicon_from(
    given: Words, trained: Lexicon, units: Units, probabilities: bool | None
) -> Lexicon:
    """Make a lexicon from `given`: a lexicon, a list of words, or a file of either.

    `trained` is the model's lexicon, which supplies the pronunciations for a list of words.
    """
    name = given if isinstance(given, str | Path) else "lexicon"
    if isinstance(given, str | Path):
        given = list(read_word_list(given)) or read_lexicon(given, probabilities)
    try:
        if not isinstance(given, Mapping):
            given = pronounced(given, trained, units, must=True)
        malformed = [
            w
            for w, variants in given.items()
            if not variants or any(isinstance(x, str) for x in variants)
        ]
        require(
            not malformed,
            f"give {listing(malformed)} a list of pronunciations, each a list of phones",
        )
        lexicon = _in_units({w: v for w, v in given.items() if w.lower() not in SILENCES}, units)
        require(bool(lexicon), "has no words")
        units.check(lexicon)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return lexicon


def pronounced(words: Iterable[str], trained: Lexicon, units: Units, must: bool = False) -> Lexicon:
    """Look words up in the model's lexicon `trained`, or spell them if its units are letters.

    Other words are left out, or are an error if `must`.
    """
    known, unit_of, spells = Spellings(trained), Spellings(units.phones), has_letter_units(trained)
    lexicon, lacking = {}, []
    for word in dict.fromkeys(words):
        spelt = [unit_of.find(letter) or "" for letter in letters(word)] if spells else []
        if entry := known.find(word):
            lexicon[word] = trained[entry]
        elif spelt and all(spelt) and not is_mark(word):
            lexicon[word] = [tuple(spelt)]
        else:
            unknown_letters = [
                letter for letter, unit in zip(letters(word), spelt, strict=False) if not unit
            ]
            lacking.append(
                f"{word} ({' '.join(dict.fromkeys(unknown_letters))})" if unknown_letters else word
            )
    cause = "have letters that the model lacks" if spells else "are not in the model's lexicon"
    require(
        not (must and lacking),
        f"{len(lacking)} word(s) {cause}: {listing(lacking, 100)}; give their units in a lexicon",
    )
    return lexicon


def why_not_letters(lexicon: Lexicon, units: Units) -> str | None:
    """Why unknown words cannot be spelt with these units, if they cannot."""
    as_written = (  # as a pretrained model's labels are, which may be "ß" or a Hangul syllable
        len(way) == len(word) and "".join(way).casefold() == word.casefold()
        for word, ways in lexicon.items()
        for way in ways
    )
    if not (all(as_written) or has_letter_units(lexicon)):
        return "the lexicon's units are not its words' letters"
    if (count := len(letters_of(units))) > MOST_LETTERS:
        return f"there are {count} letters, and the limit is {MOST_LETTERS}"
    return None


def require_letters(lexicon: Lexicon, units: Units) -> None:
    reason = why_not_letters(lexicon, units)
    require(not reason, f"unknown words cannot be spelt: {reason}")


def with_words_of(model: NGramModel, trained: Lexicon, units: Units) -> Lexicon:
    """Extend the lexicon `trained` by those of the language model's words that can be spelt."""
    known = Spellings(trained)
    return trained | pronounced(
        (word for word in model.words if not known.find(word)), trained, units
    )


def _in_units(lexicon: Mapping[str, Sequence[Sequence[str]]], units: Units) -> Lexicon:
    """Map phones to the model's, ignoring case and stress marks where there is no exact match."""
    model_phones = Spellings(units.phones)
    phones = {phone for variants in lexicon.values() for variant in variants for phone in variant}
    name = {
        p: model_phones.find(p) or model_phones.find(p[:-1] if p[-1:] in "012" else p) or p
        for p in phones
    }
    if changed := [f"{phone} as {name[phone]}" for phone in sorted(phones) if name[phone] != phone]:
        log.warning("taking the lexicon's %s", listing(changed, 5))
    return {
        word: list(dict.fromkeys(tuple(name[phone] for phone in variant) for variant in variants))
        for word, variants in lexicon.items()
    }


def widened(model: NGramModel, vocabulary: Sequence[str]) -> NGramModel:
    """Add each OOV word as a unigram of uniform probability, unless the model has `<unk>`."""
    new = [word for word in vocabulary if not model.find(word)]
    if len(new) == len(vocabulary):
        return word_loop(vocabulary)
    if not new or model.find(UNKNOWN):
        return model
    (grams, values), *higher = model.orders()
    ids = np.arange(len(new), dtype=np.int32)[:, None] + len(model.words)
    added = np.tile([-math.log10(len(vocabulary)), 0.0], (len(new), 1))
    unigrams = np.concatenate([grams, ids]), np.concatenate([values, added])
    return NGramModel.of_orders([*model.words, *new], [unigrams, *higher])


def hot_phrases(
    given: Mapping[str, float], added: Lexicon, trained: Lexicon, units: Units
) -> tuple[dict[tuple[str, ...], float], Lexicon]:
    """The phrases in the lexicon's spelling, and the entries that the model's lexicon needs.

    A new word's pronunciation comes from `added`, from its letters if those are the units, from
    CMUdict if the model has its phones, or else from a guess that is learnt from `trained`.
    """
    known, extra = Spellings(trained), Spellings(added)
    vocabulary = Spellings([*trained, *added]) if added else known

    def spelt(phrase: str) -> list[str]:
        words = spelt_as(unicodedata.normalize("NFC", phrase).split(), vocabulary)
        return [known.find(word) or word for word in words]

    phrases = {phrase: spelt(phrase) for phrase in given}
    empty = [f'"{phrase}"' for phrase, words in phrases.items() if not words]
    require(not empty, f"the hot word(s) {listing(empty)} have no letters")
    words = dict.fromkeys(word for phrase in phrases.values() for word in phrase)
    entries = {word: added[entry] for word in words if (entry := extra.find(word))}
    if lacking := [word for word in words if word not in trained and word not in entries]:
        entries |= _pronounced_anyhow(lacking, trained, units)
    weights = {tuple(words): given[phrase] for phrase, words in phrases.items()}
    return weights, lexicon_from(entries, trained, units, None) if entries else {}


def _pronounced_anyhow(words: Sequence[str], trained: Lexicon, units: Units) -> Lexicon:
    if has_letter_units(trained):
        return pronounced(words, trained, units, must=True)
    new_words = NewWords(trained, units)
    lexicon = {word: ways for word in words if (ways := new_words.pronounce(word))}
    guessed = (word for word in lexicon if not new_words.in_cmudict(word))
    if said := [f"{word} ({' '.join(lexicon[word][0])})" for word in guessed]:
        log.info("guessed the pronunciation of %s", listing(said))
    lacking = [word for word in words if word not in lexicon]
    require(not lacking, f"no pronunciation is known for {listing(lacking)}; give it in a lexicon")
    return lexicon


class NewWords:
    """Pronounces the words that a model's lexicon, `trained`, lacks.

    They are spelt if the units are letters. Otherwise they come from CMUdict if the model has its
    phones, or from `g2p`, or from a model that is learnt from `trained` when first needed.
    """

    def __init__(self, trained: Lexicon, units: Units, g2p: G2PModel | None = None) -> None:
        self.trained, self.units, self._g2p = trained, units, g2p
        self.unit_of = Spellings(units.phones)
        self._pronounced: Lexicon = {}

    @cached_property
    def known(self) -> Spellings:
        return Spellings(self.trained)

    @cached_property
    def are_letters(self) -> bool:
        return has_letter_units(self.trained)

    @property
    def seems_english(self) -> bool:
        """Whether the units alone suggest it: CMUdict's phones, or just the letters A to Z."""
        if self.are_letters:
            alphabet = {letter for unit in self.units.phones for letter in letters(unit)}
            return alphabet == {*ascii_lowercase} and len(self.trained) < FEWEST_WORDS
        return CMU_PHONES.issuperset(self.units.phones)

    def spells(self, word: str) -> bool:
        """Whether each of the word's letters is a unit as it stands."""
        spelling = letters(word) if self.are_letters else ()
        return bool(spelling) and all(map(self.unit_of.find, spelling))

    def pronounce(self, word: str) -> list[Pronunciation]:
        """Empty if the word has no pronunciation."""
        if word not in self._pronounced:
            ways = [self._spelt(word)] if self.are_letters else self.in_cmudict(word)
            self._pronounced[word] = [way for way in ways or [self._guessed(word)] if way]
        return self._pronounced[word]

    def in_cmudict(self, word: str) -> list[Pronunciation]:
        phones = {*self.units.phones}
        ways = cmudict_pronunciations(word) if phones <= CMU_PHONES else []
        return [way for way in ways if phones.issuperset(way)]

    def _spelt(self, word: str) -> Pronunciation:
        find = self.unit_of.find
        nearest = ((x,) if find(x) else letters(plain_letters(x)) for x in letters(word))
        spelt = tuple(find(letter) or "" for letter in chain.from_iterable(nearest))
        return spelt if all(spelt) else ()

    def _guessed(self, word: str) -> Pronunciation:
        stem = word[:-2] if word.lower().endswith("'s") and self.seems_english else ""
        if entry := stem and self.known.find(stem):
            phones = (*(said := self.trained[entry][0]), *_POSSESSIVE.get(said[-1], ("Z",)))
            if {*phones} <= {*self.units.phones}:
                return phones
        can_guess = self._g2p or len(self.trained) >= FEWEST_WORDS
        phones = self._guesser.guess(word) if can_guess else ()
        return phones if {*phones} <= {*self.units.phones} else ()

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self.trained, G2PSettings(), "the model's lexicon", self._g2p)
