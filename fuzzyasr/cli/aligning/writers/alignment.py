"""What the writers are given."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.alignment.documents import AlignedDocument, AlignedPassage
from fuzzyasr.data.io.compression import suffix_of
from fuzzyasr.search.transcript import AlignedWord

_CLOSING = re.compile(r"\S*( [.,;:!?…»)]\S*)*")  # French sets these apart


class Said(NamedTuple):
    word: AlignedWord
    speaker: str | None


@dataclass(frozen=True)
class Alignment:
    audio: str
    document: AlignedDocument
    name: str  # the recording's, in CTM
    channel: str = "1"  # in CTM
    text_file: Path | None = None
    folder: Path = Path()  # where the output will lie

    @property
    def text_suffix(self) -> str:
        return suffix_of(self.text_file) if self.text_file else ""

    @cached_property
    def words(self) -> list[Said]:
        """In order of time."""
        words = (Said(w, p.speaker) for p, aligned in self.document.passages for w in aligned.words)
        return sorted(words, key=lambda said: said.word.start)

    @cached_property
    def has_spreads(self) -> bool:
        """Whether the times lie between frames."""
        return any(not math.isnan(word.start_spread) for word, _ in self.words)

    @cached_property
    def has_speakers(self) -> bool:
        """Whether there are several to tell apart."""
        return len({speaker for _, speaker in self.words}) > 1


def phrases(passage: AlignedPassage) -> list[tuple[str, AlignedWord]]:
    """The text cut into a part for each aligned word, without the tokens that were left out.

    A part has the unspoken tokens beside its word, such as a dash. It starts with a space, unless
    it is the rest of a token such as "so—so".
    """
    words, skipped = passage.aligned.words, {place for place, _ in passage.aligned.skipped}
    skipped -= {word.place for word in words}
    tokens = [
        "" if place in skipped else f" {unicodedata.normalize('NFC', token)}"
        for place, token in enumerate(passage.passage.tokens)
    ]
    text, offsets = "".join(tokens), [0, *accumulate(map(len, tokens))]
    cuts, end = list[int](), 0
    for word in words:
        start = max(end, offsets[word.place])
        closing = _CLOSING.match(text, end, start)
        cuts.append(closing.end() if cuts and closing else end)
        found = text.find(word.token, start, offsets[word.place + 1] + len(word.token))
        end = found + len(word.token) if found >= 0 else max(start, offsets[word.place + 1])
    parts = (text[start:end] for start, end in pairwise([*cuts, len(text)]))
    return list(zip(parts, words, strict=True))
