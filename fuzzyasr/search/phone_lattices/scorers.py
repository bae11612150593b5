"""What the boundary, segment and anti-phoneme classifiers say of a lattice's phones."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.features.segments import Segments
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.search.phone_lattices.phones import LatticePhones
from fuzzyasr.utils.backend import Array, as_array

SCORERS = ("boundary", "segment", "anti_phoneme")  # each is the name of the stage that trains it
_BLOCK = 4096  # segments whose features are held at a time


def trained_in(models: SegmentModels) -> tuple[str, ...]:
    parts = models.boundary, models.classifier, models.anti_phonemes
    return tuple(name for name, part in zip(SCORERS, parts, strict=True) if part)


class PhoneScorers:
    """Each method gives a cost for each phone. A pause may be cut anywhere, so none judges it."""

    def __init__(self, models: SegmentModels, frames: FrameFeatures, phones: LatticePhones) -> None:
        self.models, self.frames, self.phones = models, frames, phones
        self._speech = np.flatnonzero(phones.unit != SILENCE)

    @torch.no_grad()
    def costs(self, name: str) -> Array:
        costs = np.zeros(len(self.phones.unit))
        if len(self._speech):
            costs[self._speech] = getattr(self, name)()
        return costs

    def boundary(self) -> Array:
        """The log odds against a boundary at the phone's start."""
        assert self.models.boundary
        logits = as_array(self.models.boundary.eval().logits(self.frames))
        return -logits[self.phones.start[self._speech]]

    def segment(self) -> Array:
        """-log of the phone's posterior over its prior."""
        classifier = self.models.classifier
        assert classifier
        classes = self.frames.model.units.segment_classes[self.phones.unit[self._speech]]
        table = self._by_span(lambda features: classifier.eval()(features) + classifier.log_prior)
        return table[self._spans[1], classes]

    def anti_phoneme(self) -> Array:
        """-log P(one whole phone), by the first kind of model that the stage last trained."""
        model = next(iter(self.models.anti_phonemes.values()))
        return self._by_span(model.eval())[self._spans[1]]

    @cached_property
    def _spans(self) -> tuple[Tensor, Array]:
        """The distinct starts and ends, as (2, spans); and the span of each phone of speech."""
        start, frames = self.phones.start[self._speech], self.phones.frames[self._speech]
        keys, which = np.unique(start * (longest := frames.max() + 1) + frames, return_inverse=True)
        start, frames = np.divmod(keys, longest)
        return torch.from_numpy(np.stack([start, start + frames])), which

    def _by_span(self, score: Callable[[Tensor], Tensor]) -> Array:
        assert self.models.classifier
        pool, spans = self.models.classifier.pool(self.frames), self._spans[0]
        blocks = spans.to(self.frames.lengths.device).split(_BLOCK, 1)
        return as_array(torch.cat([score(pool(Segments(*block))) for block in blocks]))
