"""Adds probabilities in the log domain by a table, which is quicker than exp and log."""

import numpy as np

from fuzzyasr.utils.compiling import compiled

_STEPS, _REACH = 32, 24.0  # rows for each nat; the gap in nats at which the table ends


def _taylor_table() -> np.ndarray:
    """The first three Taylor coefficients of log(1 + exp(-gap)) at each row's gap."""
    gaps = np.arange(_STEPS * _REACH) / _STEPS
    share = 1 / (1 + np.exp(gaps))
    rows = np.column_stack([np.log1p(np.exp(-gaps)), -share, share * (1 - share) / 2])
    return np.vstack([rows, np.zeros(3)])


_TABLE = _taylor_table()


@compiled(_nrt=False, fastmath={"contract"})
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b)), to within 1e-7. Either may be -inf."""
    gap = abs(a - b)
    gap = gap if gap < _REACH else _REACH  # also for the NaN of two infinities
    row = np.uint32(gap * _STEPS + 0.5)
    rest = gap - row * (1 / _STEPS)
    return (a if a > b else b) + _TABLE[row, 0] + rest * (_TABLE[row, 1] + rest * _TABLE[row, 2])
