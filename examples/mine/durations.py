"""A rescorer."""

from dataclasses import dataclass

import numpy as np

from fuzzyasr.search import LatticePhones, LatticeRescorer, SearchSetup, Weights


@dataclass(frozen=True)
class Durations(LatticeRescorer):
    """A log-normal model of the duration of a phone, in frames."""

    median: float = 8.0
    weight: float = 0.0

    def tunable(self, weights: Weights) -> dict[str, tuple[float, float]]:
        return {"weight": (0.0, 4 * weights.lm_weight + 1)}

    def phone_costs(
        self, setup: SearchSetup, frames: object, phones: LatticePhones
    ) -> dict[str, np.ndarray]:
        is_speech = phones.unit != 0
        return {"weight": is_speech * np.log(phones.frames / self.median) ** 2}
