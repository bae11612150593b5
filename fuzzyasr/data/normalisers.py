"""What is done to references and hypotheses alike before they are compared."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from fuzzyasr.data.spelling import hyphen_parts, plain_words, text_words
from fuzzyasr.utils.errors import blamed

_NOT_OPENAIS = ("kinda", "sorta", "dunno", "cause")  # rules that the library has added


class Normaliser(NamedTuple):
    words: Callable[[str], list[str]]
    description: str


def _standard(text: str) -> list[str]:
    """With no lexicon to say which words have hyphens, all are split.

    >>> _standard("“Twenty-one,” [door slams] she’d say.")
    ['Twenty', 'one', "she'd", 'say']
    """
    parts = (part for word in text_words(text) for part in hyphen_parts(word))
    return [word for part in parts for word in plain_words(part)]


def _whisper(text: str) -> list[str]:
    normalise = _english_normaliser()
    with blamed("Whisper's normaliser"):
        return normalise(text).split()


@cache
def _english_normaliser() -> Callable[[str], str]:
    from whisper_normalizer.english import EnglishTextNormalizer

    normaliser = EnglishTextNormalizer()
    for word in _NOT_OPENAIS:
        normaliser.replacers.pop(rf"\b{word}\b", None)
    return normaliser


NORMALISERS = {
    "standard": Normaliser(
        _standard, "no case, punctuation or marks of noises; words are split at hyphens"
    ),
    "whisper": Normaliser(
        _whisper, "Whisper's for English, which also unifies numbers, contractions and spellings"
    ),
    "none": Normaliser(str.split, "words are compared as they are written, but for their case"),
}
