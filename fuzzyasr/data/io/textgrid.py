"""Praat's TextGrid files, in the long and the short text form."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io.text import read_text
from fuzzyasr.utils.errors import InputError, require

# To Praat a file is its strings and free-standing numbers. The long form only adds comments.
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|!.*|\[[^]\n]*]|([-+.\d][^\s"]*)|[^\s"=]+')


class Interval(NamedTuple):
    start: float  # seconds
    end: float
    text: str


class Tier(NamedTuple):
    name: str
    intervals: list[Interval]  # those with text
    lines: list[int]  # where each of them starts


class PointTier(Tier):
    """Each point is an interval that ends where it starts."""


def read_textgrid(path: str | Path, points: bool = False) -> list[Tier]:
    """The interval tiers, and with `points` also the others."""
    tokens, tiers = _Tokens(path), []
    require(tokens.is_textgrid(), f"{path}: not a TextGrid; in Praat, choose Save as text file")
    tokens.number(), tokens.number()
    for _ in range(0 if tokens.absent else int(tokens.number())):
        kind, tier = tokens.text(), Tier(tokens.text(), [], [])
        require(kind in ("IntervalTier", "TextTier"), f"{tokens.where}: expected a tier")
        tokens.number(), tokens.number()
        for _ in range(int(tokens.number())):
            start, line = tokens.number(), tokens.line
            end = tokens.number() if kind == "IntervalTier" else start
            require(start <= end, f"{tokens.where}: the interval ends before it starts")
            if text := tokens.text().strip():
                tier.intervals.append(Interval(start, end, text))
                tier.lines.append(line)
        if kind == "IntervalTier":
            tiers.append(tier)
        elif points:
            tiers.append(PointTier(*tier))
    require(tokens.ended(), f"{tokens.where}: more follows than the sizes above promise")
    return tiers


class _Tokens:
    def __init__(self, path: str | Path) -> None:
        text = read_text(path)
        self.path, self.line, self._tokens = path, 1, self._scan(text)
        self.absent = "<absent>" in text[:300] and "<exists>" not in text[:300]

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"

    def _scan(self, text: str) -> Iterator[re.Match[str]]:
        counted = 0
        for token in _TOKEN.finditer(text):
            if token.lastindex:
                self.line += text.count("\n", counted, token.start())
                counted = token.start()
                yield token

    def is_textgrid(self) -> bool:
        head = [token[1] or "" for _, token in zip(range(2), self._tokens, strict=False)]
        return head[1:] == ["TextGrid"] and head[0].startswith("ooTextFile")

    def ended(self) -> bool:
        return next(self._tokens, None) is None

    def text(self) -> str:
        return self._take(1, "text in quotes").replace('""', '"')

    def number(self) -> float:
        field = self._take(2, "a number")
        try:
            value = float(field.replace(",", "."))
        except ValueError:
            value = math.nan
        require(math.isfinite(value), f'{self.where}: "{field}" is not a number')
        return value

    def _take(self, group: int, kind: str) -> str:
        if (token := next(self._tokens, None)) is None:
            raise InputError(f"{self.where}: the file is cut short")
        require(token.lastindex == group, f"{self.where}: expected {kind}")
        return token[group]


def textgrid(
    tiers: Mapping[str, Sequence[Interval]], seconds: float, points: Collection[str] = ()
) -> str:
    """The long form. Gaps become empty intervals, since Praat wants each tier to be covered.

    The tiers that `points` names have a point at the start of each interval.
    """
    seconds = max(seconds, 0.01, *(tier[-1].end for tier in tiers.values() if tier))
    span = ["xmin = 0", f"xmax = {seconds}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for place, (name, intervals) in enumerate(tiers.items(), 1):
        kind, unit = ("TextTier", "points") if name in points else ("IntervalTier", "intervals")
        covered = intervals if name in points else list(_covering(intervals, seconds))
        head = [f'class = "{kind}"', f"name = {_quoted(name)}", *span]
        lines += [f"    item [{place}]:", *(" " * 8 + line for line in head)]
        lines.append(f"        {unit}: size = {len(covered)}")
        for number, (start, end, text) in enumerate(covered, 1):
            fields = [f"xmin = {start}", f"xmax = {end}", f"text = {_quoted(text)}"]
            if name in points:
                fields = [f"number = {start}", f"mark = {_quoted(text)}"]
            lines += [f"        {unit} [{number}]:", *(" " * 12 + line for line in fields)]
    return " \n".join(lines) + " \n"


def _covering(intervals: Sequence[Interval], seconds: float) -> Iterator[Interval]:
    reached = 0.0
    for start, end, text in [*intervals, Interval(seconds, seconds, "")]:
        if start > reached:
            yield Interval(reached, start, "")
        if end > max(start, reached):
            yield Interval(max(start, reached), end, text)
        reached = max(reached, end)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
