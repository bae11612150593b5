"""A table of utterances: CSV, TSV or JSON."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar

from fuzzyasr.data.corpora.forms.base import Form, part_of, seconds
from fuzzyasr.data.corpora.forms.paths import AudioPaths, text_files
from fuzzyasr.data.corpora.forms.tables.columns import accepted, not_understood, understood, unit_of
from fuzzyasr.data.corpora.forms.tables.delimited import NEEDED, delimited_rows
from fuzzyasr.data.corpora.forms.tables.json_rows import json_rows
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import Part, channel_count, sample_rate
from fuzzyasr.data.io.compression import uncompressed
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import Problems, listing, require

log = logging.getLogger(__name__)

_SIDES = {"l": 0, "left": 0, "r": 1, "right": 1} | {x: n for n, x in enumerate("abcdefghijk")}
_CHANNEL = re.compile(rf"\d\d?|{'|'.join(_SIDES)}|", re.IGNORECASE)


class Row(dict[str, str]):
    """A row's fields by their purposes, such as "path" and "start", with their `columns`' names."""

    def __init__(self, fields: dict[str, str]) -> None:
        self.header, self.columns = tuple(fields), understood(fields)
        super().__init__({key: fields[name] for key, name in self.columns.items()})
        self.others = {n: field for n, field in fields.items() if n not in self.columns.values()}


@dataclass(frozen=True)
class Manifest(Form):
    name = "manifest"
    needed: ClassVar[frozenset[str]] = NEEDED  # columns

    @property
    def needs(self) -> str:
        return "data.train=FILE, data.test=FILE or both"

    def usual(self, root: Path, split: str) -> list[Path]:
        files = {uncompressed(path).name.lower(): path for path in text_files(root, "*.*")}
        names = (f"{split}.{kind}" for kind in ("csv", "tsv", "jsonl", "json"))
        return [files[name] for name in names if name in files][:1]

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        rows, utterances = read_rows(place, problems, self.needed), []
        audio = AudioPaths(place, self.root, [row.get("path", "") for _, row in rows])
        parts = _Parts(place, [row for _, row in rows])
        for number, row in rows:
            with problems.caught(origin := f"{place}, line {number}"):
                if re.fullmatch(
                    r"(?i)(grand )?(total|sum)s?:?", next(filter(None, row.values()), "")
                ):
                    log.warning("%s: skipping the row of totals", origin)
                    continue
                require(
                    "path" in row,
                    f"no audio path is given. It has {listing(row.header)}; {accepted()}",
                )
                path = audio(row["path"])
                require(self.needed <= row.keys(), "no text is given")
                fields = (
                    row.get("id", ""),
                    path,
                    tuple(row.get("text", "").split()),
                    row.get("speaker") or None,
                )
                utterances.append(Utterance(*fields, parts(row, path), None, origin))
        return utterances


class _Parts:
    """Which stretch and channel of its file each row means."""

    def __init__(self, place: Path, rows: list[Row]) -> None:
        # With no offsets, a duration only describes the file, and is often rounded.
        self.timed = any(row.get("start") or row.get("end") for row in rows)
        self.uses = Counter(row.get("path") for row in rows)
        self.starts = next((row.columns["start"] for row in rows if row.get("start")), None)
        self.channels = {row.get("channel", "") for row in rows}
        odd = [name for header in {row.header for row in rows} for name in not_understood(header)]
        if not all(map(_CHANNEL.fullmatch, self.channels)):  # such as a broadcaster's name
            odd += {row.columns["channel"] for row in rows if "channel" in row}
            self.channels = set()
        shared = not (self.timed or any(self.channels)) and len(self.uses) < len(rows)
        if odd := odd + (_numbers_that_divide(rows) if shared else []):
            fault = f"{place}: the column(s) {listing(sorted(set(odd)))} are not understood"
            require(not shared, f"{fault}, and rows share a file; name them start, end or channel")
            log.warning("%s, and are ignored", fault)

    def __call__(self, row: Row, path: Path) -> Part | None:
        channel = self._channel(row.get("channel", ""), path) if self.channels else None
        if not self.timed:
            return None if channel is None else part_of(0.0, None, channel)
        require(
            bool(row.get("start")) or not self.starts or self.uses[row["path"]] == 1,
            f'"{self.starts}" is empty, although other rows have this file; write 0 for its start',
        )
        times = {key: seconds(row[key]) for key in ("start", "end", "duration") if row.get(key)}
        units = {key: unit_of(row.columns[key]) for key in times}
        if (
            len(times) == 3
            and not units["end"]
            and times["end"] - times["start"] > 4000 * times["duration"] > 0
        ):
            units |= {"start": "samples", "end": "samples"}  # as SpeechBrain has them
        for key, unit in units.items():
            times[key] /= sample_rate(path) if unit == "samples" else 1000 if unit == "ms" else 1
        start = times.get("start", 0.0)
        end = start + times["duration"] if "duration" in times else None
        return part_of(start, times.get("end", end), channel)

    def _channel(self, field: str, path: Path) -> int | None:
        """Numbers count from 0 if the column has one, and from 1 if it has the file's last."""
        if not field.isdecimal():
            return _SIDES.get(field.lower())
        numbers = {int(other) for other in self.channels if other.isdecimal()}
        if (count := channel_count(path)) == 1 and int(field) <= 1:
            return None
        require(
            0 in numbers or count <= max(numbers),
            f'"channel" is {field}, which may count from 0 or from 1; write A for the first, or B',
        )
        return int(field) - (0 not in numbers)


def _numbers_that_divide(rows: list[Row]) -> list[str]:
    """The other columns whose numbers differ where one file has two texts, as times would."""
    first: dict[str | None, Row] = {}
    return [
        name
        for row in rows
        if (earlier := first.setdefault(row.get("path"), row)).get("text") != row.get("text")
        for name, field in row.others.items()
        if field != earlier.others.get(name) and re.fullmatch(r"\d[\d.,:]*", field)
    ]


def read_rows(
    path: Path, problems: Problems, needed: frozenset[str] = NEEDED
) -> list[tuple[int, Row]]:
    """Each row with its line. The format is detected from the content."""
    lines = list(read_lines(path, strip=False))
    require(bool(lines), f"{path}: the file is empty")
    is_json = any(re.match(r"\s*(\{\s*(\"|$)|\[\s*(\{|$))", line) for _, line in lines[:2])
    read = json_rows if is_json else partial(delimited_rows, needed=needed)
    return [(number, Row(fields)) for number, fields in read(path, lines, problems)]
