"""What the boundary, segment and anti-phoneme classifiers say of a lattice's phones."""

from collections.abc import Sequence

import numpy as np

from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.inputs import Frames, SegmentScorers
from fuzzyasr.search.phone_lattices.phones import LatticePhones
from fuzzyasr.utils.backend import Array, as_array


def scorer_costs(
    names: Sequence[str], models: SegmentScorers, frames: Frames, phones: LatticePhones
) -> list[Array]:
    """Each scorer's cost for each phone. A pause may be cut anywhere, so none judges it.

    "boundary" gives the log odds against a boundary at the phone's start, "segment" gives -log of
    its posterior over its prior, and "anti_phoneme" gives -log P(one whole phone).
    """
    costs = {name: np.zeros(len(phones.unit)) for name in names}
    if not len(speech := np.flatnonzero(phones.unit != SILENCE)):
        return list(costs.values())
    starts = phones.start[speech]
    if "boundary" in costs:
        costs["boundary"][speech] = -as_array(models.boundary_logits(frames))[starts]
    if costs.keys() - {"boundary"}:
        spans, span = _distinct_spans(starts, phones.frames[speech])
        kind = models.anti_phoneme_kinds[0] if "anti_phoneme" in costs else None
        by_class, whole = models.segment_costs(frames, spans, kind)
        if "segment" in costs:
            classes = frames.model.units.segment_classes[phones.unit[speech]]
            costs["segment"][speech] = by_class[span, classes] + as_array(models.log_prior)[classes]
        if kind:
            costs["anti_phoneme"][speech] = whole[span]
    return list(costs.values())


def _distinct_spans(starts: Array, sizes: Array) -> tuple[Array, Array]:
    """Their starts and ends, as (2, spans); and the span of each phone."""
    keys, span = np.unique(starts * (longest := sizes.max() + 1) + sizes, return_inverse=True)
    starts, sizes = np.divmod(keys, longest)
    return np.stack([starts, starts + sizes]), span
