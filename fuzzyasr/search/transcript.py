"""Recognised and aligned words, as the public interface returns them."""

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
class AlignedPhone:
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class AlignedWord(Word):
    phones: tuple[AlignedPhone, ...]


@dataclass(frozen=True)
class Transcript:
    words: tuple[Word, ...]
    seconds: float = field(default=0.0, kw_only=True, compare=False, repr=False)  # of the audio

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True)
class Alternative(Transcript):
    """An entry of an N-best list."""

    cost: float  # infinite if no path reached the end


def best_sequels(
    beginnings: list[Alternative], endings: list[Alternative], count: int
) -> list[Alternative]:
    """The best `count` ways to follow one of `beginnings` by one of `endings`."""
    joined = (Alternative(a.words + b.words, a.cost + b.cost) for a in beginnings for b in endings)
    return sorted(joined, key=lambda alternative: alternative.cost)[:count]
