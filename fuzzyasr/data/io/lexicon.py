"""Pronunciation lexicons in the CMUdict, Sphinx and Kaldi forms."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.unspaced_ipa import Row, cut_into_phones, is_unspaced_ipa, without_slashes
from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)

Pronunciation = tuple[str, ...]
Lexicon = dict[str, list[Pronunciation]]

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r"\s#(?!#\w)")  # but not a word piece, such as ##ing
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


def read_lexicon(path: str | Path, probabilities: bool | None = None) -> Lexicon:
    """Read a pronunciation lexicon in CMUdict, Sphinx or Kaldi format.

    Each line has a word and then its phones. Comments, variant marks such as `(2)` and
    pronunciation probabilities are dropped. IPA with no spaces is cut into phones.

    Args:
        path: A text file, which may be compressed.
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
    rows = _with_phones_apart(path, rows)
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


def _rows(path: str | Path) -> list[Row]:
    numbered = [(number, line) for number, line in read_lines(path) if not line.startswith(";;;")]
    lines = [_COMMENT.split(line, 1)[0].rstrip() for _, line in numbered]
    entries: Iterable[list[str]] = map(str.split, lines)
    if any("\t" in line for line in lines):
        entries = _with_tabs(path, [number for number, _ in numbered], lines)
    rows = [
        (number, word, fields)
        for (number, _), (word, *fields) in zip(numbered, entries, strict=True)
    ]
    rows = _without_labels(rows)
    # "# ..." and "#note ..." are comments, unless what follows is a pronunciation.
    phones = {field for _, word, fields in rows if word[0] != "#" for field in fields}
    return [row for row in rows if row[1][0] != "#" or _is_pronunciation(row, phones)]


def _with_tabs(path: str | Path, numbers: list[int], lines: list[str]) -> list[list[str]]:
    """A tab ends an entry that is a phrase. Columns beside that of the phones are dropped."""
    table = [[column.split() for column in line.split("\t") if column.strip()] for line in lines]
    tabbed = [row for row in table if row[1:] and row[0][0][0] != "#"]
    widths = Counter(map(len, tabbed))
    width = max(widths, key=widths.__getitem__, default=2)
    full = [row for row in table if len(row) == width]
    place = max(range(1, width), key=lambda n: sum(len(row[n]) for row in full))
    regular = len(widths) == 1 and any(row[place][1:] for row in full)
    has_spaces = 2 * sum(len(row[-1]) > 1 for row in tabbed) >= len(tabbed)  # between phones
    if regular:
        phones = {field for row in full for field in row[place]}
    elif has_spaces:
        phones = {field for row in tabbed for field in row[-1]}
    else:  # there, only its length tells a phrase's word from a phone
        longest = max(3, *(len(row[-1][-1]) for row in tabbed))
        phones = {x for row in tabbed for x in chain(*row[1:]) if len(x) <= longest}
    phones |= {
        field for row in table if not row[1:] and row[0][0][0] != "#" for field in row[0][1:]
    }

    def is_other(column: list[str]) -> bool:
        return not phones.issuperset(column) and not all(map(_NUMBER.fullmatch, column))

    entries, doubtful = [], []
    for number, row in zip(numbers, table, strict=True):
        head, *rest = row
        is_entry, is_doubtful = bool(rest) and head[0][0] != "#", False
        if regular and len(row) == width:
            before = [column for column in row[1:place] if not is_other(column)]
            after = [column for column in row[place + 1 :] if phones.issuperset(column)]
            rest, is_doubtful = [*before, row[place], *after], any(map(is_other, row[1:place]))
        elif is_entry and rest[1:]:
            words = max((n for n, column in enumerate(rest[:-1], 1) if is_other(column)), default=0)
            is_doubtful = words > 0 or (has_spaces and not _NUMBER.fullmatch(rest[0][0]))
            head, rest = list(chain(head, *rest[:words])), rest[words:]
        if is_entry and is_other(head[1:]):
            head = [" ".join(head)]
        entries.append(list(chain(head, *rest)))
        if is_doubtful:
            doubtful.append((number, entries[-1]))
    if doubtful:
        number, (word, *fields) = doubtful[0]
        log.warning(
            '%s: %d line(s) have several tabs; line %d is read as "%s" with the phones %s',
            *(path, len(doubtful), number, word, " ".join(fields)),
        )
    return entries


def _with_phones_apart(path: str | Path, rows: list[Row]) -> list[Row]:
    """A row for each pronunciation of a dictionary that has them between slashes, or unspaced."""
    if is_unspaced_ipa(rows):
        log.info("%s: has no spaces between its phones, so each symbol of the IPA is one", path)
        return [
            (number, word, phones)
            for number, word, fields in rows
            for phones in cut_into_phones(" ".join(fields))
        ]
    if not any(fields and fields[0][0] == "/" for _, _, fields in rows):
        return rows
    return [(n, word, phones) for n, word, fields in rows for phones in without_slashes(fields)]


def _without_labels(rows: list[Row]) -> list[Row]:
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


def _is_pronunciation(row: Row, phones: set[str]) -> bool:
    _, word, fields = row
    if word.startswith("##") and fields == [word]:
        return True
    if not word.strip("#"):
        return bool(fields) and phones.issuperset(fields)
    return bool(fields) and (
        not phones.isdisjoint(fields) or all(len(field) <= 3 for field in fields)
    )


def _mostly_numbers(rows: list[Row]) -> bool:
    last = [fields[-1] for _, _, fields in rows if fields]
    return 2 * sum(field.isdecimal() for field in last) > len(last)


def _is_weight(field: str, alone: bool) -> bool:
    """Whether a leading field is a probability. X-SAMPA has phones named 2 to 9; none is 0 or 1."""
    if not _NUMBER.fullmatch(field):
        return False
    return not field.isdecimal() or (float(field) <= 1 and not alone)


def _has_probabilities(path: str | Path, rows: list[Row]) -> bool:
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
