"""Aligns a text to a recording's pieces, and scores how each word and phone is said."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.aligner import Aligner, too_short_for
from fuzzyasr.alignment.cost_store import CostStore
from fuzzyasr.alignment.guided import FORCING, SKIPPING, Guide
from fuzzyasr.alignment.misfits import merged, with_words_squeezed_in
from fuzzyasr.alignment.rearranging import guesses_said
from fuzzyasr.features.pieces import Piece
from fuzzyasr.graph.script import Script
from fuzzyasr.graph.text_states import GARBAGE
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.knowledge.phones import Phone
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import require

_LEAST_GAP = 0.1  # seconds of garbage; less may just be the way past some words that are left out


def scaled_prior(assembly: Assembly) -> Array:
    system = assembly.system
    return system.weights.prior_scale * as_array(system.model.log_prior)


class _Phones(NamedTuple):
    """Those of the words on a path."""

    frames: Array  # all of theirs; in CTC, none that is on a blank or a separator
    owner: Array  # (frames,): the number of its phone
    spans: Array  # (phones, 2): the first frame, and the one after the last
    state: Array  # (phones,): at the first frame


class TextAlignment:
    """The best path through a script, frame by frame. The model hears each piece once.

    Args:
        assembly: The recogniser.
        pieces: Gives the recording's pieces, as often as it is called. One is held at a time.
        script: The text.
        skip_errors: Whether words may be left out. Otherwise every word is placed, and only a
            recording of several pieces may have long stretches that are not in the text.

    Raises:
        InputError: The recording is one piece or none, and too short for all the words.
    """

    def __init__(
        self,
        assembly: Assembly,
        pieces: Callable[[], Iterable[Piece]],
        script: Script,
        skip_errors: bool = False,
    ) -> None:
        self.assembly, self.script, self._skip_errors = assembly, script, skip_errors
        self._pieces, self._only, self._seconds = pieces, list[tuple[Piece, FrameFeatures]](), 0.0
        self._units, self._costs, starts = assembly.system.model.units, CostStore(), [np.zeros(0)]
        for piece, views in self.viewed():
            self._costs.append(as_array(views.costs.float()))
            starts.append(piece.start + assembly.frame_seconds * np.arange(len(views.costs)))
        self._starts, prior = np.concatenate(starts), scaled_prior(assembly)
        require(
            bool(self._costs or skip_errors or not script.tokens), too_short_for(len(script.tokens))
        )
        self._guide = Guide(self._costs, self._units, prior, assembly.frame_seconds)
        self._positions = np.arange(len(script.tokens))  # of the aligner's tokens in the script
        if not (self._costs and script.tokens):
            self.aligner = Aligner([], {}, self._units, prior)
        elif skip_errors or len(self._costs) > 1:
            leniency = SKIPPING if skip_errors else FORCING
            self.aligner, self._positions = self._guide.aligned(script, leniency)
        else:
            self.aligner = Aligner(script.tokens, script.lexicon, self._units, prior)
            for _, costs in self._costs:
                self.aligner.feed(costs)
        self.path = self.aligner.finish()[1]

    def viewed(self) -> Iterator[tuple[Piece, FrameFeatures]]:
        """The pieces that have frames. If there is only one, its features are kept."""
        if self._only:
            yield from self._only
            return
        viewed, count = [], 0
        for piece in self._pieces():
            self._seconds = piece.end
            if len(piece.features):
                viewed, count = [(piece, self.assembly.views([piece.features]))], count + 1
                yield viewed[0]
        self._only = viewed if count == 1 else []

    def transcript(self, refine: Callable[[AlignedText], AlignedText] | None = None) -> AlignedText:
        """The words with their scores, and where the text does not fit.

        `refine` may move the boundaries of the words on the path, which are on the grid of frames.
        """
        (tokens, lexicon, guessed), words = self.script, self._words()
        position = self.aligner.states.word[self.path]
        runs = np.flatnonzero(np.diff(position == GARBAGE, prepend=False, append=False))
        garbage = self._times(runs.reshape(-1, 2))
        aligned = AlignedText(
            tuple(words.values()),
            tuple((token.place, token.text) for n, token in enumerate(tokens) if n not in words),
            tuple((start, end) for start, end in garbage if round(end - start, 2) > _LEAST_GAP),
            guessed=tuple((word, lexicon[word][0]) for word in guessed),
            seconds=self._seconds,
        )
        aligned = refine(aligned) if refine else aligned
        if self._skip_errors or not tokens:
            return replace(aligned, guessed=guesses_said(aligned, aligned.words))
        words = dict(zip(words, aligned.words, strict=True))
        placed, squeezes = with_words_squeezed_in(words, self.script, self._seconds)
        poor = self._times(self._guide.poor_fits(self.aligner, self.path))
        misfits = merged([*garbage, *squeezes, *poor])
        aligned = replace(aligned, guessed=guesses_said(aligned, placed))
        return replace(aligned, words=placed, skipped=(), untranscribed=(), misfits=misfits)

    def _times(self, spans: Array) -> list[tuple[float, float]]:
        """Of spans of frames, in seconds."""
        starts, ends = self._starts[spans[:, 0]], self._starts[spans[:, 1] - 1]
        ends = ends + self.assembly.frame_seconds
        return list(zip(starts.round(2).tolist(), ends.round(2).tolist(), strict=True))

    def _words(self) -> dict[int, AlignedWord]:
        """Those on the path, by position. Confidences are those of `BeamDecoder.word`."""
        states, grader, phones = self.aligner.states, self.assembly.system.grader, self._phones
        if not len(phones.frames):
            return {}
        evidence = self.evidence(grader.sources if grader else ())
        scores = (grader.scores(evidence) if grader else evidence.goodness()).tolist()
        firsts = np.flatnonzero(np.diff(evidence.word, prepend=-1, append=-1))
        edges = np.append(self._starts, self._starts[-1] + self.assembly.frame_seconds).round(2)
        starts, ends = edges[phones.spans].T
        if self._units.topology.has_blank:  # a label lasts until the next one of its word
            ends[:-1] = np.where(np.diff(evidence.word), ends[:-1], starts[1:])
        names = [self._units.phones[unit - 1] for unit in evidence.phone.tolist()]
        rounded = (round(score, 3) for score in scores)
        timed = list(map(AlignedPhone, names, starts.tolist(), ends.tolist(), rounded))
        word_of_frame, posteriors = evidence.word[phones.owner], self._posteriors[0]
        means = np.bincount(word_of_frame, posteriors.astype(np.float16)) / np.bincount(
            word_of_frame
        )
        words = {}
        for (first, stop), mean in zip(pairwise(firsts.tolist()), means.tolist(), strict=True):
            position = int(self._positions[states.word[phones.state[first]]])
            token = self.script.tokens[position]
            words[position] = AlignedWord(
                token.text,
                timed[first].start,
                timed[stop - 1].end,
                min(1.0, mean),
                tuple(timed[first:stop]),
                round(sum(scores[first:stop]) / (stop - first), 3),
                token=token.written,
                place=token.place,
                reading=" ".join(token.readings[states.reading[phones.state[first]]]),
            )
        return words

    @cached_property
    def _phones(self) -> _Phones:
        states, units, path = self.aligner.states, self._units, self.path
        separator = 1 + units.phones.index(units.separator) if units.separator else SILENCE
        is_phone = (states.output != SILENCE) & (units.monophones[states.unit] != separator)
        frames = np.flatnonzero((is_phone & (states.word >= 0))[path])
        begins = np.diff(states.phone[path[frames]], prepend=-1) != 0
        spans = np.column_stack([frames[begins], frames[np.roll(begins, -1)] + 1])
        return _Phones(frames, begins.cumsum() - 1, spans, path[frames[begins]])

    @cached_property
    def _posteriors(self) -> tuple[Array, Array]:
        """That of the phone at each of the phones' frames; and each phone's `rivals`."""
        (frames, owner, _, state), units = self._phones, self._units
        phone = units.monophones[self.aligner.states.unit[state]]
        phone_of = np.eye(1 + len(units.phones), dtype=np.float32)[units.output_phones]
        said = np.zeros(len(frames), np.float32)
        rivals = np.zeros((len(phone), phone_of.shape[1]), np.float32)
        for span, costs in self._costs:
            inside = slice(*frames.searchsorted([span.start, span.stop]))
            posteriors = np.exp(-costs[frames[inside] - span.start]) @ phone_of
            said[inside] = posteriors[np.arange(len(posteriors)), phone[owner[inside]]]
            firsts = np.flatnonzero(np.diff(owner[inside], prepend=-1))
            rivals[owner[inside][firsts]] += np.add.reduceat(_cost(posteriors), firsts)
        return said, rivals / np.bincount(owner)[:, None].astype(np.float32)

    def evidence(self, sources: Sequence[str] = SOURCES) -> PhoneEvidence:
        """For the phones of the words that were aligned. Other `sources` are left NaN."""
        states, (_, owner, spans, state) = self.aligner.states, self._phones
        phone = self._units.monophones[states.unit[state]]
        word = np.cumsum(np.diff(states.word[state], prepend=-1) != 0) - 1
        values = np.full((len(phone), len(SOURCES)), np.nan, np.float32)
        start = 0
        for piece, views in self.viewed() if sources else ():
            inside = np.arange(*spans[:, 0].searchsorted([start, start + len(views.costs)]))
            local = (spans[inside] - start).clip(max=len(views.costs))
            if len(inside) and {"segment", "anti_phoneme"} & {*sources}:
                values[inside, :2] = self._segment_costs(views, local, states.unit[state[inside]])
            if len(inside) and "rules" in sources:
                values[inside, 2] = self._rule_scores(piece, local, phone[inside], word[inside])
            start += len(views.costs)
        said, rivals = self._posteriors
        return PhoneEvidence(_cost(said), owner, phone, word, 0 * word, rivals, values)

    def _segment_costs(self, views: FrameFeatures, spans: Array, units: Array) -> Array:
        """(phones, 2): by the segment classifier, and by the first anti-phoneme model."""
        models, costs = self.assembly.system.segments, np.full((len(spans), 2), np.nan)
        if models.classifier:
            kind = next(iter(models.anti_phoneme_kinds), None)
            by_class, whole = models.segment_costs(views, spans.T, kind)
            costs[:, 0] = by_class[np.arange(len(spans)), self._units.segment_classes[units]]
            costs[: len(whole), 1] = whole
        return costs

    def _rule_scores(self, piece: Piece, spans: Array, phone: Array, word: Array) -> Array:
        if not (knowledge := self.assembly.knowledge):
            return np.full(len(spans), np.nan)
        frames = (spans * self.assembly.system.model.stride).clip(max=len(piece.features))
        names = (self._units.phones[unit - 1] for unit in phone)
        phones = zip(word.tolist(), map(Phone, names, *frames.T.tolist()), strict=True)
        words = [[p for _, p in group] for _, group in groupby(phones, lambda pair: pair[0])]
        return knowledge.phone_scores(piece.waveform, piece.rate, words)


def _cost(posteriors: Array) -> Array:
    return -np.log(posteriors.clip(1e-13, 1))
