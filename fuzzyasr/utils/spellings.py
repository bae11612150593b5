"""Which words are the same but for their case and the shape of their apostrophes."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property

SILENCES = {"<s>", "</s>", "<sil>", "!sil", "<eps>"}
_FEWEST_WITH_SIGN = 10  # words


def folded(word: str) -> str:
    """Without case, and with a plain apostrophe. Unlike `casefold`, it keeps ß apart from ss."""
    if word.isascii():
        return word.lower()
    parts = re.split("[ßẞ]", word.replace("’", "'").replace("ʼ", "'").replace("İ", "i"))
    return "ß".join(map(str.casefold, parts))


def turkish_lower(word: str) -> str:
    return word.replace("I", "ı").replace("İ", "i").lower()


def is_turkish(words: Collection[str]) -> bool:
    """Whether more than a few names have the letters that tell dotted from dotless."""
    return 50 * sum("ı" in word or "İ" in word for word in words) > len(words)


def same_word(first: str, second: str) -> bool:
    """Whether they differ only in case. A capital I can be an ı, and SS in capitals an ß."""
    if first.isascii() and second.isascii():
        return first.lower() == second.lower()
    if (first.isupper() or second.isupper()) and first.upper() == second.upper():
        return first.count("İ") == second.count("İ")
    pairs = (first, second), (turkish_lower(first), turkish_lower(second))
    return any(folded(one) == folded(other) for one, other in pairs)


class Spellings:
    """Finds a word in a vocabulary: as written if it is there, else in any case.

    >>> Spellings(["US", "us", "Go"]).find("us"), Spellings(["Go"]).find("GO")
    ('us', 'Go')

    Attributes:
        signs: The apostrophe if many words start with it, and the colon if many have it. They are
            then letters, such as a glottal stop and a mark of length.
    """

    signs = ""

    def __init__(self, words: Iterable[str]) -> None:
        self._exact = dict.fromkeys(words)
        text = "\n".join(["", *self._exact])
        least = max(_FEWEST_WITH_SIGN, len(self._exact) / 100)
        counts = {"'": text.count("\n'") + text.count("\n’"), ":": text.count(":")}
        self.signs = "".join(sign for sign, count in counts.items() if count >= least)
        phrases = self._exact if " " in text else ()
        self.longest = 1 + max((phrase.count(" ") for phrase in phrases), default=0)  # in words
        # Words in ASCII and in one case, as most large lexicons are, need no index.
        cases = (str.upper, str.lower) if text.isascii() else ()
        self._case = next((case for case in cases if case(text) == text), None)

    @cached_property
    def _alike(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for word in self._exact:
            alike.setdefault(_outline(word), []).append(word)
        return alike

    def find(self, word: str) -> str | None:
        if word in self._exact:
            return word
        if self._case:
            other = self._case(_outline(word))
            return other if other in self._exact and same_word(word, other) else None
        alike = [other for other in self._alike.get(_outline(word), ()) if same_word(word, other)]
        if alike[1:] and any("ı" in other for other in alike):  # Irak is ırak before it is irak
            alike.sort(key=lambda other: turkish_lower(other) != turkish_lower(word))
        return alike[0] if alike else None


def _outline(word: str) -> str:
    """What all the words that may be the same have in common."""
    return word.lower() if word.isascii() else folded(word).replace("ß", "ss").replace("ı", "i")
