"""How good confidences are: at ranking words, and as probabilities."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzyasr.metrics.boundaries import area_under_curve
from fuzzyasr.utils.backend import Array

_CLIP = 1e-7  # as sclite keeps a confidence from 0 and 1
_BINS = 10


@dataclass(frozen=True, eq=False)
class Calibration:
    """Of recognised words, of which some must be right and some wrong."""

    confidence: Array
    right: Array

    @property
    def auc(self) -> float:
        """The area under the ROC curve: the chance that a right word outranks a wrong one."""
        return area_under_curve(self.confidence[self.right], self.confidence[~self.right])

    @property
    def nce(self) -> float:
        """NIST's normalised cross-entropy. It is 1 at best, and 0 for the best constant.

        >>> Calibration(np.full(4, 0.75), np.array([True, True, True, False])).nce
        0.0
        """

        def surprise(confidence: Array) -> float:
            confidence = confidence.clip(_CLIP, 1 - _CLIP)
            return float(-np.log(np.where(self.right, confidence, 1 - confidence)).sum())

        return 1 - surprise(self.confidence) / surprise(np.full(len(self.right), self.right.mean()))

    def bins(self) -> tuple[Array, Array, Array]:
        """For each tenth of the scale that has words: their mean confidence, accuracy and count."""
        which = (self.confidence * _BINS).astype(int).clip(0, _BINS - 1)
        counts = np.bincount(which)
        confidence, right = (
            np.bincount(which, x)[counts > 0] for x in (self.confidence, self.right)
        )
        return confidence / counts[counts > 0], right / counts[counts > 0], counts[counts > 0]

    def rejection_curve(self) -> tuple[Array, Array]:
        """As the least confident words go: the percent rejected, and wrong among the others."""
        wrong = ~self.right[np.argsort(-self.confidence, kind="stable")]
        kept = np.arange(1, len(wrong) + 1)
        return 100 * (1 - kept / len(wrong))[::-1], 100 * (wrong.cumsum() / kept)[::-1]

    def metrics(self) -> dict[str, Any]:
        confidence, accuracy, counts = self.bins()
        return {
            "words": len(self.right),
            "wrong": int((~self.right).sum()),
            "auc": self.auc,
            "nce": self.nce,
            "average_precision": average_precision(-self.confidence, ~self.right),
            "calibration_error": float(np.abs(confidence - accuracy) @ counts / counts.sum()),
        }


def average_precision(scores: Array, wanted: Array) -> float:
    """The mean precision at each wanted item, when the highest scores come first. Ties go together.

    >>> average_precision(np.array([3, 2, 1, 0]), np.array([True, False, False, True]))
    0.75
    """
    level = np.unique(-scores, return_inverse=True)[1]
    hits = np.bincount(level, wanted)
    return float(hits @ (hits.cumsum() / np.bincount(level).cumsum()) / max(hits.sum(), 1))
