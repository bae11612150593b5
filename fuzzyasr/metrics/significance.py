"""Error bars, and paired tests between systems that decoded the same speech."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fuzzyasr.metrics.edits import Counts

_RESAMPLES = 10_000


def wer_interval(counts: Sequence[Counts]) -> list[float]:
    """The 95% percentile bootstrap interval, resampling the items of `counts`."""
    return _interval([(item.errors, item.words) for item in counts])


def _interval(items: Sequence[tuple[int, int]]) -> list[float]:
    kinds, sizes = np.unique(items, axis=0, return_counts=True)
    draws = np.random.default_rng(0).multinomial(len(items), sizes / len(items), _RESAMPLES)
    errors, words = (draws @ kinds).T
    return np.percentile(100 * errors / words.clip(1), [2.5, 97.5]).tolist()


class Comparison(NamedTuple):
    difference: float  # points of WER; below 0, the other system is the better
    interval: list[float]  # 95%, by the paired bootstrap
    p: float  # two-sided


def compare(baseline: Sequence[Counts], other: Sequence[Counts]) -> Comparison:
    """The two hold the same utterances, or the same speakers, in the same order."""
    items = [(b.errors - a.errors, a.words) for a, b in zip(baseline, other, strict=True)]
    changes, words = zip(*items, strict=True)
    return Comparison(100 * sum(changes) / max(sum(words), 1), _interval(items), sign_flip(changes))


def sign_flip(changes: Sequence[int]) -> float:
    """The exact chance of a total this far from 0, if each change could have had either sign.

    >>> sign_flip([1, 2, 0, 3])
    0.25
    """
    chances = np.ones(1)  # of each sum of the changes that come out positive
    for size in np.abs(changes)[np.flatnonzero(changes)]:
        chances = (np.pad(chances, (0, size)) + np.pad(chances, (size, 0))) / 2
    totals = 2 * np.arange(len(chances)) - (len(chances) - 1)
    return min(1.0, float(chances[np.abs(totals) >= abs(sum(changes))].sum()))


def sampled_sign_flip(changes: Sequence[float]) -> float:
    """`sign_flip` for real numbers. With too many to try all signs, it tries random ones.

    >>> sampled_sign_flip([0.1, 0.2, 0.0, 0.3])
    0.25
    """
    sizes = np.asarray(changes, float)[np.flatnonzero(changes)]
    if 2 ** len(sizes) <= _RESAMPLES:
        totals = np.array([*product((1, -1), repeat=len(sizes))]) @ sizes
    else:
        random = np.random.default_rng(0)
        signs = (np.copysign(1, random.random(len(sizes)) - 0.5) for _ in range(_RESAMPLES - 1))
        totals = np.array([sizes.sum(), *(sign @ sizes for sign in signs)])
    return float(np.mean(np.abs(totals) >= abs(sizes.sum()) - 1e-9 * np.abs(sizes).sum()))


def holm(ps: Sequence[float]) -> list[float]:
    """Holm's correction, for several systems tested against one baseline.

    >>> holm([0.04, 0.01, 0.03])
    [0.06, 0.03, 0.06]
    """
    adjusted, highest = [0.0] * len(ps), 0.0
    for rank, index in enumerate(np.argsort(ps)):
        adjusted[index] = highest = max(highest, min(1.0, (len(ps) - rank) * ps[index]))
    return adjusted


def corrected(family: Sequence[Comparison]) -> list[Comparison]:
    """Comparisons with one baseline, each with Holm's p."""
    adjusted = holm([comparison.p for comparison in family])
    return [comparison._replace(p=p) for comparison, p in zip(family, adjusted, strict=True)]


def wer_text(wer: float, interval: Sequence[float]) -> str:
    return f"{wer:.2f} ({interval[0]:.1f} to {interval[1]:.1f})"


def difference(points: float, interval: Sequence[float]) -> str:
    return f"{points:+.2f} ({interval[0]:+.2f} to {interval[1]:+.2f})"


def verdict(points: float, p: float) -> str:
    return "no measurable difference" if p >= 0.05 else "better" if points < 0 else "worse"
