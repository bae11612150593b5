"""What the boundary, segment and anti-phoneme classifiers say of a lattice's phones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.inputs import Frames
from fuzzyasr.search.phone_lattices.phones import LatticePhones
from fuzzyasr.search.phone_lattices.rescorer import LatticeRescorer
from fuzzyasr.search.protocol import Ranges, SearchSetup
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.backend import Array, as_array


@dataclass(frozen=True)
class Classifiers(LatticeRescorer):
    """They are one rescorer, since the last two read the same pooled features.

    "boundary" gives the log odds against a boundary at the phone's start, "segment" gives -log of
    its posterior over its prior, and "anti_phoneme" gives -log P(one whole phone).
    """

    names: Sequence[str]
    boundary_weight: float
    segment_weight: float
    anti_phoneme_weight: float

    def tunable(self, weights: Weights) -> Ranges:
        return {f"{name}_weight": (0.0, 2 * weights.scale) for name in self.names}

    def phone_costs(
        self, setup: SearchSetup, frames: Frames, phones: LatticePhones
    ) -> dict[str, Array]:
        """A pause may be cut anywhere, so none judges it."""
        costs = {f"{name}_weight": np.zeros(len(phones.unit)) for name in self.names}
        if not len(speech := np.flatnonzero(phones.unit != SILENCE)):
            return costs
        starts, models = phones.start[speech], setup.segments
        if "boundary" in self.names:
            costs["boundary_weight"][speech] = -as_array(models.boundary_logits(frames))[starts]
        if {*self.names} - {"boundary"}:
            spans, span = _distinct_spans(starts, phones.frames[speech])
            kind = models.anti_phoneme_kinds[0] if "anti_phoneme" in self.names else None
            by_class, whole = models.segment_costs(frames, spans, kind)
            if "segment" in self.names:
                classes = frames.model.units.segment_classes[phones.unit[speech]]
                log_prior = as_array(models.log_prior)[classes]
                costs["segment_weight"][speech] = by_class[span, classes] + log_prior
            if kind:
                costs["anti_phoneme_weight"][speech] = whole[span]
        return costs


def _distinct_spans(starts: Array, sizes: Array) -> tuple[Array, Array]:
    """Their starts and ends, as (2, spans); and the span of each phone."""
    keys, span = np.unique(starts * (longest := sizes.max() + 1) + sizes, return_inverse=True)
    starts, sizes = np.divmod(keys, longest)
    return np.stack([starts, starts + sizes]), span
