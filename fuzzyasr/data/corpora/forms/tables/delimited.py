"""Tables with a delimiter: CSV and TSV with a header, and LJSpeech's kind with none."""

import re
from collections.abc import Iterator
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.corpora.forms.paths import Endings
from fuzzyasr.data.corpora.forms.tables.columns import accepted, understood
from fuzzyasr.data.io.delimited import Fields, Lines, headed_table
from fuzzyasr.utils.errors import InputError, Problems, listing

NEEDED = frozenset({"path", "text"})


def delimited_rows(
    path: Path, lines: Lines, problems: Problems, needed: frozenset[str] = NEEDED
) -> Iterator[tuple[int, Fields]]:
    if table := headed_table(path, lines, understood, {*needed}, problems):
        return table.rows
    files = Endings(path.parent, AUDIO)
    if "|" in lines[0][1] and _audio_named(files, lines[0][1].split("|")[0]):
        return _headless_rows(files, lines)
    wanted = 'the columns "path" and "text"' if "text" in needed else 'the column "path"'
    found = listing(name.strip()[:30] for name in re.split("[\t,;|]", lines[0][1]))
    raise InputError(
        f"{path}, line {lines[0][0]}: no header names {wanted}. It has {found}; {accepted()}"
    )


def _audio_named(files: Endings, name: str) -> str | None:
    """As a path, or as the name of a file in `wavs`."""
    if (name := name.strip()).lower().endswith(AUDIO):
        return name
    return files.completed(f"wavs/{name}") or files.completed(name)


def _headless_rows(files: Endings, lines: Lines) -> Iterator[tuple[int, Fields]]:
    """The audio, perhaps a speaker's number, and the text. Its last form is normalised."""
    for number, line in lines:
        name, *rest = map(str.strip, line.split("|"))
        fields = {"path": _audio_named(files, name) or f"wavs/{name}.wav"}
        if (texts := [field for field in rest if field])[1:] and texts[-1].isdecimal():
            fields["speaker"] = texts.pop()
        elif texts[1:] and texts[0].isdecimal() and name.lower().endswith(AUDIO):
            fields["speaker"] = texts[0]
        yield number, fields | ({"text": texts[-1]} if texts else {})
