"""Language models in ARPA format."""

import math
import re
from pathlib import Path

from fuzzyasr.data.ngram import END, NEVER, START, UNKNOWN, Gram, NGramModel
from fuzzyasr.data.text import read_lines
from fuzzyasr.errors import InputError, require

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d+)-grams:", re.IGNORECASE)
_MARKS = {spelling: mark for mark in (START, END, UNKNOWN) for spelling in (mark, mark.upper())}


def read_arpa(path: str | Path) -> NGramModel:
    """Read a back-off model of any order. A missing back-off weight is 0."""
    lines = list(read_lines(path))
    # Prose may come first, and may itself mention \data\: the real mark has a count after it.
    starts = [
        index
        for index in range(1, len(lines))
        if lines[index - 1][1].lower() == "\\data\\" and _COUNT.fullmatch(lines[index][1])
    ]
    require(bool(starts), f"{path}: not an ARPA file: no \\data\\ line followed by ngram counts")

    promised: dict[int, int] = {}
    found: dict[int, int] = {}
    entries: dict[Gram, tuple[float, float]] = {}
    order = 0
    for number, line in lines[starts[0] :]:
        if line.lower() == "\\end\\":
            break
        if section := _SECTION.fullmatch(line):
            order = int(section[1])
            require(order in promised, f"{path}, line {number}: the header has no ngram {order}=")
        elif order:
            gram, values = _entry(line.split(), order, f"{path}, line {number}")
            if order > 1 and (lacking := [word for word in gram if (word,) not in entries]):
                raise InputError(f'{path}, line {number}: "{lacking[0]}" is not among the 1-grams')
            entries[gram] = values
            found[order] = found.get(order, 0) + 1
        elif count := _COUNT.fullmatch(line):
            promised[int(count[1])] = int(count[2])
        else:
            raise InputError(f'{path}, line {number}: expected "ngram N=COUNT" or \\1-grams:')
    else:
        raise InputError(f"{path}: the file is cut short: it has no \\end\\ line")

    for order, expected in promised.items():
        require(
            found.get(order, 0) == expected,
            f"{path}: the header promises {expected} {order}-grams, "
            f"but the file has {found.get(order, 0)}",
        )
    require(bool(entries), f"{path}: the language model has no words")
    return NGramModel(entries)


def _entry(fields: list[str], order: int, where: str) -> tuple[Gram, tuple[float, float]]:
    if len(fields) not in (order + 1, order + 2):
        raise InputError(
            f"{where}: expected a log probability, {order} word(s) and an optional back-off weight"
        )
    log10 = _number(fields[0], where)
    backoff = _number(fields[-1], where) if len(fields) == order + 2 else 0.0
    if log10 > 1e-3:  # toolkits round log10(1) to a little above 0
        raise InputError(f"{where}: the log probability {fields[0]} is above 0")
    return tuple(_MARKS.get(word, word) for word in fields[1 : order + 1]), (log10, backoff)


def _number(field: str, where: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if math.isnan(value) or value == math.inf:
        raise InputError(f'{where}: "{field}" is not a number')
    return NEVER if value == -math.inf else value
