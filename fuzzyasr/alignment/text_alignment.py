"""Aligns a text to a recording's pieces, and scores how each word and phone is said."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.alignment.text_fit import TextFit, ToleranceSettings
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.pieces import Piece
from fuzzyasr.graph.script import Script, Token
from fuzzyasr.graph.text_states import GARBAGE, Tolerance
from fuzzyasr.knowledge.phones import Phone
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.search.transcript import AlignedText, AlignedWord
from fuzzyasr.utils.backend import Array, as_array

_LEAST_GAP = 0.1  # seconds of garbage; less may just be the way past some words that are left out


def aligner_of(
    assembly: Assembly,
    words: Sequence[str | Token],
    lexicon: Lexicon,
    tolerance: Tolerance | None = None,
    band: int | None = None,
) -> Aligner:
    system = assembly.system
    prior = system.weights.prior_scale * as_array(system.model.log_prior)
    return Aligner(words, lexicon, system.model.units, prior, band, tolerance)


class TextAlignment:
    """Only one piece is held at a time, so `pieces` is called again whenever they are needed.

    With a `tolerance`, the alignment may leave out words and pass over untranscribed speech.
    """

    def __init__(
        self,
        assembly: Assembly,
        pieces: Callable[[], Iterable[Piece]],
        script: Script,
        tolerance: ToleranceSettings | None = None,
    ) -> None:
        self.assembly, self._pieces, self._only = (
            assembly,
            pieces,
            list[tuple[Piece, FrameFeatures]](),
        )
        self.script, words, lexicon = script, script.tokens, script.lexicon
        self._starts, self._seconds = [np.zeros(0)], 0.0

        def fit(absolute: Tolerance) -> list[TextFit]:
            return [TextFit.of(aligner_of(assembly, words, lexicon, absolute), self._costs)]

        if tolerance and not any(self.viewed()):  # there is no speech
            self.aligner, self.path = aligner_of(assembly, words, lexicon), np.zeros(0, int)
        elif tolerance and words:
            (best,) = tolerance.calibrated(assembly.frame_seconds, fit)[1]
            self.aligner, self.path = best.aligner, best.path
        else:
            self.aligner = aligner_of(assembly, words, lexicon)
            for costs in self._costs():
                if words:
                    self.aligner.feed(costs)
            self.path = self.aligner.finish()[1]

    def viewed(self) -> Iterator[tuple[Piece, FrameFeatures]]:
        """The pieces that have frames. A recording of one piece passes through the model once."""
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

    def _costs(self) -> Iterator[Array]:
        self._starts = [np.zeros(0)]
        for piece, views in self.viewed():
            steps = np.arange(len(views.costs))
            self._starts.append(piece.start + self.assembly.frame_seconds * steps)
            yield as_array(views.costs.float())

    def transcript(self) -> AlignedText:
        starts, step, grader = (
            np.concatenate(self._starts),
            self.assembly.frame_seconds,
            self.assembly.system.grader,
        )
        words = list(self.aligner.timed(starts, step, self.path))
        if words:
            evidence = self.evidence(grader.sources if grader else ())
            scores = iter((grader.scores(evidence) if grader else evidence.goodness()).tolist())
            words = [_scored(word, list(islice(scores, len(word.phones)))) for word in words]
        position = self.aligner.states.word[self.path]
        skipped = sorted(set(range(len(self.aligner.words))) - set(position.tolist()))
        runs = np.flatnonzero(np.diff(position == GARBAGE, prepend=False, append=False))
        garbage = [(starts[a], starts[b - 1] + step) for a, b in runs.reshape(-1, 2)]
        tokens, lexicon, guessed = self.script
        return AlignedText(
            tuple(words),
            tuple((tokens[n].place, tokens[n].text) for n in skipped),
            tuple(
                (round(float(a), 2), round(float(b), 2)) for a, b in garbage if b - a > _LEAST_GAP
            ),
            guessed=tuple((word, lexicon[word][0]) for word in guessed),
            seconds=self._seconds,
        )

    def evidence(self, sources: Sequence[str] = SOURCES) -> PhoneEvidence:
        """For the phones of the words that were aligned. Other `sources` are left NaN."""
        states, (frames, owner) = self.aligner.states, self._phone_frames
        first = np.flatnonzero(np.diff(owner, prepend=-1))
        state = self.path[frames[first]]
        phone = self.aligner.units.monophones[states.unit[state]]
        word = np.unique(states.word[state], return_inverse=True)[1]
        costs = -np.log(self.aligner.phone_posteriors()[frames].clip(1e-13, 1))
        rivals = np.add.reduceat(costs, first) / np.bincount(owner)[:, None].astype(np.float32)
        values = np.full((len(first), len(SOURCES)), np.nan, np.float32)
        spans = np.column_stack([frames[first], frames[np.append(first[1:], 0) - 1] + 1])
        start = 0
        for piece, views in self.viewed() if sources else ():
            inside = np.flatnonzero(
                (spans[:, 0] >= start) & (spans[:, 0] < start + len(views.costs))
            )
            local = (spans[inside] - start).clip(max=len(views.costs))
            if len(inside) and {"segment", "anti_phoneme"} & {*sources}:
                values[inside, :2] = self._segment_costs(views, local, states.unit[state[inside]])
            if len(inside) and "rules" in sources:
                values[inside, 2] = self._rule_scores(piece, local, phone[inside], word[inside])
            start += len(views.costs)
        phone_costs = costs[np.arange(len(frames)), phone[owner]]
        return PhoneEvidence(phone_costs, owner, phone, word, 0 * word, rivals, values)

    @cached_property
    def _phone_frames(self) -> tuple[Array, Array]:
        """The frames of the words' phones, and the number of each one's phone."""
        frames = self.aligner.speech_frames(self.path)
        changes = np.diff(self.aligner.states.phone[self.path[frames]], prepend=-1) != 0
        return frames, changes.cumsum() - 1

    def _segment_costs(self, views: FrameFeatures, spans: Array, units: Array) -> Array:
        """(phones, 2): by the segment classifier, and by the first anti-phoneme model."""
        models, costs = self.assembly.system.segments, np.full((len(spans), 2), np.nan)
        if models.classifier:
            kind = next(iter(models.anti_phoneme_kinds), None)
            by_class, whole = models.segment_costs(views, spans.T, kind)
            costs[:, 0] = by_class[np.arange(len(spans)), self.aligner.units.segment_classes[units]]
            costs[: len(whole), 1] = whole
        return costs

    def _rule_scores(self, piece: Piece, spans: Array, phone: Array, word: Array) -> Array:
        if not (knowledge := self.assembly.knowledge):
            return np.full(len(spans), np.nan)
        frames = (spans * self.assembly.system.model.stride).clip(max=len(piece.features))
        names = (self.aligner.units.phones[unit - 1] for unit in phone)
        phones = zip(word.tolist(), map(Phone, names, *frames.T.tolist()), strict=True)
        words = [[p for _, p in group] for _, group in groupby(phones, lambda pair: pair[0])]
        return knowledge.phone_scores(piece.waveform, piece.rate, words)


def _scored(word: AlignedWord, scores: list[float]) -> AlignedWord:
    pairs = zip(word.phones, scores, strict=True)
    phones = tuple(replace(phone, score=round(score, 3)) for phone, score in pairs)
    return replace(word, phones=phones, score=round(sum(scores) / len(scores), 3))
