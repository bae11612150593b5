"""Every segment that a segmentation allows, scored in batches on the models' device."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.inputs import Frames, SegmentScorers
from fuzzyasr.search.multi_stack.settings import SegmentWeights, StackSettings
from fuzzyasr.search.operators.segment_costs import chain_segment_costs, segment_costs
from fuzzyasr.utils.backend import Array, Backend, as_array
from fuzzyasr.utils.batching import make_batches, padded

_BLOCK_FRAMES = 1500


class SegmentTable(NamedTuple):
    """One utterance. The segments that end at boundary j are rows `first[j]:first[j + 1]`.

    They start at boundaries j - 1, j - 2 and so on. A kind of cost that is not in use has no rows.
    """

    times: Array  # (boundaries,), in frames
    probability: Array  # (boundaries,), of each being a real one
    first: Array
    frames: Array  # (segments, distinct units): g1 over the frames
    phone: Array  # (segments, distinct units): -log P(unit | segment)
    anti: Array  # (segments,): -log P(no anti-phoneme | segment)

    @classmethod
    def over(cls, times: Array, probability: Array, longest: int, units: int) -> "SegmentTable":
        reach = np.arange(len(times)) - np.searchsorted(times, times - longest)
        none = np.zeros((0, units), np.float32)
        return cls(times, probability, offsets(reach), none, none, np.zeros(0, np.float32))

    def spans(self) -> Array:
        """(2, segments): each one's first frame, and the frame after it."""
        end = np.arange(len(self.times)).repeat(np.diff(self.first))
        return self.times[np.stack([end - 1 - (np.arange(len(end)) - self.first[end]), end])]

    def rows(self, starts: Array, ends: Array) -> Array:
        before, after = np.searchsorted(self.times, [starts, ends])
        return self.first[after] + after - 1 - before


@torch.no_grad()
def score_segments(
    views: Frames,
    models: SegmentScorers,
    search: StackSettings,
    weights: SegmentWeights,
    g1: Operator,
    backend: Backend = "auto",
) -> list[SegmentTable]:
    """Score the allowed segments of each utterance, from a batch's frame features `views`."""
    lengths = views.lengths.tolist()
    starts, stride = offsets(lengths), views.model.stride  # the settings count frames of 10 ms
    longest = -(-search.limits.max_frames // stride)
    segmentation = replace(search.segmentation, k=-(-search.segmentation.k // stride))
    b = np.zeros(starts[-1], np.float32)
    if "boundary" in models.trained and search.needs_boundaries and len(b):
        b = as_array(models.boundary_logits(views).sigmoid())
    tables = []
    for starts_phone in np.split(b, starts[1:-1]):
        times = segmentation(starts_phone, longest)
        probability = np.append(starts_phone, np.float32(1))[times]
        tables.append(SegmentTable.over(times, probability, longest, len(views.model.units)))
    spans = [table.spans() for table in tables]
    if not any(bounds.size for bounds in spans):
        return tables

    columns: dict[str, list[Array]] = {}
    kind = search.anti_phoneme if search.anti_phoneme in models.anti_phoneme_kinds else None
    if "segment" in models.trained and (weights.segment_weight or kind):
        in_batch = [bounds + at for bounds, at in zip(spans, starts, strict=False)]
        by_class, whole = models.segment_costs(views, np.concatenate(in_batch, 1), kind)
        if (units := views.model.units).crosses_words:
            by_class = by_class.take(units.output_phones[units.distinct[0][:, 0]], 1)
        cuts = offsets([bounds.shape[1] for bounds in spans])[1:-1]
        columns = {"phone": np.split(by_class, cuts), "anti": np.split(whole, cuts)}
    if weights.frame_weight:
        columns["frames"] = _through_g1(views, spans, g1, longest, backend)
    return [
        table._replace(**{name: column[place] for name, column in columns.items()})
        for place, table in enumerate(tables)
    ]


def _through_g1(
    features: Frames, spans: list[Array], g1: Operator, longest: int, backend: Backend
) -> list[Array]:
    lengths, device = features.lengths.tolist(), features.lengths.device
    costs = features.searched.split(lengths)
    units = features.model.units
    outputs = torch.as_tensor(units.distinct[0], device=device)
    by_utterance = [np.zeros((0, len(outputs)), np.float32)] * len(spans)
    for group in make_batches(lengths, np.flatnonzero(lengths).tolist(), _BLOCK_FRAMES):
        batch, sizes = padded([costs[index] for index in group])
        frames = min(longest, batch.shape[1])
        if not units.topology.first_loops:
            batch_costs = chain_segment_costs(batch, outputs, g1, frames)
        else:
            batch_costs = segment_costs(batch, sizes.to(device), outputs, g1, frames, backend)
        for utterance_costs, index in zip(batch_costs, group, strict=True):
            start, end = torch.as_tensor(spans[index], device=device)
            by_utterance[index] = as_array(utterance_costs[end - 1, :, end - start - 1].float())
    return by_utterance
