"""A split's lattices, with all that a method needs to score their words again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from tqdm.auto import tqdm

from fuzzyasr import Recognizer
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.segments import Segments
from fuzzyasr.graph.tree import offsets
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.search.beam.lattices import lattice_of
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.lattices.arcs import ARC
from fuzzyasr.search.operators.operator_tables import Fold, best_split, compile_operator
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.compiling import compiled

BEAM = 8.0  # times the language model's weight
SOURCES = ("plosives", "broad_classes")
EXTRAS = ("segment", "anti_phoneme", *SOURCES)


class Table(NamedTuple):
    """All utterances end to end. An arc's `origin` is its word: a run of phones, each of frames."""

    first_arc: Array  # (utterances + 1,)
    arcs: Array
    first_phone: Array  # (words + 1,)
    first_frame: Array  # (phones + 1,)
    pause: Array  # (phones,)
    extras: Array  # (phones, EXTRAS): costs that a method may add; 0 where the part is lacking
    costs: Array  # (frames,)


def table_of(recognizer: Recognizer, split: Recordings) -> Table:
    """Each word keeps the division into phones that is best under the system's own g1."""
    plain, parts = recognizer.decoder, {}
    beam, space = BEAM * plain.weights.lm_weight, plain.space
    for indices, views in tqdm(
        split_views(recognizer, split), split.name, leave=False, disable=None
    ):
        lengths = views.lengths.cpu()
        searched = plain.from_word_ends(
            views.costs,
            lengths,
            lambda ends: _words(
                recognizer, ends, lattice_of(ends, space, plain.weights, beam).arcs
            ),
        )
        firsts, by_utterance = offsets(as_array(lengths)), plain.apart(views.costs, lengths)
        segments = _SegmentCosts(recognizer, views)
        for index, first, costs, words in zip(
            indices, firsts, by_utterance, searched, strict=False
        ):
            arcs, first_phone, units, spans = words
            fold, outputs = compile_operator(plain.g1), space.units.outputs[units]
            sizes, frame, output = _aligned(fold, costs, outputs, first_phone, spans)
            start, extras = (
                frame[offsets(sizes)[:-1]],
                np.zeros((len(units), len(EXTRAS)), np.float32),
            )
            extras[:, :2] = segments(first + start, sizes, units)
            for column, change in enumerate(_source_changes(recognizer, split, index, costs), 2):
                extras[:, column] = np.add.reduceat(change[frame, output], offsets(sizes)[:-1])
            counts = np.diff(first_phone)
            parts[index] = arcs, counts, sizes, units == SILENCE, extras, costs[frame, output]
    return _joined([parts[index] for index in range(len(split))])


def _words(recognizer: Recognizer, ends: WordEnds, arcs: Array) -> tuple[Array, ...]:
    """The arcs; and for their distinct words, the first phone, the units and the span."""
    space, table = recognizer.space, ends.table
    arcs["origin"][~(spoken := arcs["origin"] < len(table))] = -1  # the sentence's end
    origins, arcs["origin"][spoken] = np.unique(arcs["origin"][spoken], return_inverse=True)
    words, opens = table[origins], table["back"][origins] < 0
    before = table[words["back"]]
    spellings = [space.spelling(node) for node in words["node"].tolist()]
    first_phone = offsets(np.array(list(map(len, spellings)), int))
    units = np.array([unit for spelling in spellings for unit in spelling], int)
    left = np.where(opens, SILENCE, space.tree.unit[before["node"]])
    units[first_phone[:-1]] = space.units.after(left, units[first_phone[:-1]])
    spans = np.column_stack([np.where(opens, 0, before["frame"]), words["frame"]])
    return arcs, first_phone, units, spans


@compiled()
def _aligned(
    g1: Fold, costs: Array, outputs: Array, first_phone: Array, spans: Array
) -> tuple[Array, Array, Array]:
    """Each phone's length; and for the words' frames end to end, the frame and its output."""
    sizes, total = np.zeros(len(outputs), np.int64), (spans[:, 1] - spans[:, 0]).sum()
    frame, output, at = np.empty(total, np.int64), np.empty(total, np.int64), 0
    for word in range(len(spans)):
        start, states = spans[word, 0], outputs[first_phone[word] : first_phone[word + 1]].ravel()
        for step, place in enumerate(
            best_split(g1, costs[start : spans[word, 1]], states, False, True)
        ):
            sizes[first_phone[word] + place // 2] += 1
            frame[at], output[at], at = start + step, states[place], at + 1
    return sizes, frame, output


class _SegmentCosts:
    def __init__(self, recognizer: Recognizer, views: FrameFeatures) -> None:
        self.models, self.classes = (
            recognizer.system.segments,
            recognizer.space.units.segment_classes,
        )
        self.pool = self.models.classifier and self.models.classifier.pool(views)

    @torch.no_grad()
    def __call__(self, start: Array, sizes: Array, units: Array) -> Array:
        """(phones, 2): the classifier's cost over its prior, and the anti-phoneme model's.

        A pause may be cut anywhere, so neither judges it.
        """
        if not (self.pool and self.models.classifier):
            return np.zeros((len(units), 2))
        keys, which = np.unique(start * 4096 + sizes, return_inverse=True)
        first = torch.from_numpy(keys // 4096)
        features = self.pool(Segments(first, first + torch.from_numpy(keys % 4096)))
        named = as_array(self.models.classifier(features) + self.models.classifier.log_prior)
        anti = as_array(self.models.anti_phonemes["sampling"](features))
        costs = np.column_stack([named[which, self.classes[units]], anti[which]])
        return costs * (units != SILENCE)[:, None]


def _source_changes(
    recognizer: Recognizer, split: Recordings, index: int, costs: Array
) -> list[Array]:
    """What each knowledge source adds to the frame costs."""
    if not (knowledge := recognizer.knowledge):
        return []
    model, audio = recognizer.system.model, split.waveform(index)
    arguments = torch.from_numpy(costs), *audio, model.units, split.frames[index], model.stride
    using = knowledge.using("plosives"), knowledge.using("broad_classes", events_only=False)
    return [as_array(source.rescore(*arguments)) - costs for source in using]


def _joined(parts: Sequence[tuple[Array, ...]]) -> Table:
    arcs, counts, sizes, pause, extras, costs = zip(*parts, strict=True)
    for own, first in zip(arcs, offsets(np.array(list(map(len, counts)))), strict=False):
        own["origin"] += first * (own["origin"] >= 0)
    return Table(
        offsets(np.array(list(map(len, arcs)))),
        np.concatenate(arcs).astype(ARC),
        offsets(np.concatenate(counts)),
        offsets(np.concatenate(sizes)),
        *map(np.concatenate, (pause, extras, costs)),
    )
