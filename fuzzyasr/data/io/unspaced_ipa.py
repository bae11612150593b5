"""Pronunciations in the IPA as dictionaries print them, such as /ˈkaʔimu/, cut into phones."""

import re
from collections.abc import Sequence

import regex

from fuzzyasr.data.phone_sets import is_speech

_FEWEST_BARE = 100  # entries; fewer, with one unit each, may be models of whole words
_ENCLOSED = re.compile(r"/([^/]+)/|\[([^][]+)]")
_ALL_ENCLOSED = re.compile(rf"(?:(?:{_ENCLOSED.pattern})[,; ]*)+")
_ONLY_IPA = re.compile("[\u0250-\u02ff]")
_SYMBOL = r"[^\p{M}\p{Lm}\p{Sk}\p{N}\p{P}\s|‖](?:(?![͜͡ˈˌ])[\p{M}\p{Lm}˞:])*"
_PHONE = regex.compile(rf"(?:(?<![\p{{L}}\p{{M}}])[ⁿᵐᵑˀ])?{_SYMBOL}(?:[͜͡]{_SYMBOL})*|[˥-˩\p{{N}}]+")

Row = tuple[int, str, list[str]]  # a line's number, its word, and the fields after that


def is_unspaced_ipa(entries: Sequence[Row]) -> bool:
    """Whether most pronunciations are one run of the IPA, which no other word has as its unit."""
    sample = entries[:: max(1, len(entries) // 1000)]
    texts = [" ".join(fields) for _, word, fields in sample if fields != [word]]
    runs = [text for text in texts if " " not in _variants(text)[0]]
    has_ipa = 10 * sum(bool(_ONLY_IPA.search(text)) for text in runs) > len(runs)
    if not has_ipa or 2 * len(runs) <= len(sample):
        return False
    are_enclosed = 2 * sum(bool(_ALL_ENCLOSED.fullmatch(text)) for text in runs) > len(runs)
    are_distinct = 2 * len({tuple(fields) for *_, fields in entries}) > len(entries)  # no syllables
    return are_enclosed or (are_distinct and len(runs) >= _FEWEST_BARE)


def cut_into_phones(text: str) -> list[list[str]]:
    """A phone is a symbol with its diacritics, or two under a tie. Stress is dropped.

    >>> cut_into_phones("/ˈt͡ʃʰaː.o/, /ma˧˥/")
    [['t͡ʃʰ', 'aː', 'o'], ['m', 'a', '˧˥']]
    """
    if not is_speech(text):  # such as sil
        return [text.split()]
    return [_PHONE.findall(variant) for variant in _variants(text)]


def without_slashes(fields: list[str]) -> list[list[str]]:
    """The variants of an entry that has spaces between its phones, as in `/k a/, /k o/`."""
    if not fields or fields[0][0] != "/" or not _ALL_ENCLOSED.fullmatch(" ".join(fields)):
        return [fields]
    return [variant.split() for variant in _variants(" ".join(fields))]


def _variants(text: str) -> list[str]:
    if _ALL_ENCLOSED.fullmatch(text):
        return [(slashed or bracketed).strip() for slashed, bracketed in _ENCLOSED.findall(text)]
    return text.split(", ")
