"""How well a text fits its speech, by an alignment that may depart from the text."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.fuzzy.memberships import FuzzyEntropy, NoiseClustering
from fuzzyasr.graph.text_states import GARBAGE, Tolerance
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import above_zero

# Of a word's mean d². Gaussian mixtures are near the first. A network can be far below the second
# on its own training speech, which says little about how far a right word may lie.
_FIRST_TYPICAL, _LEAST_TYPICAL = 2.0, 0.6
_MOST_ROUNDS, _SETTLED = 4, 0.1


@dataclass(frozen=True)
class TextFit:
    """One recording's alignment. Each array has an entry for each frame of the model."""

    aligner: Aligner
    path: Array
    distance: Array  # d² of the path's state; infinite for garbage

    @classmethod
    def of(cls, aligner: Aligner, pieces: Callable[[], Iterable[Array]]) -> "TextFit":
        """`pieces` gives the costs, each of shape (frames, outputs). It is called twice."""
        for costs in pieces():
            aligner.feed(costs)
        path, distances, start = aligner.finish()[1], [np.zeros(0)], 0
        for costs in pieces():
            distances.append(aligner.distances(costs, path[start : (start := start + len(costs))]))
        return cls(aligner, path, np.concatenate(distances))

    @cached_property
    def word(self) -> Array:
        """The position in the text, or PAUSE, or GARBAGE."""
        return self.aligner.states.word[self.path]

    @cached_property
    def runs(self) -> Array:
        """(runs, 2): the first frame of each word, pause or garbage, and the one after its last."""
        edges = np.flatnonzero(np.diff(self.word, prepend=GARBAGE - 1, append=GARBAGE - 1))
        return np.column_stack([edges[:-1], edges[1:]])

    @property
    def run_words(self) -> Array:
        return self.word[self.runs[:, 0]]

    @property
    def kept(self) -> Array:
        """The positions of the words that were not left out."""
        return self.run_words[self.run_words >= 0]

    @cached_property
    def run_distances(self) -> Array:
        """(runs,): the mean d² of each."""
        return np.add.reduceat(self.distance, self.runs[:, 0]) / np.diff(self.runs)[:, 0]

    def memberships(self, tolerance: Tolerance) -> Array:
        """(runs,): the share of each that noise clustering leaves to the text, from 0 to 1."""
        rule = NoiseClustering(FuzzyEntropy(tolerance.n), math.sqrt(tolerance.garbage_distance))
        return rule.memberships(torch.from_numpy(self.run_distances)[None])[0].numpy()

    def by_frame(self, by_run: Array) -> Array:
        return by_run.repeat(np.diff(self.runs)[:, 0])


@dataclass(frozen=True)
class ToleranceSettings:
    """A `Tolerance` in units of the typical word's distance, so that it suits any model.

    conf/train.yaml says what each setting means, under `cleanup`.
    """

    garbage_distance: float = 2.2
    garbage_ms: float = 120.0
    skip_ms: float = 50.0
    n: float = 0.25

    def __post_init__(self) -> None:
        above_zero(self, "cleanup", "garbage_distance garbage_ms skip_ms n")

    def around(self, typical: float, frame_seconds: float) -> Tolerance:
        garbage, skip = (ms / 1000 / frame_seconds for ms in (self.garbage_ms, self.skip_ms))
        return Tolerance(*(typical * x for x in (self.garbage_distance, garbage, skip, self.n)))

    def calibrated(
        self, frame_seconds: float, align: Callable[[Tolerance], Sequence[TextFit]]
    ) -> tuple[Tolerance, Sequence[TextFit]]:
        """Align until the median distance of the kept words' frames settles."""
        typical = _FIRST_TYPICAL
        for _ in range(_MOST_ROUNDS):
            fits = align(tolerance := self.around(typical, frame_seconds))
            kept = np.concatenate([[], *(f.by_frame(f.run_distances)[f.word >= 0] for f in fits)])
            median = float(np.median(kept)) if len(kept) else 2 * typical
            before, typical = typical, max(median, _LEAST_TYPICAL)
            if abs(typical - before) <= _SETTLED * before:
                break
        return tolerance, fits
