"""An alignment as SRT or WebVTT.

A cue lasts from its first word to its last. Subtitles keep their cues and speakers, and in their
own format also their lines and markup. WebVTT's cue settings, styles and notes are not kept. A cue
with no aligned word keeps its old times.

Other texts are cut into cues of at most 7 s and two lines of 42 characters, preferably at the ends
of sentences and at pauses. Words that `--skip-errors` leaves out get no cue.
"""

import re
from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.alignment.documents import AlignedPassage
from fuzzyasr.cli.aligning.writers.alignment import Alignment, phrases
from fuzzyasr.data.io.audio import Part
from fuzzyasr.data.io.subtitles import SUFFIXES, cue_blocks

_LINE = 42  # characters; a cue has two lines
_SHORTEST, _LONGEST, _LONGEST_PAUSE = 1.0, 7.0, 1.5  # seconds
_SENTENCE_END = re.compile(r"[.!?…。！？।؟]\W*$")
_ABBREVIATION = re.compile(r"\W*(Mrs?|Ms|Dr|St|Prof|[A-Z]|(\w\.)+\w)\.")


class Cue(NamedTuple):
    start: float
    end: float
    turns: list[tuple[str | None, str]]  # each speaker's text
    lines: Sequence[str] = ()  # to write in their place: the text's own, with their markup


class _Phrase(NamedTuple):
    text: str
    start: float
    end: float
    ends_line: bool


def as_srt(alignment: Alignment) -> str:
    blocks, speaker = [], None
    for number, cue in enumerate(_cues(alignment, ".srt"), 1):
        lines = list(cue.lines)
        for name, text in () if lines else cue.turns:
            lines += _wrapped(f"{name}: {text}" if name and name != speaker else text)
            speaker = name
        blocks.append("\n".join([str(number), _times(cue, ","), *lines, "\n"]))
    return "".join(blocks)


def as_webvtt(alignment: Alignment) -> str:
    blocks = ["WEBVTT\n\n"]
    for cue in _cues(alignment, ".vtt"):
        turns = []
        for name, text in cue.turns:
            lines = escape("\n".join(_wrapped(text)), quote=False)
            turns.append(f"<v {escape(name, quote=False)}>{lines}</v>" if name else lines)
        blocks.append("\n".join([_times(cue, "."), *(cue.lines or turns), "\n"]))
    return "".join(blocks)


def _times(cue: Cue, point: str) -> str:
    def clock(seconds: float) -> str:
        minutes, ms = divmod(round(1000 * seconds), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{ms // 1000:02}{point}{ms % 1000:03}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"


def _wrapped(text: str) -> list[str]:
    """One line, or two halves."""
    spaces = [match.start() for match in re.finditer(" ", text)]
    if len(text) <= _LINE or not spaces:
        return [text]
    middle = min(spaces, key=lambda space: abs(2 * space + 1 - len(text)))
    return [text[:middle], text[middle + 1 :]]


def _cues(alignment: Alignment, suffix: str) -> list[Cue]:
    passages = alignment.document.passages
    if alignment.text_file and alignment.text_suffix in SUFFIXES:
        written = _written(alignment.text_file) if alignment.text_suffix == suffix else {}
        cues = list(_kept(passages, written))
    else:
        cues = list(_made(passages, named=alignment.has_speakers or bool(alignment.text_file)))
    return sorted(cues, key=lambda cue: cue.start)


def _written(path: Path) -> dict[Part | None, list[str]]:
    """Each cue's lines, unless they hold times, which would now be wrong."""
    written: dict[Part | None, list[str]] = {}
    for start, end, _, lines in cue_blocks(path):
        if any(re.search(r"<\d+:\d\d", line) for line in lines):
            return {}
        written.setdefault(Part(start, end), []).extend(lines)
    return written


def _kept(
    passages: Sequence[AlignedPassage], written: dict[Part | None, list[str]]
) -> Iterator[Cue]:
    """The text's own cues. One with no aligned word, such as a note of music, keeps its times."""
    for part, group in groupby(passages, lambda passage: passage.passage.part):
        turns = list(group)
        words = [word for _, aligned in turns for word in aligned.words]
        texts = [(turn.speaker, " ".join(turn.tokens)) for turn, _ in turns if turn.tokens]
        if texts[1:]:
            texts = [(name, text if name else f"- {text}") for name, text in texts]
        if words:
            times = min(word.start for word in words), max(word.end for word in words)
            yield Cue(*times, texts, written.get(part, ()))
        elif part and part.end and texts:
            yield Cue(part.start, part.end, texts, written.get(part, ()))


def _made(passages: Sequence[AlignedPassage], named: bool) -> Iterator[Cue]:
    """A cue may join the lines of a text, or single words, but not two timed utterances."""

    def turn(aligned: AlignedPassage) -> tuple[str | None, object]:
        passage = aligned.passage
        return passage.speaker, passage.part if passage.tokens[1:] else None

    for (speaker, _), group in groupby(passages, turn):
        said = [
            _Phrase(text, word.start, word.end, word is passage.aligned.words[-1])
            for passage in group
            for text, word in phrases(passage)
        ]
        for cut in _cut(said):
            text = "".join(phrase.text for phrase in cut).strip()
            yield Cue(cut[0].start, cut[-1].end, [(speaker if named else None, text)])


def _cut(said: list[_Phrase]) -> list[list[_Phrase]]:
    """The cheapest cues within the limits, by dynamic programming."""
    best = [(0.0, 0)]  # for each number of phrases: their cost, and where the last cue starts
    for end in range(1, len(said) + 1):
        options, text = list[tuple[float, int]](), ""
        for start in range(end - 1, -1, -1):
            text, seconds = (
                said[start].text + text,
                said[end - 1].end - said[start].start,
            )
            if options:
                pause = said[start + 1].start - said[start].end
                is_long = seconds > _LONGEST or max(map(len, _wrapped(text.strip()))) > _LINE
                if is_long or not -_SHORTEST < pause < _LONGEST_PAUSE:
                    break
            # The square makes cues of like length cheaper than a long one and a short one.
            cost = 1 + (len(text) / (2 * _LINE)) ** 2 + 2 * max(_SHORTEST - seconds, 0)
            options.append((best[start][0] + cost, start))
        cost, start = min(options)
        best.append((cost - (_reward(*said[end - 1 : end + 1]) if end < len(said) else 0), start))
    cues, end = [], len(said)
    while end:
        cues.append(said[best[end][1] : end])
        end = best[end][1]
    return cues[::-1]


def _reward(before: _Phrase, after: _Phrase) -> float:
    """For a break between the two. A cue costs about 1."""
    if not after.text.startswith(" "):
        return -2.0
    pause = min(max(after.start - before.end, 0.0), 0.6)
    if _SENTENCE_END.search(before.text) and not _ABBREVIATION.fullmatch(before.text):
        return 1.5 + pause
    if before.ends_line and after.text[1:2].isupper():
        return 1.0 + pause
    is_clause = before.text.endswith((",", ";", ":", "—")) or after.text.startswith(
        (" - ", " – ", " — ")
    )
    return 0.5 * is_clause + 0.2 * before.ends_line + pause
