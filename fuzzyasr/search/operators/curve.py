"""A rising polyline that compiled code can read in a few nanoseconds.

A number's sign, exponent and leading bits pick a bucket, which holds one straight line. The few
buckets where no line is close enough, at a corner or near a pole, send the reader to the points.
"""

from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

_SMALLEST, _LARGEST = 2.0**-44, 2.0**40  # sizes beyond these share a bucket


class Curve(NamedTuple):
    """Level before the first point, and infinite from the last."""

    xs: Array
    ys: Array
    lines: Array  # (buckets, 2): intercept and slope, or NaN. Odd rows are for negative numbers.
    shift: int
    lowest: int
    span: int


def make_curve(xs: Array, ys: Array, exact: bool) -> Curve:
    """If `exact`, no corner is cut; otherwise a line may miss the points by a part in 10^5."""
    shift = 52 - (6 if exact else 9)
    sizes = np.abs(xs[xs != 0])
    ends = np.clip([sizes.min() / 2, sizes.max() * 2], _SMALLEST, _LARGEST)
    lowest, highest = (ends.view(np.int64) >> shift).tolist()
    span = highest - lowest
    edges = np.append(0.0, (np.arange(lowest + 1, highest + 1) << shift).view(np.float64))
    lines = np.full((span + 1, 2, 2), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        for side, signed in enumerate((edges, -edges)):
            heights = np.where(signed < xs[-1], np.interp(signed, xs, ys), np.inf)
            beyond = np.minimum(heights[1:], heights[:-1]) == np.inf
            slopes = np.where(beyond, 0.0, np.diff(heights) / np.diff(signed))
            lines[:-1, side] = np.column_stack([heights[:-1] - slopes * signed[:-1], slopes])
        lines = lines.reshape(-1, 2)
        buckets = 2 * np.clip((np.abs(xs).view(np.int64) >> shift) - lowest, 0, span) + (xs < 0)
        misses = np.abs(lines[buckets, 0] + lines[buckets, 1] * xs - ys)
        close = misses <= (0.0 if exact else 1e-5 * np.abs(ys) + 1e-13)
    lines[buckets[~close]] = lines[buckets[-1]] = np.nan
    return Curve(xs, ys, lines, shift, lowest, span)


@compiled(inline="always")
def height(curve: Curve, x: float) -> float:
    size: Any = (np.float64(abs(x)).view(np.int64) >> curve.shift) - curve.lowest
    bucket = np.uint64(2 * min(max(size, 0), curve.span) + (x < 0))
    y = curve.lines[bucket, 0] + curve.lines[bucket, 1] * x
    return y if y == y else _between_points(curve.xs, curve.ys, x)


@compiled(_nrt=False, error_model="numpy")
def _between_points(xs: Array, ys: Array, x: float) -> float:
    low, high = 0, len(xs) - 1
    if not x < xs[high]:
        return np.inf
    if x <= xs[low]:
        return ys[low]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return ys[low] + (ys[high] - ys[low]) * ((x - xs[low]) / (xs[high] - xs[low]))
