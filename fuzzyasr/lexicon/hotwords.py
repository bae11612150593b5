"""Hot words and phrases, as users give them: in Python, or as a file."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import require

GivenHotWords = Iterable[str] | Mapping[str, float | None]


def weights_of(given: GivenHotWords) -> dict[str, float | None]:
    """Each phrase, with its own weight if it has one."""
    require(not isinstance(given, str), f'give a list of hot words, not the one string "{given}"')
    weights: Any = given if isinstance(given, Mapping) else dict.fromkeys(given)
    for phrase, weight in weights.items():
        require(
            isinstance(phrase, str) and bool(phrase.split()),
            f"a hot word must be a string with some letters, not {phrase!r}",
        )
        require(
            weight is None or (isinstance(weight, Real) and math.isfinite(weight)),
            f'the weight of the hot word "{phrase}" must be a finite number, not {weight!r}',
        )
    return {phrase: None if w is None else float(w) for phrase, w in weights.items()}


def read_hotwords(path: str | Path) -> dict[str, float | None]:
    """A word or phrase on each line, perhaps with a tab and its weight."""
    hotwords = {}
    for number, line in read_lines(path):
        phrase, _, weight = map(str.strip, line.partition("\t"))
        require(
            not weight or bool(re.fullmatch(r"[-+]?\d+([.,]\d*)?", weight)),
            f'{path}, line {number}: "{weight}" follows a tab, but is not a weight',
        )
        hotwords[phrase] = float(weight.replace(",", ".")) if weight else None
    require(bool(hotwords), f"{path}: has no words")
    return hotwords
