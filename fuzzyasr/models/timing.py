"""What an aligner knows of boundaries, beside its acoustic model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.frame_features import FrameFeatures, View
from fuzzyasr.models.segment import BoundaryRegressor
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import above_zero, require

# By the kind of boundary, such as "nasal|vowel". A boundary's value is that of its kind plus ANY's.
Terms = Mapping[str, float]

ANY = "any"
SPREAD_UNIT = 0.01  # seconds


class PairClassifier(BoundaryRegressor):
    """A boundary classifier whose last layer also depends on the phones before and after."""

    def __init__(
        self,
        view: View,
        inputs: int,
        dimensions: int,
        context_frames: int,
        hidden: int,
        phones: int,
    ) -> None:
        super().__init__(view, inputs, dimensions, context_frames, hidden)
        self.phones, self.by_side = phones, nn.Parameter(torch.zeros(2, phones, hidden))

    @classmethod
    def of(cls, regressor: BoundaryRegressor, phones: int, weight: float) -> "PairClassifier":
        """One that gives `weight` times the regressor's log odds, for any phones."""
        classifier = cls(**regressor.settings(), phones=phones).to(regressor.whitening.mean.device)
        classifier.load_state_dict(regressor.state_dict(), strict=False)
        with torch.no_grad():
            classifier.layers[-1].weight.mul_(weight)
        return classifier

    def between(self, views: FrameFeatures, neighbours: Array, places: Array) -> Tensor:
        """The log odds at `places`, (boundaries, shifts), less a constant for each boundary.

        `neighbours`, (2, boundaries), has the context-free units on either side of each.
        """
        before, after = (self.by_side[side, neighbours[side]] for side in (0, 1))
        weights = self.layers[-1].weight + before + after
        return (self.hidden_states(views)[places] @ weights[..., None])[..., 0]


@dataclass(frozen=True)
class Timing:
    """The settings with which an alignment places its boundaries between frames.

    Attributes:
        n: The degree of fuzzy entropy. A path's membership is proportional to P(path) ** (1 / n).
        boundary_weight: That of the boundary classifier's log odds, if the system has one.
        durations: For each phone, the mean and standard deviation of the log of its seconds.
        offsets: The seconds by which people put a boundary later than its memberships' mean.
        spread_power: The power to which the memberships' standard deviation is raised, in units
            of 10 ms, to give a boundary's spread.
        spread_scales: The log of what that is multiplied by.
        classifier: One that has learnt from people's labels. It takes the place of the system's.
    """

    n: float = 4.0
    boundary_weight: float = 1.5
    durations: Mapping[str, Sequence[float]] = field(default_factory=dict)
    offsets: Terms = field(default_factory=dict)
    spread_power: float = 1.0
    spread_scales: Terms = field(default_factory=lambda: {ANY: 0.4})
    classifier: PairClassifier | None = None

    @classmethod
    def for_model(cls, model: AcousticModel) -> "Timing":
        """GMMs are surer of themselves than networks, and need a higher degree."""
        return cls() if model.has_states else cls(n=8.0)

    def spreads(self, deviations: Array, log_scales: Array) -> Array:
        return SPREAD_UNIT * np.exp(log_scales) * (deviations / SPREAD_UNIT) ** self.spread_power

    def __post_init__(self) -> None:
        above_zero(self, "timing", "n")
        weight = self.boundary_weight
        require(weight >= 0, f"timing.boundary_weight must be 0 or more, not {weight}")
