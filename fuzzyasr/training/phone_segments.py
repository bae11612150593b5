"""Phone segments for training the segment-based models, and negative examples made from them.

They are stored as one label for each frame, so that stretching an utterance moves them too.
"""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.phone_times import TimedPhone, read_phone_times, times_file
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.segments import Segments
from fuzzyasr.graph.segments import UnitGraph
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, SpeechData
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

Labels = dict[str, dict[int, Array]]

_SILENCES = {"sil", "sp", "h#", "pau", "epi", "<sil>", "_"}
_SHIFTS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1))  # of the start and of the end


def phone_labels(data: SpeechData, alignments: Alignments, units: Units) -> Labels:
    """Twice each frame's class, plus 1 in every other phone so that equal neighbours stay apart.

    A recording's own phone times are used where it has them, and else its alignment.
    """
    labels: Labels = {}
    timed_count = 0
    for name in alignments.by_split():
        labels[name], split = {}, data.splits[name]
        for index, path, graph in alignments.with_graphs(data, units, name):
            timed = _corpus_times(split, index, graph, units)
            unit, phone = timed or (graph.unit[path.arc], path.arc)
            changes = np.diff(np.where(unit == SILENCE, -1, phone), prepend=-2) != 0
            labels[name][index], timed_count = (
                2 * units.segment_classes[unit] + changes.cumsum() % 2,
                timed_count + bool(timed),
            )
    if timed_count:
        log.info("%d utterance(s) have their own phone times", timed_count)
    return labels


def _corpus_times(
    split: Recordings, index: int, graph: UnitGraph, units: Units
) -> tuple[Array, Array] | None:
    """Each frame's unit, and its phone's place in the file."""
    utterance, spellings, frames = (
        split.utterances[index],
        Spellings(units.phones),
        split.frames[index],
    )
    if utterance.phones is None and not utterance.part and (path := times_file(utterance.path)):
        phones = read_phone_times(path, split.cache.load(utterance.path)[1])
    elif utterance.phones and all(spellings.find(phone.label) for phone in utterance.phones):
        path, phones = utterance.path, list(utterance.phones)
    else:
        return None
    seconds = split.cache.front_end.frame_seconds
    require(
        phones[-1].start <= (frames + 5) * seconds,
        f"{path}: its last phone starts at {phones[-1].start:.2f} s, after the recording's end",
    )
    unknown = {p.label for p in phones if not spellings.find(p.label)}
    unknown = {label for label in unknown if label.casefold() not in _SILENCES}
    require(not unknown, f"{path}: phones that the lexicon lacks: {listing(sorted(unknown))}")
    spoken: list[tuple[TimedPhone, int]] = [
        (phone, 1 + units.phones.index(name))
        for phone in phones
        if (name := spellings.find(phone.label))
    ]
    plain = [unit for _, unit in spoken]
    unit, place = np.full(frames, SILENCE), np.zeros(frames, int)
    for number, timed_unit in enumerate(_in_context(plain, graph, units) or plain):
        start, end = (round(time / seconds) for time in spoken[number][0][1:])
        unit[start:end], place[start:end] = timed_unit, number
    return unit, place


def _in_context(phones: Sequence[int], graph: UnitGraph, units: Units) -> list[int] | None:
    """The triphones of these phones, if they are a way to say the transcript."""
    reached: dict[int, list[int]] = {0: []}
    for phone in phones:
        arcs = np.flatnonzero(units.monophones[graph.unit] == phone)
        reached = {
            graph.target[arc]: [*reached[graph.source[arc]], graph.unit[arc]]
            for arc in arcs
            if graph.source[arc] in reached
        }
    return next(
        (spelling for node, spelling in reached.items() if graph.final_cost[node] < np.inf), None
    )


