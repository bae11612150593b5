"""The transcript of one recording: plain text, labels, a TextGrid, an ELAN file or subtitles."""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io import subtitles
from fuzzyasr.data.io.audio import Part
from fuzzyasr.data.io.compression import suffix_of
from fuzzyasr.data.io.elan import read_elan_document
from fuzzyasr.data.io.speech_tiers import speech_tiers
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.textgrid import Interval, Tier, read_textgrid
from fuzzyasr.utils.errors import InputError, listing, require

# Of two files, the earlier is taken.
SUFFIXES = (".textgrid", ".lab", ".txt", ".eaf", *subtitles.SUFFIXES)

_HTK = re.compile(r"\d+\s+(\d+)\s+(\S+).*")
_SECONDS = r"(\d{1,9}(?:[.,]\d+)?(?:[eE][-+]?0?\d)?)"
_AUDACITY = re.compile(rf"{_SECONDS}\t{_SECONDS}(?:\t(.*))?")
# Two numbers, of which one has decimals. No transcript starts so.
_TIMES = re.compile(r'"?(\d+\.\d+"?[\s,;]+"?\d|\d+"?[\s,;]+"?\d+\.\d|\d+,\d+"?[\t;]"?\d)')
_FREQUENCIES = re.compile(r"\\\s+[-\d.,]+\s+[-\d.,]+")  # Audacity's, under a label
PAUSES = {"sil", "sp", "pau", "h#", "<p:>", "<sil>"}
_SPEECH_TIERS = (r"utterances?|sentences?|text|transcript(ion)?s?", r"words?|ort(-mau)?")
_SHORT_SECONDS, _LONG_SECONDS = 10.0, 30.0


class Label(NamedTuple):
    words: tuple[str, ...]
    origin: str
    part: Part | None = None
    speaker: str | None = None


def read_labels(path: Path, tiers: Sequence[str] = (), recording: str = "") -> list[Label]:
    """`tiers` chooses among a file's tiers, and `recording` among an ELAN file's linked files."""
    if suffix_of(path) == ".eaf":
        elan = read_elan_document(path, recording)
        speech = speech_tiers(path, elan.tiers, tiers, elan.participants, elan.dependent)
        return [
            label._replace(speaker=speaker)
            for tier, speaker, has_words in speech
            for label in (_of_tier if has_words else _utterances)(path, tier)
        ]
    if suffix_of(path) in subtitles.SUFFIXES:
        return _of_subtitles(path)
    if suffix_of(path) == ".textgrid":
        chosen = _chosen(path, read_textgrid(path), tiers)
        return [
            label._replace(speaker=tier.name.rpartition(" - ")[0] or tier.name)
            if chosen[1:]
            else label
            for tier in chosen
            for label in _of_tier(path, tier)
        ]
    lines = list(read_lines(path))
    if (labels := timed_labels(path, lines)) is not None:
        return labels
    return [Label(tuple(word for _, line in lines for word in line.split()), str(path))]


def timed_labels(path: Path, lines: list[tuple[int, str]]) -> list[Label] | None:
    """Those of HTK or Audacity. None if the numbered `lines` are plain text."""
    lines = [(number, line) for number, line in lines if not _FREQUENCIES.fullmatch(line)]
    htk = [match for _, line in lines if (match := _HTK.fullmatch(line))]
    # Its times are in 100 ns, and so far longer than the numbers in a transcript.
    if suffix_of(path) == ".lab" and htk and len(htk[-1][1]) > 5:
        rows = _rows(path, lines, _HTK, "a start and an end in 100 ns, and a word")
        return [Label(tuple(row[2] for row in rows if row[2] not in PAUSES), str(path))]
    if any(_AUDACITY.fullmatch(line) or _TIMES.match(line) for _, line in lines):
        rows = _rows(path, lines, _AUDACITY, "a start and an end in seconds, and text, with tabs")
        spans = [
            Interval(float(row[1].replace(",", ".")), float(row[2].replace(",", ".")), row[3] or "")
            for row in rows
        ]
        return _of_tier(path, Tier("", spans, [number for number, _ in lines]))
    return None


def _of_subtitles(path: Path) -> list[Label]:
    """Cues with the same times are one utterance, since nothing tells when each of them is said."""
    labels = []
    for part, group in groupby(subtitles.read_subtitles(path), lambda cue: Part(*cue[:2])):
        first, *rest = cues = list(group)
        words = tuple(word for cue in cues for word in cue.text.split())
        labels.append(
            Label(words, f"{path}, line {first.line}", part, None if rest else first.speaker)
        )
    return labels


def _rows(
    path: Path, lines: list[tuple[int, str]], form: re.Pattern[str], fields: str
) -> list[re.Match[str]]:
    """Every line must have the form, or the times of the others would be taken for words."""
    rows = []
    for number, line in lines:
        if not (row := form.fullmatch(line)):
            raise InputError(f"{path}, line {number}: the file has times, so expected {fields}")
        rows.append(row)
    return rows


def _chosen(path: Path, tiers: list[Tier], names: Sequence[str]) -> list[Tier]:
    tier_names = listing(f'"{tier.name}"' for tier in tiers) or "none"
    if names:
        chosen = [tier for tier in tiers if tier.name in names]
        require(
            bool(chosen), f'{path}: no interval tier is named "{names[0]}"; it has {tier_names}'
        )
        return chosen
    for pattern in _SPEECH_TIERS:
        if chosen := [t for t in tiers if re.fullmatch(f"(.* - )?({pattern})", t.name.lower())]:
            return chosen
    require(
        len(tiers) == 1,
        f'{path}: which tier has the words? It has {tier_names}; name it "words", '
        "or give data.tiers",
    )
    return tiers


def _utterances(path: Path, tier: Tier) -> list[Label]:
    return [
        Label(tuple(text.split()), f"{path}, line {line}", Part(max(start, 0.0), end))
        for (start, end, text), line in zip(tier.intervals, tier.lines, strict=True)
        if text and text not in PAUSES
    ]


def _of_tier(path: Path, tier: Tier) -> list[Label]:
    """Each interval is an utterance. Single words are joined, and cut apart in their pauses."""
    spoken = _utterances(path, tier)
    if any(label.words[1:] for label in spoken) or re.search(_SPEECH_TIERS[0], tier.name.lower()):
        return spoken
    times = [
        interval for interval in tier.intervals if interval.text and interval.text not in PAUSES
    ]
    if not times or times[-1].end <= _LONG_SECONDS:
        return [Label(tuple(interval.text for interval in times), str(path))]
    joined, first, start = [], 0, max(0.0, times[0].start - 0.5)
    for last, word in enumerate(times):
        gap = times[last + 1].start - word.end if last + 1 < len(times) else float("inf")
        if gap > 2 or word.end - start > (_SHORT_SECONDS if gap > 0.1 else _LONG_SECONDS):
            margin, words = min(gap / 2, 0.3), tuple(w.text for w in times[first : last + 1])
            joined.append(Label(words, spoken[first].origin, Part(start, word.end + margin)))
            first, start = last + 1, word.end + gap - margin
    return joined
