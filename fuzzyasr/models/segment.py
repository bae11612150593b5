"""The segment-based models: boundaries, a phone for a whole segment, and anti-phonemes.

The paper leaves these details open, so the choices are fuzzyasr's own:

- Segment features: The mean of each third of the segment, the change across each edge, and the log
  duration, computed from whitened frames.
- The boundary model's target: A triangle that reaches 0 at `boundary.width_frames` on each side of
  a boundary.
- Incorrect segments: Six for each phone, with edges moved by one to three times
  `anti_phoneme.shift_ms`. Each phone joined to the next is one more.
- Turning the mixture's density into a probability: A logistic function of the log density, which is
  0.5 at the tenth percentile of the training segments.
"""

import inspect
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.features.segments import SegmentFeatures, Segments, around, feature_count
from fuzzyasr.hmm import GaussianMixture
from fuzzyasr.models.frame_features import FrameFeatures, View
from fuzzyasr.utils.backend import Array, as_array

_BLOCK_SEGMENTS = {"cpu": 1024, "cuda": 65536}  # on a CPU, few enough to stay in the cache


class Part(nn.Module):
    """A segment-based model. It keeps each `__init__` argument in an attribute of that name."""

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}


class Whitening(nn.Module):
    """The first principal components of a sample, each with variance 1."""

    mean: Tensor
    axes: Tensor

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("axes", torch.eye(inputs, min(inputs, outputs)))

    def fit(self, sample: Tensor) -> None:
        self.mean.copy_(sample.mean(0))
        spread = torch.cov(sample.double().T, correction=0).reshape(len(self.mean), -1)
        values, vectors = (part.flip(-1)[..., : self.size] for part in torch.linalg.eigh(spread))
        self.axes.copy_(vectors / values.clamp_min(1e-6 * values[0] + 1e-12).sqrt())

    @property
    def size(self) -> int:
        return self.axes.shape[1]

    def forward(self, points: Tensor) -> Tensor:
        return (points - self.mean) @ self.axes


def _perceptron(inputs: int, hidden: int, outputs: int, dropout: float = 0.0) -> Any:
    return nn.Sequential(
        nn.Dropout(dropout), nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs)
    )


class BoundaryRegressor(Part):
    """For each frame, how likely it is that a phone starts there (Gosztolya, section 1.3)."""

    def __init__(
        self, view: View, inputs: int, dimensions: int, context_frames: int, hidden: int
    ) -> None:
        super().__init__()
        self.view, self.inputs, self.dimensions = view, inputs, dimensions
        self.context_frames, self.hidden = context_frames, hidden
        self.whitening = Whitening(inputs, dimensions)
        self.layers = _perceptron(self.whitening.size * (2 * context_frames + 1), hidden, 1)

    def logits(self, views: FrameFeatures) -> Tensor:
        """(frames,): the log odds of a boundary, from a batch's frame features `views`."""
        return self.layers[-1](self.hidden_states(views))[:, 0]

    def hidden_states(self, views: FrameFeatures) -> Tensor:
        frames = self.whitening(views[self.view])
        context = range(-self.context_frames, self.context_frames + 1)
        return self.layers[:-1](frames[around(views.lengths, len(frames), context)].flatten(1))

    def forward(self, views: FrameFeatures) -> Tensor:
        return self.logits(views).sigmoid()


class SegmentClassifier(Part):
    """-log P(unit | segment). Its features never learn, so the anti-phonemes can share them."""

    log_prior: Tensor  # (units,): each one's share of the segments

    def __init__(
        self, view: View, inputs: int, dimensions: int, hidden: int, units: int, dropout: float
    ) -> None:
        super().__init__()
        self.view, self.inputs, self.dimensions = view, inputs, dimensions
        self.hidden, self.units, self.dropout = hidden, units, dropout
        self.whitening = Whitening(inputs, dimensions)
        self.features = feature_count(self.whitening.size)
        self.layers = _perceptron(self.features, hidden, units, dropout)
        self.register_buffer("log_prior", torch.zeros(units))

    def pool(self, views: FrameFeatures) -> SegmentFeatures:
        """Prepare a batch's frame features, `views`, for pooling over any segment."""
        return SegmentFeatures(self.whitening(views[self.view]), views.lengths)

    def forward(self, features: Tensor) -> Tensor:
        return -self.layers(features).log_softmax(-1)


