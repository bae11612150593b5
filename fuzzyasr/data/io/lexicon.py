"""Pronunciation lexicons in the CMUdict, Sphinx and Kaldi forms."""

import re
from collections import Counter
from itertools import chain
from pathlib import Path

from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, require

Pronunciation = tuple[str, ...]
Lexicon = dict[str, list[Pronunciation]]

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r"\s#(?!#\w)")  # but not a word piece, such as ##ing
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


def read_lexicon(path: str | Path, probabilities: bool | None = None) -> Lexicon:
    """Read a pronunciation lexicon in CMUdict, Sphinx or Kaldi format.

    Each line has a word and then its phones. Comments, variant marks such as `(2)` and
    pronunciation probabilities are dropped.

    Args:
        path: A text file, which may be gzipped.
        probabilities: Whether a probability follows each word. None detects it, which can fail only
            if the phones are numbers too.

    Returns:
        A dict from each word to its list of pronunciations, each a tuple of phones, in the file's
            order.

    Raises:
        InputError: The file is unreadable or has no words, a word has no phones or lacks an
            expected probability, or the probability column is ambiguous.
    """
    lexicon, problems = lexicon_and_problems(path, probabilities)
    if problems:
        raise InputError(problems[0] + f" (and {len(problems) - 1} more)" * (len(problems) > 1))
    return lexicon


def lexicon_and_problems(path: str | Path, probabilities: bool | None) -> tuple[Lexicon, list[str]]:
    """The lines that can be read, and what is wrong with each of the others."""
    rows, problems = _rows(path), []
    require(bool(rows), f"{path}: the lexicon has no words")
    numeric_phones = _mostly_numbers(rows)
    if probabilities is None and numeric_phones:
        probabilities = _has_probabilities(path, rows)
    lexicon: Lexicon = {}
    for number, word, fields in rows:
        if probabilities and not (fields and _NUMBER.fullmatch(fields[0])):
            problems.append(f'{path}, line {number}: "{word}" has no probability')
            continue
        fields = fields[1:] if probabilities else fields
        if probabilities is not False and not numeric_phones:
            while fields and _is_weight(fields[0], alone=len(fields) == 1):
                fields = fields[1:]
        if not fields:
            problems.append(f'{path}, line {number}: "{word}" has no phones')
        elif tuple(fields) not in (known := lexicon.setdefault(_VARIANT.sub("", word), [])):
            known.append(tuple(fields))
    return lexicon, problems


def read_word_list(path: str | Path) -> dict[str, int]:
    """Each word's line, if the file has one word a line and no phones at all; else nothing."""
    words: dict[str, int] = {}
    for number, line in read_lines(path) if Path(path).is_file() else ():
        if not line.startswith((";;;", "# ")):
            word, *phones = _COMMENT.split(line, 1)[0].split()
            if phones:
                return {}
            words.setdefault(word, number)
    return words


_Row = tuple[int, str, list[str]]  # line number, word, the fields after it


def _rows(path: str | Path) -> list[_Row]:
    numbered = [(number, line) for number, line in read_lines(path) if not line.startswith(";;;")]
    lines = [_COMMENT.split(line, 1)[0].rstrip() for _, line in numbered]
    entries = _with_tabs(lines) if any("\t" in line for line in lines) else map(str.split, lines)
    rows = [
        (number, word, fields)
        for (number, _), (word, *fields) in zip(numbered, entries, strict=True)
    ]
    rows = _without_labels(rows)
    # "# ..." and "#note ..." are comments, unless what follows is a pronunciation.
    phones = {field for _, word, fields in rows if word[0] != "#" for field in fields}
    return [row for row in rows if row[1][0] != "#" or _is_pronunciation(row, phones)]


def _with_tabs(lines: list[str]) -> list[list[str]]:
    """A tab ends an entry that is a phrase. Columns beside that of the phones are dropped."""
    table = [[column.split() for column in re.split(r"\s*\t\s*", line)] for line in lines]
    widths = Counter(len(row) for row in table if row[1:] and row[0][0][0] != "#")
    width = max(widths, key=widths.__getitem__, default=2)
    full = [row for row in table if len(row) == width]
    place = max(range(1, width), key=lambda n: sum(len(row[n]) for row in full))
    phones = {field for row in full for field in row[place]}
    regular = len(widths) == 1 and any(row[place][1:] for row in full)

    def is_other(column: list[str]) -> bool:
        return not phones.issuperset(column) and not all(map(_NUMBER.fullmatch, column))

    def entry(row: list[list[str]]) -> list[str]:
        head, *rest = row
        if rest and head[1:] and head[0][0] != "#" and is_other(head[1:]) and len(widths) == 1:
            head = [" ".join(head)]
        if regular and len(row) == width:
            before = [column for column in row[1:place] if not is_other(column)]
            after = [column for column in row[place + 1 :] if phones.issuperset(column)]
            rest = [*before, row[place], *after]
        return list(chain(head, *rest))

    return list(map(entry, table))


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Without HTK's output symbol in brackets, or the word again as in Kaldi's align_lexicon."""
    entries = [(word, fields) for _, word, fields in rows if word[0] != "#"]
    twice = all(fields[1:] and fields[0] == word for word, fields in entries)
    twice = twice and any(word[1:] for word, _ in entries)
    return [
        (number, word, fields[1:])
        if fields[1:] and (fields[0] == word if twice else fields[0][0] + fields[0][-1] == "[]")
        else (number, word, fields)
        for number, word, fields in rows
    ]


def _is_pronunciation(row: _Row, phones: set[str]) -> bool:
    _, word, fields = row
    if word.startswith("##") and fields == [word]:
        return True
    if not word.strip("#"):
        return bool(fields) and phones.issuperset(fields)
    return bool(fields) and (
        not phones.isdisjoint(fields) or all(len(field) <= 3 for field in fields)
    )


def _mostly_numbers(rows: list[_Row]) -> bool:
    last = [fields[-1] for _, _, fields in rows if fields]
    return 2 * sum(field.isdecimal() for field in last) > len(last)


def _is_weight(field: str, alone: bool) -> bool:
    """Whether a leading field is a probability. X-SAMPA has phones named 2 to 9; none is 0 or 1."""
    if not _NUMBER.fullmatch(field):
        return False
    return not field.isdecimal() or (float(field) <= 1 and not alone)


def _has_probabilities(path: str | Path, rows: list[_Row]) -> bool:
    first = [fields[0] for _, _, fields in rows if fields]
    if any(_NUMBER.fullmatch(field) and not field.isdecimal() for field in first):
        return True
    if set(first) == {"1"} and all(len(fields) > 1 for _, _, fields in rows):
        raise InputError(
            f"{path}, line {rows[0][0]}: the 1 after each word may be a probability or a phone; "
            "say which with lexicon_probabilities=true or false (--lexicon-probabilities yes or "
            "no; in Python, probabilities=True or False), or write it as 1.0"
        )
    return False
