"""Moves, splits and joins alignments."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from fuzzyasr.alignment.misfits import merged
from fuzzyasr.data.io.excerpts import Span
from fuzzyasr.search.transcript import AlignedText, AlignedWord

_PAUSE = 0.5  # seconds


def shifted(aligned: AlignedText, start: float, seconds: float) -> AlignedText:
    """An excerpt's alignment, on the clock of its recording of so many `seconds`."""

    def move(time: float) -> float:
        return round(start + time, 6)

    return replace(
        aligned,
        words=tuple(_retimed(word, move) for word in aligned.words),
        untranscribed=tuple((move(a), move(b)) for a, b in aligned.untranscribed),
        misfits=tuple((move(a), move(b)) for a, b in aligned.misfits),
        seconds=seconds,
    )


def within(aligned: AlignedText, start: float, end: float) -> AlignedText:
    """Squeeze the words at an edge that they pass a little, so that no phone loses its length."""
    words = aligned.words
    if not words or (start <= words[0].start and words[-1].end <= end):
        return aligned
    # The nearest boundaries that lie inside stay where they are.
    times = [time for word in words for phone in word.phones for time in (phone.start, phone.end)]
    first, last = words[0].start, words[-1].end
    inner = [time for time in times if start < time < end]
    pins = [(first, max(first, start)), *((t, t) for t in inner), (last, min(last, end))]
    old, new = zip(*pins, strict=True)

    def move(time: float) -> float:
        return float(np.interp(time, old, new))

    return replace(aligned, words=tuple(_retimed(word, move) for word in words))


def _retimed(word: AlignedWord, move: Callable[[float], float]) -> AlignedWord:
    phones = tuple(replace(p, start=move(p.start), end=move(p.end)) for p in word.phones)
    return replace(word, start=move(word.start), end=move(word.end), phones=phones)


def split(aligned: AlignedText, sizes: Sequence[int]) -> list[AlignedText]:
    """The alignments of a text's passages of so many tokens. Each has the spans that touch it."""
    parts, places = [], [word.place for word in aligned.words]
    skipped_places = [place for place, _ in aligned.skipped]
    for first, last in pairwise([0, *accumulate(sizes)]):
        words = aligned.words[bisect_left(places, first) : bisect_left(places, last)]
        skipped = aligned.skipped[
            bisect_left(skipped_places, first) : bisect_left(skipped_places, last)
        ]
        start, end = (words[0].start, words[-1].end) if words else (0.0, 0.0)
        parts.append(
            AlignedText(
                tuple(replace(word, place=word.place - first) for word in words),
                tuple((place - first, text) for place, text in skipped),
                _inside(aligned.untranscribed, start, end),
                _inside(aligned.misfits, start, end),
                guesses_said(aligned, words),
                seconds=aligned.seconds,
            )
        )
    return parts


def guesses_said(
    aligned: AlignedText, words: Iterable[AlignedWord]
) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Those of `aligned.guessed` that are in the readings that were chosen for `words`."""
    said = {entry for word in words for entry in word.reading.split()}
    return tuple(guess for guess in aligned.guessed if guess[0] in said)


def _inside(spans: Iterable[Span], start: float, end: float) -> tuple[Span, ...]:
    return tuple((max(a, start), min(b, end)) for a, b in spans if a < end and start < b)


def joined(
    parts: Sequence[AlignedText], firsts: Sequence[int], seconds: float, rest: AlignedText
) -> AlignedText:
    """All in order of time. `firsts` are the places of the parts' first tokens.

    What `rest` found untranscribed or misfitting stays so, where no word has been put since.
    """
    pairs = list(zip(parts, firsts, strict=True))
    moved = (replace(w, place=w.place + first) for part, first in pairs for w in part.words)
    words = sorted(moved, key=lambda word: word.start)
    untranscribed = merged((s for part in (*parts, rest) for s in part.untranscribed), 0)
    taken = merged(((word.start, word.end) for word in words), 0)
    misfits = [span for part in parts for span in part.misfits]
    misfits += (gap for span in rest.misfits for gap in _gaps(span, taken))
    return AlignedText(
        tuple(words),
        tuple((place + first, text) for part, first in pairs for place, text in part.skipped),
        tuple(gap for span in untranscribed for gap in _gaps(span, taken)),
        tuple(merged(misfits, _PAUSE)),
        tuple(dict(entry for part in parts for entry in part.guessed).items()),
        seconds=seconds,
    )


def _gaps(span: Span, taken: Sequence[Span]) -> list[Span]:
    """What is left of `span`. A mere pause between two words that took part of it is not."""
    first = bisect_right(taken, span[0], key=lambda other: other[1])
    last = bisect_left(taken, span[1], key=lambda other: other[0])
    edges = [span[0], *(time for other in taken[first:last] for time in other), span[1]]
    gaps = zip(edges[::2], edges[1::2], strict=True)
    return [(start, end) for start, end in gaps if end - start > _PAUSE] if first < last else [span]
