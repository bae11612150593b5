"""Reads a recording's text, in any of the usual forms, as passages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from fuzzyasr.alignment.documents import Passage
from fuzzyasr.data.io.audio import Part
from fuzzyasr.data.io.compression import suffix_of
from fuzzyasr.data.io.elan import read_elan_document
from fuzzyasr.data.io.labels import PAUSES, SUFFIXES, timed_labels
from fuzzyasr.data.io.speaker_labels import stamp_lines, turns
from fuzzyasr.data.io.speech_tiers import SpeechTier, speech_tiers
from fuzzyasr.data.io.subtitles import SUFFIXES as SUBTITLES
from fuzzyasr.data.io.subtitles import TIMING, read_subtitles
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.textgrid import read_textgrid
from fuzzyasr.utils.errors import require

__all__ = ["SUFFIXES", "plain_passages", "read_passages"]


def read_passages(path: str | Path, tiers: Sequence[str] = ()) -> list[Passage]:
    """Read plain text, HTK or Audacity labels, SRT, WebVTT, ELAN or a TextGrid.

    A TextGrid's intervals bind their words, unless its only speech is one tier of "words". The
    times in other files are hints.

    Args:
        path: The file. With a suffix that is not in `SUFFIXES`, it is read as a .txt is.
        tiers: The names of the tiers that hold the speech. By default, their names tell.

    Returns:
        The lines, cues or intervals that have text, in order of time.

    Raises:
        InputError: The file is unreadable or faulty, has no words, or leaves the tier in doubt.
    """
    path = Path(path)
    if (suffix := suffix_of(path)) == ".textgrid":
        speech = speech_tiers(path, read_textgrid(path), tiers)
        are_hints = len(speech) == 1 and speech[0].has_words
        passages = list(_of_tiers(path, speech, are_hints))
    elif suffix == ".eaf":
        elan = read_elan_document(path)
        speech = speech_tiers(path, elan.tiers, tiers, elan.participants, elan.dependent)
        passages = list(_of_tiers(path, speech, are_hints=True))
    else:
        passages = list(_of_lines(path))
    require(any(passage.tokens for passage in passages), f"{path}: the text has no words")
    return sorted(passages, key=lambda passage: passage.part.start if passage.part else 0.0)


def _of_tiers(path: Path, speech: list[SpeechTier], are_hints: bool) -> Iterator[Passage]:
    for tier, speaker, _ in speech:
        for (start, end, text), line in zip(tier.intervals, tier.lines, strict=True):
            if text not in PAUSES:
                part, origin = Part(max(start, 0.0), max(end, 0.0)), f"{path}, line {line}"
                yield Passage(tuple(text.split()), speaker, part, are_hints, tier.name, origin)


def _of_lines(path: Path) -> Iterator[Passage]:
    lines = list(read_lines(path))
    if suffix_of(path) in SUBTITLES or any(TIMING.fullmatch(line) for _, line in lines[:3]):
        for start, end, text, speaker, number in read_subtitles(path):
            origin = f"{path}, line {number}"
            yield Passage(tuple(text.split()), speaker, Part(start, end), True, origin=origin)
    elif (labels := timed_labels(path, lines)) is not None:
        labelled = turns([" ".join(label.words) for label in labels])
        for (_, origin, part, _), said in zip(labels, labelled, strict=True):
            for speaker, text in said:
                yield Passage(tuple(text.split()), speaker, part, bool(part), origin=origin)
    else:
        yield from plain_passages([(f"{path}, line {number}", line) for number, line in lines])


def plain_passages(lines: Sequence[tuple[str, str]]) -> Iterator[Passage]:
    """Of lines, each after its origin. A speaker goes on until the next label."""
    speaker, texts = None, [text for _, text in lines]
    stamps = stamp_lines(texts)
    for place, ((origin, _), said) in enumerate(zip(lines, turns(texts), strict=True)):
        for label, text in [(stamps[place], "")] if place in stamps else said:
            speaker = label or speaker
            if text:
                yield Passage(tuple(text.split()), speaker, origin=origin)
