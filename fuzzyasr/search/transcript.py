"""Recognised and aligned words, as the public interface returns them."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Word:
    text: str
    start: float  # seconds
    end: float
    confidence: float  # from 0 to 1; once calibrated, the probability that the word is right


class AttachedWord(Word):
    """It follows the word before with no space, as in Chinese or Thai."""


def spaced_as(words: Iterable[Word], text: str) -> list[Word]:
    """Marks the words that have no space before them in `text`, which is made of them."""
    marked, end = list[Word](), 0
    for word in words:
        is_attached = bool(marked) and text.startswith(word.text, end)
        marked.append(AttachedWord(**vars(word)) if is_attached else word)
        end = text.find(word.text, end) + len(word.text)
    return marked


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
        spaced = (w.text if isinstance(w, AttachedWord) else f" {w.text}" for w in self.words)
        return "".join(spaced).removeprefix(" ")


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


def best_joins(lists: Iterable[Sequence[Alternative]], count: int) -> list[Alternative]:
    """The best `count` ways to take one alternative from each list in turn. None may be empty."""
    costs, steps = [0.0], []
    for alternatives in lists:
        endings = sorted(alternatives, key=lambda ending: ending.cost)
        sums = _least_sums(costs, [ending.cost for ending in endings], count)
        costs = [cost for cost, _, _ in sums]
        steps.append([(before, endings[ending].words) for _, before, ending in sums])
    joins = []
    for place, cost in enumerate(costs):
        parts = []
        for step in reversed(steps):
            place, words = step[place]
            parts.append(words)
        joins.append(Alternative(tuple(word for part in parts[::-1] for word in part), cost))
    return joins


def _least_sums(
    first: Sequence[float], second: Sequence[float], count: int
) -> list[tuple[float, int, int]]:
    """Of a number from each of two sorted lists, with their places."""
    heap = [(cost + second[0], place, 0) for place, cost in enumerate(first)]
    heapq.heapify(heap)
    sums: list[tuple[float, int, int]] = []
    while heap and len(sums) < count:
        sums.append(heapq.heappop(heap))
        _, one, other = sums[-1]
        if other + 1 < len(second):
            heapq.heappush(heap, (first[one] + second[other + 1], one, other + 1))
    return sums