class Phones:
    """A batch's phones and pauses, with frames counted through the whole batch."""

    def __init__(self, batch: Batch, random: torch.Generator | None) -> None:
        """`random` is on the CPU; with None, draws come from torch's own generator."""
        labels, ends, self._random = batch.labels, batch.lengths.cumsum(0), random
        starting = torch.nn.functional.pad(labels.diff() != 0, (1, 0))
        starting[ends - batch.lengths] = True
        self.start = starting.nonzero()[:, 0]
        self.end = torch.cat([self.start[1:], ends[-1:]])
        self.unit = labels[self.start] // 2
        utterance = torch.bucketize(self.start, ends, right=True)
        self._first, self._last = (ends - batch.lengths)[utterance], ends[utterance]

    def boundaries(self) -> Tensor:
        """The frames where one starts, but for each utterance's first."""
        return self.start[self.start > self._first]

    def right(self, longest: int, jitter: int = 0) -> tuple[Segments, Tensor]:
        """The phones, and random pieces of the pauses, which may be cut anywhere; with units."""
        pause = self.unit == SILENCE
        copies = torch.where(pause, (2 * (self.end - self.start) // longest + 1).clamp_max(4), 1)
        which = torch.repeat_interleave(copies)
        start, end, pause = self.start[which], self.end[which], pause[which]
        size = torch.where(pause, 1 + self._below((end - start).clamp_max(longest)), end - start)
        # Drawn past the edges and moved back, so that many pieces lie against the speech.
        slack = end - start - size
        start = start + (self._below(2 * slack + 1) - slack // 2).clamp(0 * slack, slack)
        moves = self._below(torch.full_like(start, 2 * jitter + 1).expand(2, -1)) - jitter
        start, end = self._inside(start + moves[0], start + size + moves[1], which)
        valid = end > start
        return Segments(start[valid], end[valid]), self.unit[which][valid]

    def wrong(self, shift: int, longest: int) -> Segments:
        """Tóth's incorrect segments: each phone with one or both edges moved by `shift` or more.

        A move is up to three times as long, at random. Each phone is also joined with the next,
        since the search is most tempted by segments that swallow a phone.
        """
        speech = (self.unit != SILENCE).nonzero()[:, 0]
        which = speech.repeat(len(_SHIFTS))
        signs = self.start.new_tensor(_SHIFTS).repeat_interleave(len(speech), 0).T
        moves = signs * (shift + self._below(torch.full_like(signs, 2 * shift + 1)))
        start, end = self._inside(self.start[which] + moves[0], self.end[which] + moves[1], which)

        pair = (self.end[:-1] < self._last[:-1]).nonzero()[:, 0]
        reach = [shift + self._below(torch.full_like(pair, max(longest // 2, 1))) for _ in "ab"]
        middle, before, after = self.end[pair], self.start[pair], self.end[pair + 1]
        before = torch.where(self.unit[pair] == SILENCE, before.maximum(middle - reach[0]), before)
        after = torch.where(self.unit[pair + 1] == SILENCE, after.minimum(middle + reach[1]), after)
        start, end = torch.cat([start, before]), torch.cat([end, after])
        moved = (start[:, None] - self.start).abs().maximum((end[:, None] - self.end).abs())
        valid = (end > start) & (moved.amin(1) >= shift)  # from every phone, not just its own
        return Segments(start[valid], end[valid])

    def _inside(self, start: Tensor, end: Tensor, which: Tensor) -> tuple[Tensor, Tensor]:
        return start.maximum(self._first[which]), end.minimum(self._last[which])

    def _below(self, limits: Tensor) -> Tensor:
        return (torch.rand(limits.shape, generator=self._random).to(limits.device) * limits).long()


def in_steps(batch: Batch, stride: int) -> Batch:
    """With the labels and lengths of a model that takes `stride` frames at a step."""
    if stride == 1:
        return batch
    labels = [row[::stride] for row in batch.labels.split(batch.lengths.tolist())]
    return batch._replace(labels=torch.cat(labels), lengths=-(-batch.lengths // stride))
