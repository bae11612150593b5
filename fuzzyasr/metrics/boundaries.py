"""How well boundaries and whole phones are detected."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def matches(detected: Sequence[int], true: Sequence[int], tolerance: int) -> int:
    """Count the detected times, `detected`, that match a `true` time within `tolerance`.

    Both are sorted, and each time can be in only one match.

    Examples:
        >>> matches([4, 5, 20], [6, 17], tolerance=2)
        1
    """
    pairs = i = j = 0
    while i < len(detected) and j < len(true):
        if abs(detected[i] - true[j]) <= tolerance:
            pairs, i, j = pairs + 1, i + 1, j + 1
        elif detected[i] < true[j]:
            i += 1
        else:
            j += 1
    return pairs


def area_under_curve(right: ArrayLike, wrong: ArrayLike) -> float:
    """The chance that a right item scores above a wrong one; a tie counts half."""
    scores, ordered = np.asarray(right), np.sort(np.asarray(wrong))
    below = ordered.searchsorted(scores) + ordered.searchsorted(scores, side="right")
    return int(below.sum()) / max(2 * len(scores) * len(ordered), 1)
