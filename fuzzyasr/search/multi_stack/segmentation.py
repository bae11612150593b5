"""Where a phone may start or end (Gosztolya, section 1.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require


@dataclass(frozen=True)
class Segmentation:
    """`b` is each frame's probability of starting a phone, and `p` a threshold on it.

    >>> b = np.array([0, 0, 0.2, 0.9, 0.4, 0, 0, 0, 0.3, 0])
    >>> Segmentation("maximum", k=2, p=0.1)(b, longest=20).tolist()
    [0, 3, 8, 10]
    """

    kind: Literal["uniform", "threshold", "maximum", "lif"] = "uniform"
    k: int = 2  # the step, the neighbourhood, or the refractory period, in frames
    p: float = 0.0
    leak: float = 0.0  # the share of its potential that the neuron loses in a frame

    def __post_init__(self) -> None:
        require(self.k > 0, f"segmentation.k must be above 0, not {self.k}")
        require(self.p >= 0, f"segmentation.p must be 0 or more, not {self.p}")
        require(0 <= self.leak < 1, f"segmentation.leak must be in [0, 1), not {self.leak}")

    def __call__(self, b: Array, longest: int) -> Array:
        """The frames where a phone may start, and the end of the utterance.

        A gap of more than half the `longest` segment is cut evenly, or no pause could cross it.
        """
        times = np.union1d(self._inner(b), [0, len(b)]).astype(np.int64)
        gaps = np.diff(times)
        pieces = -(-gaps // max(longest // 2, self.k if self.kind == "uniform" else 1))
        gap = np.arange(len(gaps)).repeat(pieces)
        place = np.arange(len(gap)) - (pieces.cumsum() - pieces)[gap]
        return np.append(times[gap] + gaps[gap] * place // pieces[gap], len(b))

    def _inner(self, b: Array) -> Array:
        grid = np.arange(0, len(b), self.k)
        if self.kind == "uniform" or len(b) == 0:
            return grid
        if self.kind == "threshold":
            return grid[b[grid] > self.p]
        if self.kind == "maximum":
            return peaks(b, self.k, self.p)
        return _fire(b.astype(np.float64), self.k, float(self.p), float(self.leak))

    @property
    def loosening(self) -> str:
        return "segmentation.k" if self.kind == "uniform" else "segmentation.k or segmentation.p"


def peaks(b: Array, reach: int, least: float) -> Array:
    """The frames above `least` that are the highest within `reach`; of equals, the first."""
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(b, reach, constant_values=-1), 2 * reach + 1
    )
    return np.flatnonzero((windows.argmax(1) == reach) & (b > least))


@compiled()
def _fire(b: Array, refractory: int, threshold: float, leak: float) -> Array:
    spikes, count = np.empty(len(b), np.int64), 0
    potential, last = 0.0, 0
    for t in range(len(b)):
        potential = potential * (1 - leak) + b[t]
        if potential >= threshold and t - last >= refractory:
            spikes[count], count = t, count + 1
            potential, last = 0.0, t
    return spikes[:count]
