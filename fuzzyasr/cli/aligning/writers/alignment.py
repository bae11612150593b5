"""What the writers are given."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.alignment.documents import AlignedDocument, AlignedPassage
from fuzzyasr.search.transcript import AlignedWord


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
        return self.text_file.suffix.lower() if self.text_file else ""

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
    """Each aligned word with its token, and the unspoken tokens beside it, such as a dash."""
    tokens, words = passage.passage.tokens, passage.aligned.words
    skipped = {place for place, _ in passage.aligned.skipped}
    texts, first = [], 0
    for number, word in enumerate(words, 1):
        last = word.place + 1 if number < len(words) else len(tokens)
        while last < len(tokens) and tokens[last][0] in ".,;:!?…»)":  # as French sets them apart
            last += 1
        last = min(last, words[number].place) if number < len(words) else last
        texts.append(" ".join(tokens[i] for i in range(first, last) if i not in skipped))
        first = last
    return list(zip(texts, words, strict=True))
