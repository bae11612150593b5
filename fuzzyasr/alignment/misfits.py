"""The stretches where a forced alignment's text does not fit, and the words that lie there."""

import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from fuzzyasr.graph.script import Script
from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord
from fuzzyasr.utils.errors import listing

log = logging.getLogger(__name__)

Span = tuple[float, float]  # seconds

_NEAR = 1.0  # seconds; closer misfits are one
_QUOTED = 3  # words at either end of a misfit


def with_words_squeezed_in(
    words: Mapping[int, AlignedWord], script: Script, seconds: float
) -> tuple[tuple[AlignedWord, ...], list[Span]]:
    """Every token, and the spans of those that `words` lacks, which has them by position.

    Their phones share the time between the neighbouring words equally, with a score of 0.
    """
    placed, spans = dict(words), []
    for before, after in pairwise([-1, *words, len(script.tokens)]):
        if not (tokens := script.tokens[before + 1 : after]):
            continue
        start = words[before].end if before in words else 0.0
        spans.append((start, words[after].start if after in words else seconds))
        ways = [[p for word in t.readings[0] for p in script.lexicon[word][0]] for t in tokens]
        times = pairwise(np.linspace(*spans[-1], sum(map(len, ways)) + 1).tolist())
        for position, (token, names) in enumerate(zip(tokens, ways, strict=True), before + 1):
            phones = tuple(AlignedPhone(name, *next(times), score=0.0) for name in names)
            placed[position] = AlignedWord(
                token.text,
                phones[0].start,
                phones[-1].end,
                confidence=0.0,
                phones=phones,
                score=0.0,
                token=token.written,
                place=token.place,
                reading=" ".join(token.readings[0]),
            )
    return tuple(placed[position] for position in range(len(placed))), spans


def merged(spans: Iterable[Span], gap: float = _NEAR) -> tuple[Span, ...]:
    """
    >>> merged([(5.0, 6.0), (0.0, 2.0), (2.5, 3.0)])
    ((0.0, 3.0), (5.0, 6.0))
    """
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + gap:
            start, earlier_end = joined.pop()
            end = max(end, earlier_end)
        joined.append((start, end))
    return tuple(joined)


def warn_of_misfits(name: object, aligned: AlignedText) -> None:
    """In one line, with the recording's `name`, the times and the words."""
    if not aligned.misfits:
        return
    words = aligned.words
    middles, places = [(word.start + word.end) / 2 for word in words], []
    for start, end in aligned.misfits:
        first, stop = bisect_left(middles, start), bisect_right(middles, end)
        quoted = [word.text for word in words[first:stop]]
        if len(quoted) > 2 * _QUOTED:
            quoted[_QUOTED:-_QUOTED] = ["..."]
        if quoted:
            what = f'{stop - first} word(s), "{" ".join(quoted)}"'
        else:
            preceding = " ".join(word.text for word in words[max(first - _QUOTED, 0) : first])
            what = f'no words, after "{preceding}"' if preceding else "before the first word"
        places.append(f"{start:.2f} to {end:.2f} s ({what})")
    log.warning(
        "%s: the text does not fit from %s; --skip-errors aligns around such places",
        name,
        listing(places),
    )
