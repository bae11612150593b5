"""The ways to say a number, each as words with spaces between, the likeliest first."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache

log = logging.getLogger(__name__)

Ways = list[str]

MOST_WAYS = 16
_LONGEST_NUMBER = 12  # digits; a longer one is read digit by digit
_COMMON_NUMBERS = (*range(21), *range(30, 101, 10), 1000)
_FEWEST_NUMBER_WORDS, _ENOUGH_NUMBER_WORDS = 4, 15  # to guess a language, and to be sure of it


def in_turn(*parts: Sequence[str]) -> Ways:
    """The likeliest ways to say one part after another, by the sum of their ranks.

    >>> in_turn(["a", "one"], ["mile", ""])
    ['a mile', 'a', 'one mile', 'one']
    """
    ranked = [(0, "")]
    for part in parts:
        longer = ((r + rank, f"{a} {b}".strip()) for r, a in ranked for rank, b in enumerate(part))
        ranked = sorted(longer, key=lambda pair: pair[0])[:MOST_WAYS]
    return distinct(way for _, way in ranked)


def distinct(ways: Iterable[str]) -> Ways:
    return list(dict.fromkeys(ways))


@lru_cache(4096)
def in_words(number: int, language: str, kind: str = "cardinal") -> Ways:
    """By num2words. Empty if it has no such form of this number in this language."""
    from num2words import num2words

    try:
        words = num2words(number, lang=language, to=kind)
    except Exception:  # each language's converter fails in its own way
        return []
    is_words = isinstance(words, str) and words.strip() and not re.search(r"\d", words)
    return [" ".join(re.split(r"[\s,-]+", words.strip()))] if is_words else []


def language_of(is_known: Callable[[str], object]) -> str | None:
    """The language of which a lexicon has the most number words, if it has several."""

    @cache
    def count(language: str) -> int:
        ways = (way for number in _COMMON_NUMBERS for way in in_words(number, language))
        return sum(all(map(is_known, way.split())) for way in ways)

    if count("en") == len(_COMMON_NUMBERS):
        return "en"
    from num2words import CONVERTER_CLASSES

    # Its Amharic never returns for some numbers. Of equals, the first is taken: fr, not fr_BE.
    best = max(["en", *sorted(CONVERTER_CLASSES.keys() - {"am"})], key=count)
    if count(best) < _FEWEST_NUMBER_WORDS:
        return None
    if best != "en" and count(best) < _ENOUGH_NUMBER_WORDS:
        message = 'numerals are read in the language "%s", going by %d number words in the lexicon'
        log.warning(message, best, count(best))
    return best


def digit_by_digit(digits: str, language: str) -> Ways:
    way = " ".join(word for digit in digits for word in in_words(int(digit), language))
    return distinct([way, way.replace("zero", "oh")]) if language == "en" else [way]


def cardinal(digits: str, language: str) -> Ways:
    """A quantity.

    >>> cardinal("105", "en")[:3]
    ['one hundred and five', 'one hundred five', 'a hundred and five']
    """
    ways = in_words(int(digits), language) if len(digits) <= _LONGEST_NUMBER else []
    if not ways:
        return digit_by_digit(digits, language)
    return _english_variants(ways[0]) if language == "en" else ways


def ordinal(digits: str, language: str) -> Ways:
    ways = in_words(int(digits), language, "ordinal") if len(digits) <= _LONGEST_NUMBER else []
    return _english_variants(ways[0]) if ways and language == "en" else ways


def _english_variants(way: str) -> Ways:
    ways = [way, way.replace(" and ", " ")]
    return distinct(
        [*ways, *(re.sub(r"^one (?=hundred|thousand|\w+illion)", "a ", w) for w in ways)]
    )


def integer(digits: str, language: str) -> Ways:
    """Bare digits, which may be a quantity, a year or a code.

    >>> integer("1905", "en")[0], integer("007", "en")[:2]
    ('nineteen oh five', ['zero zero seven', 'oh oh seven'])
    """
    quantity, code = cardinal(digits, language), digit_by_digit(digits, language)
    if digits[1:] and int(digits[0]) == 0:
        return distinct([*code, *quantity])
    if len(digits) not in (3, 4):
        return distinct([*quantity, *code])
    year = in_words(int(digits), language, "year")
    if language == "en" and int(digits) % 1000 and digits[-3:] != "100":
        year = in_turn(in_words(int(digits[:-2]), "en"), two_digits(digits[-2:], "hundred"))
    is_likely_year = 1100 <= int(digits) < 2000 or 2010 <= int(digits) < 2100
    return distinct([*year, *quantity, *code] if is_likely_year else [*quantity, *year, *code])


def two_digits(digits: str, zero: str) -> Ways:
    """The end of an English year or time of day. `zero` is said for 00."""
    (way,) = in_words(int(digits), "en")
    if int(digits) == 0:
        return [zero]
    return [f"oh {way}" if int(digits) < 10 else way]
