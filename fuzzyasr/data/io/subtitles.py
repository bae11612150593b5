"""Subtitles in SRT and WebVTT."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io.speaker_labels import turns
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, require

SUFFIXES = (".srt", ".vtt")

_TIME = r"(?:(\d{1,4}):)?(\d{1,3}):(\d\d?)(?:[.,](\d{1,9}))?"
TIMING = re.compile(rf"{_TIME}\s*(?:--?|[–—])>\s*{_TIME}(?:\s.*)?")
_LIKE_TIMING = re.compile(r"-?\d+:\d.*-->|.*-->\s*\d+:\d|\d+:\d\d:\d\d[.,]\d")
_NOT_A_CUE = re.compile(r"WEBVTT|NOTE(\s|$)|(STYLE|REGION)$")
_VOICE = re.compile(r"<v(?:\.[^\s<>]+)?\s([^<>]*)>|</v>")
_RUBY_TEXT = re.compile(r"<rt[^<>]*>[^<]*")
_MARKUP = re.compile(r"</?[a-zA-Z\d][^<>]*>|\{(?:\\|[yYcC]:|/?[biu]})[^{}]*}?|[\u200e\u200f]")
_NEW_TURN = re.compile(r"(?m)^\s*(?:[-–—](?![-\d])|>>)|(?<=[.?!])\s+(?:-|>>)\s")
_SOUND = re.compile(r"\(([^()a-z]*[A-Z]{3}[^()a-z]*)\)")  # as described for the deaf


class Cue(NamedTuple):
    """A cue in which several people speak becomes one for each, with the same times."""

    start: float  # seconds
    end: float
    text: str  # without markup
    speaker: str | None
    line: int


def read_subtitles(path: str | Path) -> list[Cue]:
    """The cues that have text, in order of time."""
    blocks = list(cue_blocks(path))
    # Captions that scroll repeat each line in the next cue, and time the words of the new one.
    scrolls = any(re.search(r"<\d+:\d\d[:.\d]+><c>", line) for *_, text in blocks for line in text)
    parts, shown = [], ""
    for start, end, number, text in blocks:
        plain = [_MARKUP.sub("", line).strip() for line in text]
        new = text[1:] if scrolls and plain[:1] == [shown] else text
        parts += [Cue(start, end, said, voice, number) for voice, said in _voices("\n".join(new))]
        shown = plain[-1] if plain else shown
    cues = (
        cue._replace(text=text, speaker=speaker or cue.speaker)
        for cue, labelled in zip(parts, turns([cue.text for cue in parts]), strict=True)
        for speaker, text in labelled
        if text
    )
    return sorted(cues, key=lambda cue: cue.start)


def cue_blocks(path: str | Path) -> Iterator[tuple[float, float, int, list[str]]]:
    """Each cue's start, end, line and lines of text. Blank lines need not be where they should."""
    lines = dict(read_lines(path))
    is_vtt = next(iter(lines.values()), "").startswith("WEBVTT")
    timings = {n: timing for n, line in lines.items() if (timing := TIMING.fullmatch(line))}
    blocks: list[tuple[float, float, int, list[str]]] = []
    in_note, numbers = False, list(lines)
    for number, following in zip(numbers, [*numbers[1:], 0], strict=False):
        line, where, follows_blank = (
            lines[number],
            f"{path}, line {number}",
            number - 1 not in lines,
        )
        in_note = is_vtt and bool(_NOT_A_CUE.match(line)) if follows_blank else in_note
        is_counter = line.isdecimal() and following in timings and number - 1 not in timings
        is_name = follows_blank and number + 1 in timings and (is_vtt or line.isdecimal())
        if timing := timings.get(number):
            start, end = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
            require(start <= end, f"{where}: the cue ends before it starts")
            blocks.append((start, end, number, []))
            in_note = False
        elif _LIKE_TIMING.match(line) and not in_note:
            raise InputError(f"{where}: expected times such as 00:01:02,500 --> 00:01:04,000")
        elif not (
            in_note or is_name or (is_counter and (follows_blank or following == number + 1))
        ):
            if blocks:
                blocks[-1][3].append(line)
            else:
                is_misspelt = _LIKE_TIMING.match(lines.get(following, ""))
                require(bool(is_misspelt), f"{where}: text comes before the times of any cue")
    return iter(blocks)


def _seconds(hours: str | None, minutes: str, seconds: str, decimals: str | None) -> float:
    return float(f"{3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}.{decimals or 0}")


def _voices(text: str) -> Iterator[tuple[str | None, str]]:
    """Each turn of a cue, with the name in its voice tag."""
    first, *rest = _VOICE.split(re.sub(r"\\[Nn]|<br ?/?>", "\n", text))
    for voice, marked in zip([None, *rest[::2]], [first, *rest[1::2]], strict=True):
        plain = html.unescape(_MARKUP.sub("", _RUBY_TEXT.sub("", marked)).replace("\\h", " "))
        if not plain.isupper() or _SOUND.fullmatch(plain.strip()):
            plain = _SOUND.sub(r"[\1]", plain)
        for turn in _NEW_TURN.split(plain):
            if turn.strip():
                yield html.unescape(voice or "").strip() or None, turn.strip()
