"""The settings of the HMM stages. Their values, and what they mean, are in conf/."""

from dataclasses import dataclass, replace
from typing import Literal

from fuzzyasr.fuzzy.memberships import (
    FuzzyCMeans,
    FuzzyEntropy,
    Membership,
    NoiseClustering,
    Viterbi,
)
from fuzzyasr.utils.errors import above_zero, require


@dataclass(frozen=True)
class HMMSettings:
    rule: Literal["baum_welch", "fe", "nc_fe", "fcm", "nc_fcm", "viterbi"] | Membership = "fe"
    n: float = 1.0
    first_n: float | None = None
    m: float = 1.2
    delta: float | None = None
    quantile: float = 0.95
    emissions: Literal["diagonal", "full", "discrete", "semicontinuous"] = "diagonal"
    components: int = 4
    codebook: int = 64
    fuzzy_codebook: bool = False
    states: int = 3
    topology: Literal["left_to_right", "skip", "ergodic"] = "left_to_right"
    transitions: list[list[float]] | None = None
    passes: int = 15
    cepstra: int = 13
    differences: int = 2
    floor: float = 1e-4
    variance_floor: float = 0.01
    batch_frames: int = 3000
    beam: float | None = None
    subset_hours: float | None = None
    tied_states: int = 1000
    tied_components: int = 4
    tied_passes: int = 6
    delta_frames: int = 2
    silence_boost: float = 0.0

    def __post_init__(self) -> None:
        above_zero(self, "hmm", "n first_n states components codebook passes cepstra")
        above_zero(self, "hmm", "floor variance_floor batch_frames beam subset_hours")
        above_zero(self, "hmm", "tied_states tied_components tied_passes delta_frames")
        require(abs(self.silence_boost) <= 10, "hmm.silence_boost must be from -10 to 10")
        require(self.floor < 0.5, f"hmm.floor must be below 0.5, not {self.floor}")
        require(self.differences >= 0, f"hmm.differences must be 0 or more, not {self.differences}")
        require(
            self.components_at(self.passes - 1) == self.components or not self.mixtures,
            f"hmm.passes={self.passes} is too few to split up to {self.components} components",
        )
        require(
            2 ** min(self.tied_passes - 1, 30) >= self.tied_components,
            f"hmm.tied_passes={self.tied_passes} is too few to split up to "
            f"{self.tied_components} components",
        )
        require(
            self.transitions is None
            or [*map(len, self.transitions)] == [self.states] * self.states,
            f"hmm.transitions must have {self.states} rows of {self.states}, as hmm.states says",
        )
        require(
            self.first_n is None or self.rule in ("fe", "nc_fe"),
            "hmm.first_n needs hmm=fe or nc_fe",
        )
        self.membership()

    @property
    def mixtures(self) -> bool:
        return self.emissions in ("diagonal", "full")

    def for_tied_stage(self) -> "HMMSettings":
        """Its own passes and components. It starts from alignments, so it needs no annealing."""
        passes, components = self.tied_passes, self.tied_components
        return replace(self, passes=passes, components=components, first_n=None, subset_hours=None)

    def components_at(self, em_pass: int) -> int:
        """The passes are shared equally among 1, 2, 4, ... components."""
        sizes = (self.components - 1).bit_length() + 1
        return min(2 ** min(em_pass, em_pass * sizes // self.passes), self.components)

    def n_at(self, em_pass: int) -> float:
        """From `first_n` at the first pass to `n` at the last, by equal factors.

        >>> [HMMSettings(first_n=4.0, passes=3).n_at(em_pass) for em_pass in range(3)]
        [4.0, 2.0, 1.0]
        """
        left = 1 - em_pass / (self.passes - 1) if self.passes > 1 else 0.0
        return self.n * ((self.first_n or self.n) / self.n) ** left

    def membership(self, em_pass: int | None = None) -> Membership:
        if not isinstance(self.rule, str):
            return self.rule
        if self.rule in ("baum_welch", "viterbi"):
            return FuzzyEntropy(1.0) if self.rule == "baum_welch" else Viterbi()
        n = self.n if em_pass is None else self.n_at(em_pass)
        rule = FuzzyEntropy(n) if self.rule.endswith("fe") else FuzzyCMeans(self.m)
        if not self.rule.startswith("nc_"):
            return rule
        return NoiseClustering(rule, self.delta, self.quantile if self.delta is None else None)


@dataclass(frozen=True)
class WordSettings:
    per_speaker: bool
    folds: int | None
    corruption: float

    def __post_init__(self) -> None:
        require(
            self.folds is None or self.folds > 1, f"words.folds must be 2 or more, not {self.folds}"
        )
        require(
            0 <= self.corruption < 1, f"words.corruption must be in [0, 1), not {self.corruption}"
        )
