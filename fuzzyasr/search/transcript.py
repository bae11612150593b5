"""Words as a user gets them."""

from dataclasses import dataclass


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

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True)
class Alternative(Transcript):
    """An entry of an N-best list."""

    cost: float  # infinite if no path reached the end
