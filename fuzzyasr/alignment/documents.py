"""A recording's text as passages, each perhaps with a speaker and times; and its alignment."""

from typing import NamedTuple

from fuzzyasr.data.io.audio import Part
from fuzzyasr.search.transcript import AlignedText


class Passage(NamedTuple):
    """A line, a subtitle's cue, or an interval of a tier."""

    tokens: tuple[str, ...]  # as written, with punctuation, but without markup or speaker's label
    speaker: str | None = None
    part: Part | None = None
    is_hint: bool = False  # whether the words may lie outside `part`
    tier: str | None = None  # the name of the tier that it came from
    origin: str = ""  # the file and line


class AlignedPassage(NamedTuple):
    passage: Passage
    aligned: AlignedText  # on the recording's clock; each word's `place` is in `passage.tokens`


class AlignedDocument(NamedTuple):
    passages: tuple[AlignedPassage, ...]  # in the order of the text
    whole: AlignedText  # all passages in order of time, with what belongs to none of them
