"""The kinds of boundary, each of which may have an offset and a spread of its own."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fuzzyasr.data.phone_sets import FOLDED, is_arpabet, phone_class, plain
from fuzzyasr.models.timing import ANY, Terms
from fuzzyasr.utils.backend import Array

PAUSE = ""


def kinds_along(labels: Sequence[str], phones: tuple[str, ...]) -> list[str]:
    """Of each boundary around `labels`, which are pauses or some of a model's `phones`.

    >>> kinds_along(["N", "OW"], ("N", "OW"))
    ['pause|nasal', 'nasal|vowel', 'vowel|pause']
    """
    classes, pairs = _classes(phones), zip((PAUSE, *labels), (*labels, PAUSE), strict=True)
    return [f"{classes[left]}|{classes[right]}" for left, right in pairs]


def values_of(terms: Terms, kinds: Sequence[str]) -> Array:
    return terms.get(ANY, 0.0) + np.array([terms.get(kind, 0.0) for kind in kinds])


@lru_cache(maxsize=8)
def _classes(phones: tuple[str, ...]) -> dict[str, str]:
    """A unit that is in neither ARPAbet nor the IPA is a class of its own."""
    arpabet, classes = is_arpabet(phones), {PAUSE: "pause"}
    for phone in phones:
        manner = phone_class(FOLDED.get(plain(phone), phone) if arpabet else phone.lower(), arpabet)
        classes[phone] = phone if manner == "other" else manner
    return classes
