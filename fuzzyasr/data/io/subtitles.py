"""Subtitles in SRT and WebVTT."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io.speaker_labels import turns
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.encodings import unescaped
from fuzzyasr.utils.errors import require

SUFFIXES = (".srt", ".vtt")

_TIME = r"(?:(\d{1,4}):)?(\d{1,3}):(\d\d?)(?:[.,](\d{1,9}))?"
TIMING = re.compile(rf"{_TIME}\s*(?:--?|[–—])>\s*{_TIME}(?:\s.*)?")
_LIKE_TIMING = re.compile(r"-?\d+:\d.*[-–—]>|.*-->\s*\d+:\d|\d+:\d\d:\d\d[.,]\d")
_NOT_A_CUE = re.compile(r"WEBVTT|NOTE(\s|$)|(STYLE|REGION)$")
_VOICE = re.compile(r"<v(?:\.[^\s<>]+)?\s([^<>]*)>|</v>")
_RUBY_TEXT = re.compile(r"<rt[^<>]*>[^<]*")
_MARKUP = re.compile(r"</?[a-zA-Z\d][^<>]*>|\{(?:\\|[yYcC]:)[^{}]*}|\{/?[biu]}|[\u200e\u200f]")
_NEW_TURN = re.compile(r"(?m)^\s*(?:[-–—](?![-\d])|>>)|(?<=[.?!])\s+(?:-|>>)\s")
_SOUND = re.compile(
    r"\((?=[^()]{0,80}\))([^()a-z]*[A-Z]{3}[^()a-z]*)\)"
)  # as described for the deaf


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


def cue_blocks(path: str | Path) -> list[tuple[float, float, int, list[str]]]:
    """Each cue's start, end, line and lines of text. Blank lines need not be where they should."""
    lines = dict(read_lines(path))
    is_vtt = next(iter(lines.values()), "").startswith("WEBVTT")
    timed = {number for number, line in lines.items() if _LIKE_TIMING.match(line)}
    blocks: list[tuple[float, float, int, list[str]]] = []
    in_note = False
    for number, following in pairwise([*lines, 0]):
        line, where = lines[number], f"{path}, line {number}"
        follows_blank, is_next_timed = number - 1 not in lines, number + 1 in timed
        if follows_blank:
            in_note = is_vtt and bool(_NOT_A_CUE.match(line))
        if is_vtt:
            is_name = follows_blank and is_next_timed
        else:  # a cue's only text may be a number too
            has_text = not blocks or bool(blocks[-1][3])
            is_counter = line.isdecimal() and following in timed
            is_name = is_counter and (is_next_timed or (follows_blank and has_text))
        if timing := TIMING.fullmatch(line):
            start, end = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
            require(start <= end, f"{where}: the cue ends before it starts")
            blocks.append((start, end, number, []))
            in_note = False
        elif not (in_note or is_name):
            example = "00:01:02,500 --> 00:01:04,000"
            require(number not in timed, f"{where}: expected times such as {example}")
            require(bool(blocks), f"{where}: text comes before the times of any cue")
            blocks[-1][3].append(line)
    return blocks


def _seconds(hours: str | None, minutes: str, seconds: str, decimals: str | None) -> float:
    return float(f"{3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}.{decimals or 0}")


def _voices(text: str) -> Iterator[tuple[str | None, str]]:
    """Each turn of a cue, with the name in its voice tag."""
    first, *rest = _VOICE.split(re.sub(r"\\[Nn]|<br ?/?>", "\n", text))
    for voice, marked in zip([None, *rest[::2]], [first, *rest[1::2]], strict=True):
        plain = unescaped(_MARKUP.sub("", _RUBY_TEXT.sub("", marked)).replace("\\h", " "))
        if not plain.isupper() or _SOUND.fullmatch(plain.strip()):
            plain = _SOUND.sub(r"[\1]", plain)
        for turn in _NEW_TURN.split(plain):
            if turn.strip():
                yield unescaped(voice or "").strip() or None, turn.strip()
