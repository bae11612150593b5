"""Tables with a delimiter: CSV and TSV with a header, and LJSpeech's kind with none."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.corpora.forms.paths import exists
from fuzzyasr.data.corpora.forms.tables.columns import Fields, accepted, plain, understood
from fuzzyasr.utils.errors import InputError, Problems, listing, require

_HEADER_WITHIN = 20  # lines
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')

Lines = list[tuple[int, str]]
NEEDED = frozenset({"path", "text"})


def delimited_rows(
    path: Path, lines: Lines, problems: Problems, needed: frozenset[str] = NEEDED
) -> Iterator[tuple[int, Fields]]:
    for place, (number, line) in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in sorted("\t,;|", key=lambda mark: mark not in line):
            header = [plain(name) for name in line.split(delimiter)]
            if needed <= (columns := understood(header)).keys():
                for name in columns.values():
                    twice = f'{path}, line {number}: two columns are named "{name}"'
                    require(header.count(name) == 1, twice)
                return table_rows(path, lines[place + 1 :], header, delimiter, problems)
    if "|" in lines[0][1] and _audio_named(path, lines[0][1].split("|")[0]):
        return _headless_rows(path, lines)
    wanted = 'the columns "path" and "text"' if "text" in needed else 'the column "path"'
    found = listing(name.strip()[:30] for name in re.split("[\t,;|]", lines[0][1]))
    raise InputError(
        f"{path}, line {lines[0][0]}: no header names {wanted}. It has {found}; {accepted()}"
    )


def _audio_named(listing: Path, name: str) -> str | None:
    """As a path, or as the name of a file in `wavs`."""
    if (name := name.strip()).lower().endswith(AUDIO):
        return name
    files = (f"{folder}{name}{ending}" for folder in ("wavs/", "") for ending in AUDIO)
    return next(
        (file for file in files if "\0" not in file and exists(listing.parent / file)), None
    )


def _headless_rows(path: Path, lines: Lines) -> Iterator[tuple[int, Fields]]:
    """The audio, perhaps a speaker's number, and the text. Its last form is normalised."""
    for number, line in lines:
        name, *rest = map(str.strip, line.split("|"))
        fields = {"path": _audio_named(path, name) or f"wavs/{name}.wav"}
        if (texts := [field for field in rest if field])[1:] and texts[-1].isdecimal():
            fields["speaker"] = texts.pop()
        elif texts[1:] and texts[0].isdecimal() and name.lower().endswith(AUDIO):
            fields["speaker"] = texts[0]
        yield number, fields | ({"text": texts[-1]} if texts else {})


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
    if delimiter in "\t|":  # these are seldom quoted, and so a lone quote is only text
        fields = [field.strip() for field in lines[place][1].split(delimiter)]
        return [q[1].replace('""', '"') if (q := _QUOTED.fullmatch(f)) else f for f in fields], 1
    rest = (lines[at][1].strip() + "\n" for at in range(place, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [field.strip() for field in next(reader)], reader.line_num
    except csv.Error as error:
        raise InputError(f"a quote is not closed at the end of its field ({error})") from None
