"""Words as a user gets them."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Word:
    text: str
    start: float  # seconds
    end: float
    confidence: float  # from 0 to 1; it ranks words, and is not a calibrated probability


@dataclass(frozen=True)
class JudgedWord(Word):
    rules: float  # the acoustic-phonetic rules' score, from 0 to 1
    combined: float  # with the confidence
    rejected: bool  # by the combined score


@dataclass(frozen=True)
class Transcript:
    words: tuple[Word, ...]
    cost: float = field(default=math.inf, compare=False, repr=False)  # infinite if incomplete

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)
