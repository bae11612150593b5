"""Changes the vocabulary of a trained model."""

import logging
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon, read_lexicon, read_word_list
from fuzzyasr.data.spelling import (
    SILENCES,
    has_letter_units,
    is_mark,
    letters,
    plain_words,
    spelt_as,
)
from fuzzyasr.graph.letters import MOST_LETTERS, letters_of
from fuzzyasr.graph.units import Units
from fuzzyasr.lexicon import cmudict_lexicon, complete_lexicon
from fuzzyasr.lexicon.g2p import FEWEST_WORDS
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.lm.ngram import UNKNOWN, NGramModel
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

Words = str | Path | Mapping[str, Sequence[Sequence[str]]] | Sequence[str]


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


def text_and_lexicon(
    tokens: Sequence[str], added: Lexicon, trained: Lexicon, units: Units
) -> tuple[tuple[str, ...], Lexicon]:
    """Return a text's words and their lexicon, from `added` or else the model's, `trained`."""
    new = Spellings(added)
    composed = (unicodedata.normalize("NFC", token) for token in tokens)
    words = spelt_as(
        composed, Spellings([*added, *(word for word in trained if not new.find(word))])
    )
    # Only these, since a large lexicon may have phones that the model lacks.
    used = {word: added[word] for word in words if word in added}
    lexicon = pronounced((word for word in words if word not in used), trained, units, must=True)
    return words, lexicon | (lexicon_from(used, trained, units, None) if used else {})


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

    def spelt(token: str) -> list[str]:
        token = unicodedata.normalize("NFC", token)
        if word := known.find(token) or extra.find(token):
            return [word]
        return [known.find(word) or word for word in plain_words(token)]

    phrases = {phrase: [w for token in phrase.split() for w in spelt(token)] for phrase in given}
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
    english, phones = cmudict_lexicon(), {*units.phones}
    lexicon: Lexicon = {}
    if phones <= {phone for ways in english.values() for way in ways for phone in way}:
        for word in words:
            if ways := [way for way in english.get(word.upper(), ()) if phones.issuperset(way)]:
                lexicon[word] = ways
    unknown = [word for word in words if word not in lexicon]
    if len(trained) >= FEWEST_WORDS and unknown:
        guessed = complete_lexicon(trained, unknown, name="the model's lexicon").lexicon
        said = (f"{word} ({' '.join(ways[0])})" for word, ways in guessed.items())
        log.info("guessed the pronunciation of %s", listing(said) or "no word")
        lexicon |= guessed
    lacking = [word for word in words if word not in lexicon]
    require(not lacking, f"no pronunciation is known for {listing(lacking)}; give it in a lexicon")
    return lexicon
