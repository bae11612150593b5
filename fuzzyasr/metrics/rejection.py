"""How well a score rejects wrong words and ranks a cohort: Oppizzi et al., section 4."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzyasr.metrics.boundaries import area_under_curve
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.significance import wer_interval
from fuzzyasr.utils.backend import Array


@dataclass(frozen=True, eq=False)
class TradeOff:
    """Words whose score is below a threshold are rejected. Rates are in percent."""

    scores: Array  # (words,)
    right: Array  # (words,), bool
    utterance: Array  # (words,): each word's utterance, which is what the bootstrap resamples

    def threshold(self, loss: float) -> float:
        """The highest threshold that rejects at most `loss` percent of the right words.

        >>> TradeOff(np.array([0.9, 0.2, 0.4]), np.ones(3, bool), np.arange(3)).threshold(50)
        0.4
        """
        ranked = np.sort(self.scores[self.right])
        allowed = min(int(len(ranked) * loss / 100 + 1e-9), len(ranked) - 1)
        return float(ranked[allowed]) if len(ranked) else 0.0

    def at(self, threshold: float) -> dict[str, Any]:
        """A row of the paper's table 2. A rate over no words is None."""
        row: dict[str, Any] = {"threshold": threshold}
        for name, kind in (("wrong_rejected", ~self.right), ("right_rejected", self.right)):
            owners = self.utterance[kind]
            rejected, words = (
                np.bincount(owners, self.scores[kind] < threshold),
                np.bincount(owners),
            )
            row[name] = 100 * float(rejected.sum() / words.sum()) if kind.any() else None
            row[f"{name}_interval"] = rate_interval(rejected, words) if kind.any() else None
        return row

    def curve(self) -> tuple[Array, Array]:
        """The right and the wrong words rejected, as the threshold passes each right word."""
        right, wrong = np.sort(self.scores[self.right]), np.sort(self.scores[~self.right])
        thresholds = np.append(np.unique(right), np.inf)
        lost, caught = (100 * s.searchsorted(thresholds) / max(len(s), 1) for s in (right, wrong))
        return lost, caught

    def area(self) -> float | None:
        """Under the curve: the chance that a right word outscores a wrong one. A tie is a half."""
        right, wrong = self.scores[self.right], self.scores[~self.right]
        return area_under_curve(right, wrong) if len(right) and len(wrong) else None


def cumulative_recognition(scores: Array, right: Array, size: int) -> Array:
    """(size,): the percentage of cohorts with the right word among their best 1, 2, ...

    The cohorts lie end to end, each with its right word first. That word loses a tie.

    >>> cumulative_recognition(np.array([5, 1, 2, 3, 1]), np.array([1, 0, 1, 0, 0], bool), 3)
    array([ 50., 100., 100.])
    """
    cohort = right.cumsum() - 1
    ranks = np.bincount(cohort, ~right & (scores >= scores[right][cohort])).astype(int)
    return 100 * np.bincount(ranks, minlength=size).cumsum() / max(len(ranks), 1)


def rate_interval(parts: Array, wholes: Array) -> list[float]:
    """The 95% bootstrap interval of sum(parts) / sum(wholes), in percent, over utterances."""
    pairs = zip(parts.astype(int).tolist(), wholes.tolist(), strict=True)
    return wer_interval([Counts(whole - part, part) for part, whole in pairs])
