"""Hot words and phrases, as users give them: in Python, or as a file."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, require

GivenHotWords = Iterable[str] | Mapping[str, float | None]

_WEIGHT = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
# "10:30", "1,000" and "Paris, 2024" have no weight.
_WEIGHTED = re.compile(rf"""(.*?(?:\s(?=:)|\D(?!.\s*\d{{3}})))[:,;]\s*(["']?)({_WEIGHT})\2""")
_HEADER = re.compile(r""".*[\t,;]\s*["']?(weight|boost|score|bonus)["']?""", re.IGNORECASE)
_QUOTED = re.compile(r""""((?:[^"]|"")*)"|'(.*)'|“(.*)”|‘(.*)’""")


def weights_of(given: GivenHotWords) -> dict[str, float | None]:
    """Each phrase, with its own weight if it has one. In a list, it may follow a colon."""
    require(not isinstance(given, str), f'give a list of hot words, not the one string "{given}"')
    if isinstance(given, Mapping):
        weights: Any = given
    else:
        weights = dict(_entry(x) if isinstance(x, str) else (x, None) for x in given)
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
    """A word or phrase on each line. Its weight may follow a tab, colon, comma or semicolon."""
    hotwords: dict[str, float | None] = {}
    for number, line in read_lines(path):
        if not (line := line.strip(",; \t")) or (not hotwords and _HEADER.fullmatch(line)):
            continue  # a spreadsheet's empty row or header
        phrase, weight = _entry(line)
        if weight is None and "\t" in line:
            field = line.partition("\t")[2].strip()
            raise InputError(f'{path}, line {number}: "{field}" follows a tab, but is not a weight')
        require(bool(phrase), f"{path}, line {number}: has no word")
        require(math.isfinite(weight or 0), f"{path}, line {number}: the weight is too large")
        hotwords[phrase] = weight
    require(bool(hotwords), f"{path}: has no words")
    return hotwords


def _entry(text: str) -> tuple[str, float | None]:
    phrase, _, field = text.partition("\t")
    weight = _unquoted(field).lstrip(": ")
    if not field and (match := _WEIGHTED.fullmatch(text.strip())):
        phrase, weight = match[1], match[3]
    if not re.fullmatch(_WEIGHT, weight):
        return _unquoted(text), None
    return _unquoted(phrase), float(weight.replace(",", ".").replace("−", "-"))


def _unquoted(field: str) -> str:
    match = _QUOTED.fullmatch(field := field.strip())
    return "".join(match.groups("")).replace('""', '"').strip() if match else field
