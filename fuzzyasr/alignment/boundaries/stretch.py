"""The aligned phones of one piece of a recording, and where their boundaries most likely are."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from fuzzyasr.alignment.boundaries.kinds import PAUSE, kinds_along, values_of
from fuzzyasr.alignment.boundaries.memberships import (
    SHIFTS,
    Chain,
    memberships,
    moments,
    segment_tables,
)
from fuzzyasr.features.pieces import Piece
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.timing import Timing
from fuzzyasr.recognition.system import System
from fuzzyasr.search.transcript import AlignedText
from fuzzyasr.utils.backend import Array, as_array

NO_PHONE = -1

_SKIP = 0.1  # the weight of leaving out one of a phone's states
_SHORTEST = 0.01  # seconds, of a phone or a pause after the offsets
_OTHER_SPEECH = 2.0  # nats above the likeliest state: what speech that is not in the text costs


@dataclass(frozen=True)
class Stretch:
    """Phones and pauses that fill a piece. Each array has an entry for each, or each boundary."""

    piece: Piece
    views: FrameFeatures
    frame_seconds: float
    edges: Array  # in frames from the piece's start
    unit: Array
    phone: Array  # its number among all of the alignment's phones, or NO_PHONE for a pause
    untranscribed: tuple[tuple[float, float], ...] = ()

    @property
    def units(self) -> Units:
        return self.views.model.units

    @cached_property
    def labels(self) -> list[str]:
        names = (PAUSE, *self.units.phones)
        return [names[phone] for phone in self.units.monophones[self.unit]]

    @cached_property
    def kinds(self) -> list[str]:
        return kinds_along(self.labels, self.units.phones)

    @cached_property
    def chain(self) -> Chain:
        """A pause has one state, since all of its states would read the same output."""
        topology = self.units.topology
        skip, states = _SKIP if topology.least_frames > 1 else 0.0, np.arange(topology.states)
        exits = np.where(np.isin(states, topology.exits), 1.0, skip ** states[::-1])
        stays = (states > 0) | topology.first_loops
        is_pause = (self.unit == SILENCE)[:, None]
        rows = np.array([skip**states, stays, exits], np.float64)[:, None]
        entering, staying, leaving = np.where(is_pause, states == 0, rows)
        return Chain(self.edges, self.units.outputs[self.unit], entering, staying, leaving, skip)

    @cached_property
    def costs(self) -> Array:
        """(frames, outputs). Silence stands for all that may come between two words."""
        costs = as_array(self.views.costs.float()).copy()
        between = self.units.outputs[[pause[0] for pause in self.units.pauses], 0]
        costs[:, SILENCE] = costs[:, between].min(1)
        for span in self.untranscribed:
            first, last = ((np.array(span) - self.piece.start) / self.frame_seconds).round().clip(0)
            other = costs[int(first) : int(last)]
            other[:, SILENCE] = np.minimum(other[:, SILENCE], other.min(1) + _OTHER_SPEECH)
        return costs

    @property
    def neighbours(self) -> Array:
        """(2, boundaries): the context-free units before and after each."""
        phones = np.pad(self.units.monophones[self.unit], 1, constant_values=SILENCE)
        return np.stack([phones[:-1], phones[1:]])

    @property
    def places(self) -> Array:
        """(boundaries, shifts): the frames that each may come before."""
        return (self.edges[:, None] + SHIFTS).clip(0, self.edges[-1] - 1)

    def boundaries(self, system: System, timing: Timing) -> tuple[Array, Array]:
        """Each one's time and spread, in seconds."""
        means = self.means(self.tables(system, timing), self.log_weights(system, timing))
        return self.corrected(timing, *means)

    def tables(self, system: System, timing: Timing) -> Array:
        """Those of `segment_tables`, with the system's prior and log-normal durations."""
        prior, scale = np.zeros(self.units.output_count, np.float32), system.weights.prior_scale
        prior[self.units.outputs] = scale * as_array(system.model.log_prior)[:, None]
        usual = [timing.durations.get(label, (0.0, np.inf)) for label in self.labels]
        mean, deviation = np.array(usual).T[..., None]
        log_seconds = np.log(self.chain.lengths().clip(1) * self.frame_seconds)
        log_normal = -0.5 * ((log_seconds - mean) / deviation) ** 2 - log_seconds
        log_weights = np.where(np.isfinite(deviation), log_normal, 0.0)
        by_length = np.exp((log_weights - log_weights.max(1, keepdims=True)).clip(-30))
        return segment_tables(self.chain, self.costs + prior, float(timing.n), by_length)

    @torch.no_grad()
    def log_weights(self, system: System, timing: Timing) -> Array:
        """(boundaries, shifts): what the boundary classifier says, if there is one."""
        if timing.classifier:
            return as_array(timing.classifier.between(self.views, self.neighbours, self.places))
        if not system.segments.boundary:
            return np.zeros(self.places.shape)
        log_odds = as_array(system.segments.boundary_logits(self.views))
        return timing.boundary_weight * log_odds[self.places]

    def means(self, tables: Array, log_weights: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each boundary's memberships, in seconds."""
        shift, deviation = moments(memberships(tables, log_weights))
        frames = self.edges + shift
        return self.piece.start + frames * self.frame_seconds, deviation * self.frame_seconds

    def corrected(self, timing: Timing, means: Array, deviations: Array) -> tuple[Array, Array]:
        """The times with their offsets, still in order and inside the piece; and their spreads."""
        times = means + values_of(timing.offsets, self.kinds)
        times[0], times[-1] = means[0], min(means[-1], self.piece.end)
        least = min(_SHORTEST, (times[-1] - times[0]) / len(times)) * np.arange(len(times))
        slack = times - least
        times = np.maximum.accumulate(slack.clip(slack[0], slack[-1])) + least
        return times, timing.spreads(deviations, values_of(timing.spread_scales, self.kinds))


def stretches(
    aligned: AlignedText, viewed: Iterable[tuple[Piece, FrameFeatures]], frame_seconds: float
) -> Iterator[Stretch]:
    """One for each piece that has phones. A phone that crosses a piece's edge is in both."""
    phones = [phone for word in aligned.words for phone in word.phones]
    starts, ends = [phone.start for phone in phones], [phone.end for phone in phones]
    spelling: list[int] = []
    for piece, views in viewed if phones else ():
        units, frames = views.model.units, len(views.costs)
        spelling = spelling or [
            unit
            for word in aligned.words
            for unit in units.spell(tuple(phone.text for phone in word.phones))[: len(word.phones)]
        ]
        near = slice(bisect_right(ends, piece.start), bisect_right(starts, piece.end))
        spans = (np.array([starts[near], ends[near]]) - piece.start) / frame_seconds
        edges, numbers = [0], []
        for number, span in enumerate(spans.T.round().clip(0, frames).astype(int), near.start):
            for edge, filler in zip(span.tolist(), (NO_PHONE, number), strict=True):
                if edge > edges[-1]:
                    edges.append(edge)
                    numbers.append(filler)
        if edges[-1] < frames:
            edges.append(frames)
            numbers.append(NO_PHONE)
        if numbers != [NO_PHONE]:
            unit = np.array([SILENCE if n == NO_PHONE else spelling[n] for n in numbers])
            layout = np.array(edges), units.in_sequence(unit), np.array(numbers)
            yield Stretch(piece, views, frame_seconds, *layout, aligned.untranscribed)