class AntiPhoneme(Part):
    """-log P(not an anti-phoneme | segment), of Gosztolya's eq. 22."""

    def logits(self, features: Tensor) -> Tensor:
        """Above 0 for a segment that is likely to be one whole phone."""
        raise NotImplementedError

    def forward(self, features: Tensor) -> Tensor:
        return nn.functional.softplus(-self.logits(features))


class AntiNetwork(AntiPhoneme):
    """Tells phones from negative examples, be they sampled or generated."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.inputs, self.hidden = inputs, hidden
        self.layers = _perceptron(inputs, hidden, 1)

    def logits(self, features: Tensor) -> Tensor:
        return self.layers(features)[:, 0]


class AntiMixture(AntiPhoneme):
    """One mixture for all phones.

    A density is no probability, so its log goes through a logistic curve that `calibrate` places.
    """

    level: Tensor
    spread: Tensor

    def __init__(self, inputs: int, components: int) -> None:
        super().__init__()
        self.inputs, self.components = inputs, components
        ones = torch.ones(1, components, inputs, dtype=torch.float64)
        self.mixture = GaussianMixture(ones[..., 0] / components, 0 * ones, ones)
        self.register_buffer("level", torch.tensor(0.0))
        self.register_buffer("spread", torch.tensor(1.0))

    def calibrate(self, log_densities: Tensor) -> None:
        """One training segment in ten gets a probability below 0.5."""
        self.level.copy_(log_densities.quantile(0.1))
        self.spread.copy_(log_densities.std(correction=0).clamp_min(1e-3) / 2)

    def logits(self, features: Tensor) -> Tensor:
        return (self.mixture.score(features).log_emit[0] - self.level) / self.spread


@dataclass(frozen=True)
class SegmentModels:
    """The segment-based models that have been trained beside one acoustic model.

    A search reads them as `search.inputs.SegmentScorers`, which describes the methods.
    """

    boundary: BoundaryRegressor | None = None
    classifier: SegmentClassifier | None = None
    anti_phonemes: dict[str, AntiPhoneme] = field(default_factory=dict)

    @property
    def trained(self) -> list[str]:
        parts = {"boundary": self.boundary, "segment": self.classifier}
        return [
            name for name, part in (parts | {"anti_phoneme": self.anti_phonemes}).items() if part
        ]

    @property
    def anti_phoneme_kinds(self) -> list[str]:
        return list(self.anti_phonemes)

    @property
    def log_prior(self) -> Tensor:
        assert self.classifier
        return self.classifier.log_prior

    def only(self, scorers: Collection[str], kinds: Collection[str] = ()) -> "SegmentModels":
        return SegmentModels(
            self.boundary if "boundary" in scorers else None,
            self.classifier if "segment" in scorers or kinds else None,
            {kind: model for kind, model in self.anti_phonemes.items() if kind in kinds},
        )

    @torch.no_grad()
    def boundary_logits(self, frames: FrameFeatures) -> Tensor:
        assert self.boundary
        return self.boundary.eval().logits(frames)

    @torch.no_grad()
    def segment_costs(
        self, frames: FrameFeatures, spans: Array, kind: str | None
    ) -> tuple[Array, Array]:
        assert self.classifier
        pool, device = self.classifier.eval().pool(frames), frames.lengths.device
        anti_phoneme = self.anti_phonemes[kind].eval() if kind else None
        by_class, whole = [], []
        blocks = torch.as_tensor(spans, device=device).split(
            _BLOCK_SEGMENTS.get(device.type, 1024), 1
        )
        for block in blocks:
            by_class.append(self.classifier(features := pool(Segments(*block))))
            if anti_phoneme:
                whole.append(anti_phoneme(features))
        none = np.zeros(0, np.float32)
        return as_array(torch.cat(by_class)), as_array(torch.cat(whole)) if whole else none
