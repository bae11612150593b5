"""Pearson's correlation, with a bootstrap over groups such as speakers."""

import numpy as np

from fuzzyasr.utils.backend import Array

_RESAMPLES = 2000


def correlation(x: Array, y: Array) -> float:
    """It is 0 if either does not vary.

    >>> correlation(np.array([1.0, 2.0, 3.0]), np.array([1.0, 3.0, 2.0]))
    0.5
    """
    return float(_of_sums(_sums(x, y, np.zeros(len(x))))[0])


def resampled_correlations(x: Array, y: Array, group: Array) -> Array:
    """The draws depend only on the number of groups, so those of two scores are paired."""
    sums = _sums(x, y, group)
    shares = np.full(len(sums), 1 / len(sums))
    return _of_sums(np.random.default_rng(0).multinomial(len(sums), shares, _RESAMPLES) @ sums)


def correlation_interval(x: Array, y: Array, group: Array) -> list[float]:
    """The 95% percentile interval."""
    return np.percentile(resampled_correlations(x, y, group), [2.5, 97.5]).tolist()


def _sums(x: Array, y: Array, group: Array) -> Array:
    x, y = (values.astype(float) - values.mean(dtype=float) for values in (x, y))
    which = np.unique(group, return_inverse=True)[1]
    return np.column_stack([np.bincount(which, v) for v in (x**0, x, y, x * x, y * y, x * y)])


def _of_sums(sums: Array) -> Array:
    x, y, xx, yy, xy = (sums[:, 1:] / sums[:, :1]).T
    return (xy - x * y) / np.sqrt(((xx - x * x) * (yy - y * y)).clip(1e-24))
