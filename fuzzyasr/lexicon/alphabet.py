"""Which digits and signs a lexicon uses as letters, as pinyin does its tone numbers."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache

from fuzzyasr.data.spelling import is_mark, letters_and_signs

# The least shares of the words. An English lexicon has a few such as "MP3" and "AT&T".
_WITH_DIGITS, _WITH_SIGN = 0.05, 0.01
_FEWEST_WORDS = 10


@cache
def is_sign(letter: str) -> bool:
    return unicodedata.category(letter[0])[0] in "PS"


def digits_are_letters(words: Collection[str]) -> bool:
    mixed = sum(
        not word.isalpha() and any(map(str.isdigit, word)) and any(map(str.isalpha, word))
        for word in words
    )
    return mixed >= max(_FEWEST_WORDS, _WITH_DIGITS * len(words))


def sounded_signs(lexicon: Mapping[str, Sequence[Sequence[str]]]) -> set[str]:
    """The signs that many words have, unless they sound as they do without, as "dog's" does."""
    spelt = {
        word.casefold() if word.isascii() else "".join(letters_and_signs(word)): ways
        for word, ways in lexicon.items()
        if word.isalpha() or not is_mark(word)
    }
    words, pairs, alike = Counter[str](), Counter[str](), Counter[str]()
    for word, ways in spelt.items():
        for sign in () if word.isalpha() else filter(is_sign, set(word)):
            words[sign] += 1
            if bare := spelt.get(word.replace(sign, "")):
                pairs[sign] += 1
                alike[sign] += not {*map(tuple, ways)}.isdisjoint(map(tuple, bare))
    if 2 * sum(word.endswith("'s") for word in spelt) > words["'"]:  # English, with too few pairs
        del words["'"]
    return {
        sign
        for sign, count in words.items()
        if count >= _WITH_SIGN * len(spelt)
        and 2 * alike[sign] <= pairs[sign]
        and unicodedata.category(sign) not in ("Pd", "Pc")  # which join the parts of a word
    }
