"""Recognised and aligned words, as the public interface returns them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Word:
    text: str
    start: float  # seconds
    end: float
    confidence: float  # from 0 to 1; once calibrated, the probability that the word is right


def with_confidences(words: Iterable[Word], confidences: Iterable[float]) -> list[Word]:
    pairs = zip(words, confidences, strict=True)
    return [Word(word.text, word.start, word.end, confidence) for word, confidence in pairs]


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
    score: float = field(default=math.nan, compare=False)  # how well it is said, from 0 to 1
    # Each boundary's standard deviation, in seconds; NaN if the times are on the grid of frames.
    start_spread: float = field(default=math.nan, compare=False)
    end_spread: float = field(default=math.nan, compare=False)


@dataclass(frozen=True)
class AlignedWord(Word):
    phones: tuple[AlignedPhone, ...]
    score: float = field(default=math.nan, compare=False)  # the mean of its phones'
    start_spread: float = field(default=math.nan, compare=False)
    end_spread: float = field(default=math.nan, compare=False)
    token: str = field(default="", compare=False)  # as it is written, with its punctuation
    place: int = field(default=-1, compare=False)  # of the token in the text, from 0
    reading: str = field(default="", compare=False)  # the lexicon's words that were said for it


@dataclass(frozen=True)
class Transcript:
    words: tuple[Word, ...]
    seconds: float = field(default=0.0, kw_only=True, compare=False, repr=False)  # of the audio

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True, eq=False)
class AlignedText(Transcript):
    """An alignment. Unless it was allowed to skip errors, it has every word of its text."""

    words: tuple[AlignedWord, ...]
    skipped: tuple[tuple[int, str], ...] = ()  # the words left out, with their places from 0
    untranscribed: tuple[tuple[float, float], ...] = ()  # speech not in the text, in seconds
    misfits: tuple[tuple[float, float], ...] = ()  # where the text was forced onto other sounds
    guessed: tuple[tuple[str, tuple[str, ...]], ...] = ()  # words with their guessed phones

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transcript) and self.words == other.words

    def __hash__(self) -> int:
        return hash((self.words,))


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
