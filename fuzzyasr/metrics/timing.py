"""Which timed phones and words of two alignments are compared with each other."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fuzzyasr.data.io.times import Timed
from fuzzyasr.data.phone_sets import FOLDED, RELEASES, is_arpabet, is_speech, plain
from fuzzyasr.data.spelling import is_mark, letters

_Codes = NDArray[np.int64]
_TABLE_CELLS = 1 << 20  # a larger table of edit distances is halved, and not held


def folded(phones: Iterable[Sequence[Any]]) -> list[Timed]:
    """(label, start, end) triples without pauses; TIMIT's and ARPAbet's as Lee and Hon's 39.

    A closure is joined to its release, and counts as its stop where there is none. TIMIT's
    glottal stop is dropped. The labels of other phone sets stay as they are.

    >>> [p[:3] for p in folded([("h#", 0, 1), ("kcl", 1, 2), ("k", 2, 3), ("AO1", 3, 4)])]
    [('k', 1, 3), ('aa', 3, 4)]
    """
    timed = [Timed(*phone) for phone in phones]
    if not is_arpabet(phone.label for phone in timed):
        return [phone for phone in timed if is_speech(phone.label)]
    kept: list[Timed] = []
    releases: tuple[str, ...] = ()  # of the label before, if that is a closure
    for phone in timed:
        label = plain(phone.label)
        if label in releases:
            kept[-1] = kept[-1]._replace(label=label, end=phone.end, end_spread=phone.end_spread)
        elif label in RELEASES:
            kept.append(phone._replace(label=RELEASES[label][0]))
        elif label != "q" and is_speech(label):
            kept.append(phone._replace(label=FOLDED.get(label, label)))
        releases = RELEASES.get(label, ())
    return kept


def bare_words(words: Iterable[Sequence[Any]]) -> list[Timed]:
    """(word, start, end) triples without pauses, case or punctuation.

    >>> [word.label for word in bare_words([("<sil>", 0, 1), ("“Don’t!”", 1, 2), ("-", 2, 2)])]
    ['dont']
    """
    kept = []
    for word in (Timed(*word) for word in words if is_speech(word[0])):
        text = unicodedata.normalize("NFKC", word.label).casefold()
        if spelling := text if is_mark(text) else "".join(letters(text)):
            kept.append(word._replace(label=unicodedata.normalize("NFC", spelling)))
    return kept


def matched(
    reference: Sequence[Sequence[Any]], hypothesis: Sequence[Sequence[Any]]
) -> list[tuple[int, int]]:
    """The places in each of the equal labels that the least edit distance pairs.

    Both hold (label, ...) tuples, as from `folded`. Times play no part. Of several ways with the
    fewest edits, one with the most matches is taken.

    >>> matched([("a", 0, 1), ("b", 1, 2), ("c", 2, 3)], [("b", 0, 2), ("d", 2, 3)])
    [(1, 0)]
    """
    codes: dict[str, int] = {}
    left, right = (
        np.array([codes.setdefault(item[0], len(codes)) for item in items], np.int64)
        for items in (reference, hypothesis)
    )
    return _matched(left, right, gap=len(left) + 1)


def _matched(left: _Codes, right: _Codes, gap: int) -> list[tuple[int, int]]:
    """Hirschberg's halving, which keeps the memory linear."""
    if np.array_equal(left, right):
        return [(i, i) for i in range(len(left))]
    if len(left) < 2 or len(left) * len(right) <= _TABLE_CELLS:
        return _traced(left, right, gap)
    i = len(left) // 2
    before, after = _last_row(left[:i], right, gap), _last_row(left[i:][::-1], right[::-1], gap)
    j = int((before + after[::-1]).argmax())
    later = _matched(left[i:], right[j:], gap)
    return _matched(left[:i], right[:j], gap) + [(i + a, j + b) for a, b in later]


def _next_row(above: _Codes, equal: NDArray[np.bool], gap: int) -> _Codes:
    """A cell holds what its best path saves, against deleting and inserting every label.

    A substitution costs one more than a gap, so that ties go to the most matches.
    """
    row = above.copy()
    np.maximum(above[1:], above[:-1] + np.where(equal, 2 * gap, gap - 1), out=row[1:])
    return np.maximum.accumulate(row, out=row)


def _last_row(left: _Codes, right: _Codes, gap: int) -> _Codes:
    row = np.zeros(len(right) + 1, np.int64)
    for code in left:
        row = _next_row(row, right == code, gap)
    return row


def _traced(left: _Codes, right: _Codes, gap: int) -> list[tuple[int, int]]:
    saved = [np.zeros(len(right) + 1, np.int64)]
    for code in left:
        saved.append(_next_row(saved[-1], right == code, gap))
    pairs, i, j = [], len(left), len(right)
    while i and j:
        if left[i - 1] == right[j - 1]:
            i, j = i - 1, j - 1
            pairs.append((i, j))
        elif saved[i][j] == saved[i - 1][j]:
            i -= 1
        elif saved[i][j] == saved[i][j - 1]:
            j -= 1
        else:
            i, j = i - 1, j - 1
    return pairs[::-1]
