"""Hot words and phrases, as users give them: in Python, or as a file."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from fuzzyasr.data.io.delimited import Lines, headed_table
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, Problems, require

GivenHotWords = Iterable[str] | Mapping[str, float | None]

_WEIGHT = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
# "10:30", "1,000" and "Paris, 2024" have no weight.
_WEIGHTED = re.compile(rf"""(.*?(?:\s(?=:)|\D(?!.\s*\d{{3}})))[:,;]\s*(["']?)({_WEIGHT})\2""")
_COLUMNS = {"word": "(hot_?|key)?words?|phrase|term|text", "weight": "weight|boost|score|bonus"}
_HEADER = re.compile(rf""".*[\t,;]\s*["']?({_COLUMNS["weight"]})["']?""", re.IGNORECASE)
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
    for number, line in _as_a_list(Path(path), list(read_lines(path, strip=False))):
        if not (line := line.strip().strip(",; \t")) or (not hotwords and _HEADER.fullmatch(line)):
            continue  # a spreadsheet's empty row or header
        phrase, weight = _entry(line)
        if weight is None and "\t" in line:
            field = line.partition("\t")[2].strip()
            raise InputError(f'{path}, line {number}: "{field}" is not a weight')
        require(bool(phrase), f"{path}, line {number}: has no word")
        require(math.isfinite(weight or 0), f"{path}, line {number}: the weight is too large")
        hotwords[phrase] = weight
    require(bool(hotwords), f"{path}: has no words")
    return hotwords


def _as_a_list(path: Path, lines: Lines) -> Lines:
    """A table with a title, or with other columns, is cut down to its words and weights."""
    first = lines[0][1].strip(",; \t") if lines else ""
    if len(re.split("[\t,;]", first)) == 2 and _HEADER.fullmatch(first):
        return lines
    if not (table := headed_table(path, lines, _columns, {*_COLUMNS}, problems := Problems())):
        return lines
    entries = []
    for number, row in table.rows:
        word, weight = (" ".join(row.get(table.columns[key], "").split()) for key in _COLUMNS)
        entries.append((number, '"' + word.replace('"', '""') + f'"\t{weight}'))
    if problems:
        raise InputError(problems[0])
    return entries


def _columns(header: list[str]) -> dict[str, str]:
    named = ((key, name) for key in _COLUMNS for name in reversed(header))
    return {key: name for key, name in named if re.fullmatch(_COLUMNS[key], name)}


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
