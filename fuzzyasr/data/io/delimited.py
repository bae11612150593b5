"""The one reader of tables with a delimiter, such as CSV and TSV."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.utils.errors import InputError, Problems, require

DELIMITERS = "\t,;|"
HEADER_WITHIN = 20  # lines, since a title may stand above it
_LONGEST_CELL = 20  # lines, between tabs or bars
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')

Lines = list[tuple[int, str]]  # each with its number
Fields = dict[str, str]  # by the columns' plain names


class Table(NamedTuple):
    columns: dict[str, str]  # the name of the column that serves each purpose
    rows: Iterator[tuple[int, Fields]]


def plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().strip("\"'").strip().lower())


def headed_table(
    path: Path,
    lines: Lines,
    columns_of: Callable[[list[str]], dict[str, str]],
    needed: set[str],
    problems: Problems,
    within: int = HEADER_WITHIN,
) -> Table | None:
    """The rows under the first line in which `columns_of` finds all that is `needed`, if any."""
    for place, (number, line) in enumerate(lines[:within]):
        for delimiter in DELIMITERS:
            names, used = line.split(delimiter), 1
            with suppress(InputError):
                names, used = _record(lines, place, delimiter)
            header = [plain(name) for name in names]
            if needed <= (columns := columns_of(header)).keys():
                for name in columns.values():
                    twice = f'{path}, line {number}: two columns are named "{name}"'
                    require(header.count(name) == 1, twice)
                rows = table_rows(path, lines[place + used :], header, delimiter, problems)
                return Table(columns, rows)
    return None


def table_rows(
    path: Path, lines: Lines, header: list[str], delimiter: str, problems: Problems
) -> Iterator[tuple[int, Fields]]:
    place, width = 0, max(at for at, name in enumerate(header) if name) + 1
    while place < len(lines):
        number, used = lines[place][0], 1
        with problems.caught(f"{path}, line {number}"):
            fields, used = _record(lines, place, delimiter)
            require(
                not any(fields[width:]),
                f"{len(fields)} fields under {width} columns; has the text a {delimiter!r}?",
            )
            if any(fields) and [*map(plain, fields)] != header:  # where two files were joined
                yield number, dict(zip(header, fields, strict=False))
        place += used


def _record(lines: Lines, place: int, delimiter: str) -> tuple[list[str], int]:
    """The fields of the row that starts at `place`, and the number of lines that it takes."""
    if delimiter not in "\t|":
        return _quoted((lines[at][1].strip() for at in range(place, len(lines))), delimiter)
    # These are seldom quoted. A lone quote is only text, unless it opens a cell of several lines.
    fields = [field.strip() for field in lines[place][1].split(delimiter)]
    if fields[-1].startswith('"') and fields[-1].count('"') % 2:
        with suppress(InputError):
            cells, used = _quoted((x for _, x in lines[place : place + _LONGEST_CELL]), delimiter)
            if not any(delimiter in cell for cell in cells):
                return cells, used
    return [q[1].replace('""', '"') if (q := _QUOTED.fullmatch(f)) else f for f in fields], 1


def _quoted(lines: Iterator[str], delimiter: str) -> tuple[list[str], int]:
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [field.strip() for field in next(reader)], reader.line_num
    except csv.Error as error:
        raise InputError(f"a quote is not closed at the end of its field ({error})") from None
