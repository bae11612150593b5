"""What a search reads from the models. It sees their costs, and never a network."""

from collections.abc import Collection, Sequence
from typing import Any, Protocol

from torch import Tensor

from fuzzyasr.graph.units import Units
from fuzzyasr.utils.backend import Array

SCORERS = ("boundary", "segment", "anti_phoneme")  # each is the name of the stage that trains it


class Model(Protocol):
    """An acoustic model, as `fuzzyasr.models.AcousticModel` is."""

    units: Units
    stride: int
    learnt_from_dev: bool


class Frames(Protocol):
    """A batch, as `models.frame_features.FrameFeatures` is. Its utterances lie end to end."""

    lengths: Tensor

    @property
    def model(self) -> Model: ...

    @property
    def costs(self) -> Tensor:
        """(frames, outputs): the acoustic model's."""

    @property
    def searched(self) -> Tensor:
        """Those costs, after the evidence of any knowledge sources."""

    @property
    def network(self) -> Tensor:
        """(frames, size): the network's last hidden states."""


class SegmentScorers(Protocol):
    """The boundary, segment and anti-phoneme models, as `models.segment.SegmentModels` has them."""

    @property
    def trained(self) -> Sequence[str]:
        """Those of `SCORERS` that it has."""

    @property
    def anti_phoneme_kinds(self) -> Sequence[str]:
        """The most recently trained first."""

    @property
    def log_prior(self) -> Tensor:
        """(classes,): the segment classifier's."""

    def only(self, scorers: Collection[str], kinds: Collection[str] = ()) -> "SegmentScorers":
        """Those that these scorers need, with these kinds of anti-phoneme model."""

    def boundary_logits(self, frames: Any) -> Tensor:
        """(frames,): the log odds that a phone starts at each frame of a batch."""

    def segment_costs(self, frames: Any, spans: Array, kind: str | None) -> tuple[Array, Array]:
        """-log P(class | span) as (spans, classes), and -log P(one whole phone | span).

        `spans` is (2, spans): each one's first frame, and the frame after its last. `kind` names
        the anti-phoneme model. With none, the second result is empty.
        """
