"""Aligns a recording's passages, which may have times and speakers.

The whole text is first aligned without its hints. A passage that then lies over 0.5 s outside its
hint, overlaps another or fits badly is aligned at its hint too, and the placing with the better
score is kept. So hints may be rough, or shifted throughout. They help where people talk at once,
and where only some of the speech is transcribed.

A recording whose text has times is decoded once, into a temporary file of 4 bytes a sample.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import accumulate, groupby
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, Protocol

from fuzzyasr.alignment.documents import AlignedDocument, AlignedPassage, Passage
from fuzzyasr.alignment.misfits import warn_of_misfits
from fuzzyasr.alignment.rearranging import joined, shifted, split, within
from fuzzyasr.data.io.excerpts import DecodedAudio, Excerpt, Span
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.front_ends.base import FrontEnd, warn_if_narrow
from fuzzyasr.search.transcript import AlignedText
from fuzzyasr.utils.errors import InputError, listing

log = logging.getLogger(__name__)

_CONTEXT = 6.0  # seconds of a speaker's speech that normalise a shorter part
_SLACK = 0.5  # seconds by which words may pass their hint before it is tried
_MARGINS = (0.0, 0.4, 1.5)  # seconds around a hint
_OVERLAP = 0.1  # seconds that two passages which were aligned apart may share
_BONUS = 0.02  # of mean score, by which a rival must beat the placing that is preferred
_FEWEST_HINTS = 3  # that can show a shift


class Aligns(Protocol):
    """What is needed of a `Recognizer`."""

    @property
    def front_end(self) -> FrontEnd: ...

    @property
    def pronouncer(self) -> Any: ...

    def align(
        self,
        audio: Any,
        text: Sequence[str],
        rate: None,
        lexicon: Lexicon | None,
        skip_errors: bool,
    ) -> AlignedText: ...


def align_document(
    recognizer: Aligns,
    audio: str | Path,
    passages: Sequence[Passage],
    lexicon: Lexicon | None = None,
    skip_errors: bool = False,
) -> AlignedDocument:
    """Align a text of several passages to one recording.

    A passage with binding times is aligned inside them. One that does not fit there is left out
    with a warning, and its words are listed as `skipped`. The other passages are aligned as one
    text. Any that then lies away from its hint is also aligned there, and the better fit is kept.

    Args:
        recognizer: A `Recognizer`.
        audio: The recording. If there are times, it is decoded once, into a temporary file.
        passages: As from `read_passages`.
        lexicon: As in `Recognizer.align`.
        skip_errors: Likewise.

    Returns:
        Each passage's alignment, and the whole. In that, a word's `place` counts all the tokens.

    Raises:
        InputError: The audio is unreadable, a word has no pronunciation, or no passage fits.
    """
    sizes = [len(passage.tokens) for passage in passages]
    if not any(passage.part for passage in passages):
        whole = recognizer.align(audio, _tokens(passages), None, lexicon, skip_errors)
        return AlignedDocument(tuple(map(AlignedPassage, passages, split(whole, sizes))), whole)
    with ExitStack() as files:
        job = _Job(recognizer, audio, passages, lexicon, skip_errors, files)
        job.align_bound()
        job.align_unbound()
    parts = [job.aligned[number] for number in range(len(passages))]
    if job.failures and not any(part.words for part in parts):
        raise InputError(f"{audio}: {job.failures[0]}")
    if job.failures:
        log.warning("%s: left out: %s", audio, listing(job.failures, 3))
    whole = joined(parts, [0, *accumulate(sizes)][:-1], job.seconds, job.between)
    warn_of_misfits(audio, whole)
    return AlignedDocument(tuple(map(AlignedPassage, passages, parts)), whole)


def _tokens(passages: Sequence[Passage]) -> list[str]:
    return [token for passage in passages for token in passage.tokens]


class _Placing(NamedTuple):
    """One alignment of a cue, which is the passages that share a hint."""

    parts: list[AlignedText]
    start: float
    end: float
    room: float  # the latest that the cue before may end
    fit: float  # the sum of its words' scores

    @classmethod
    def of(cls, parts: list[AlignedText], bonus: float = 0.0) -> "_Placing":
        words = [word for part in parts for word in part.words]
        if not words:
            return cls(parts, math.inf, -math.inf, math.inf, 0.0)
        start, fit = words[0].start, sum(word.score + bonus for word in words)
        room = min(start + _OVERLAP, (start + words[0].end) / 2)
        return cls(parts, start, words[-1].end, room, fit)

    def meets(self, other: "_Placing") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "_Placing") -> bool:
        return self.start - _OVERLAP <= other.start and other.end <= self.end + _OVERLAP


class _Job:
    def __init__(
        self,
        recognizer: Aligns,
        path: str | Path,
        passages: Sequence[Passage],
        lexicon: Lexicon | None,
        skip_errors: bool,
        files: ExitStack,
    ) -> None:
        self.recognizer, self.passages = recognizer, passages
        self.lexicon, self.skip_errors = lexicon, skip_errors
        self.aligned: dict[int, AlignedText] = {}
        self.between = AlignedText(())  # what belongs to no passage
        self.failures: list[str] = []
        try:  # before any work, and for all passages at once
            recognizer.pronouncer.script(_tokens(passages), lexicon)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        channels = {self._channel(number) for number in range(len(passages))}
        self.audio = {c: files.enter_context(closing(DecodedAudio(path, c))) for c in channels}
        self.any_channel = self.audio.get(None) or next(iter(self.audio.values()))
        self.seconds = round(self.any_channel.seconds, 6)
        warn_if_narrow(path, self.any_channel.rate, recognizer.front_end.sample_rate)

    def _channel(self, number: int) -> int | None:
        part = self.passages[number].part
        return part.channel if part else None

    def _span(self, number: int, shift: float = 0.0, margin: float = 0.0) -> Span:
        start, end = (self.passages[number].part or (0.0, None))[:2]
        times = start + shift - margin, math.inf if end is None else end + shift + margin
        start, end = (min(max(time, 0.0), self.seconds) for time in times)
        return start, end

    def _voice(self, number: int) -> object:
        return self.passages[number].tier, self.passages[number].speaker, self._channel(number)

    def _tracks(self, numbers: Sequence[int]) -> list[list[int]]:
        """The passages of each speaker, which cannot overlap."""
        tracks = defaultdict(list)
        for number in numbers:
            tracks[self._voice(number)].append(number)
        return list(tracks.values())

    def _context(self, track: list[int], place: int, span: Span, shift: float = 0.0) -> list[Span]:
        """The speaker's nearest other speech, as much as `span` lacks of `_CONTEXT`."""
        lacking, context = _CONTEXT - (span[1] - span[0]), []
        for distance in range(1, min(len(track), 50)):
            for other in (place - distance, place + distance):
                if lacking > 0 and 0 <= other < len(track):
                    start, end = self._span(track[other], shift)
                    context.append((start, min(end, start + lacking)))
                    lacking -= end - start
        return context

    def _align(self, numbers: Sequence[int], span: Span, context: Sequence[Span]) -> AlignedText:
        excerpt = Excerpt(self.audio[self._channel(numbers[0])], span, context)
        tokens = _tokens([self.passages[number] for number in numbers])
        aligned = self.recognizer.align(excerpt, tokens, None, self.lexicon, self.skip_errors)
        return within(shifted(aligned, span[0], self.seconds), *span)

    def _split(self, aligned: AlignedText, numbers: Sequence[int]) -> list[AlignedText]:
        return split(aligned, [len(self.passages[number].tokens) for number in numbers])

    def _left_out(self, number: int) -> AlignedText:
        script = self.recognizer.pronouncer.script(self.passages[number].tokens, self.lexicon)
        skipped = tuple((token.place, token.written) for token in script.tokens)
        return AlignedText((), skipped, seconds=self.seconds)

    def _note_failure(self, number: int, error: InputError) -> None:
        start, end = (self.passages[number].part or (0.0, None))[:2]
        cause = str(error).removeprefix("audio: ")
        if start >= self.seconds:
            cause = f"the recording ends at {self.seconds:.2f} s"
        where = f"{start:.2f} to {self.seconds if end is None else end:.2f} s"
        self.failures.append(f"{self.passages[number].origin or 'a passage'} ({where}): {cause}")

    def align_bound(self) -> None:
        bound = [
            n for n, passage in enumerate(self.passages) if passage.part and not passage.is_hint
        ]
        for track in self._tracks(bound):
            for place, number in enumerate(track):
                span = self._span(number)
                try:
                    aligned = self._align([number], span, self._context(track, place, span))
                except InputError as error:
                    aligned = self._left_out(number)
                    if aligned.skipped:
                        self._note_failure(number, error)
                self.aligned[number] = aligned

    def align_unbound(self) -> None:
        if not (numbers := [n for n in range(len(self.passages)) if n not in self.aligned]):
            return
        failure = None
        try:
            self.between = self._align(numbers, (0.0, self.seconds), ())
            self.aligned |= zip(numbers, self._split(self.between, numbers), strict=True)
        except InputError as error:  # as when people talk at once throughout
            failure = error
            self.aligned |= {number: self._left_out(number) for number in numbers}
        hinted = [number for number in numbers if self.passages[number].part]
        shift = self._shift(hinted)
        cues = [list(cue) for _, cue in groupby(hinted, self._cue_key)]
        by_first = {cue[0]: cue for cue in cues}
        for track in self._tracks(list(by_first)):
            options = [
                list(self._placings(by_first[n], track, i, shift)) for i, n in enumerate(track)
            ]
            for first, parts in zip(track, _best_in_order(options), strict=True):
                self.aligned |= zip(by_first[first], parts, strict=True)
        for number in numbers:
            if failure and self.aligned[number].skipped and not self.aligned[number].words:
                self._note_failure(number, failure)

    def _cue_key(self, number: int) -> object:
        return self.passages[number].part, self.passages[number].tier

    def _shift(self, numbers: list[int]) -> float:
        """How much later than their hints the passages mostly are."""
        offsets = []
        for number in numbers:
            if (words := self.aligned[number].words) and (part := self.passages[number].part):
                end = self.seconds if part.end is None else part.end
                offsets.append((words[0].start + words[-1].end - part.start - end) / 2)
        return median(offsets) if len(offsets) >= _FEWEST_HINTS else 0.0

    def _placings(
        self, cue: list[int], track: list[int], place: int, shift: float
    ) -> Iterator[_Placing]:
        """Where the whole text put the cue, and if that is in doubt, where its hint does."""
        parts = [self.aligned[number] for number in cue]
        placing = _Placing.of(parts)
        shifts = [0.0, shift] if abs(shift) > _SLACK else [0.0]
        start, end = self._span(cue[0], shifts[-1])
        is_near = start - _SLACK <= placing.start and placing.end <= end + _SLACK
        is_whole = not any(part.skipped or part.misfits or part.untranscribed for part in parts)
        is_spoken_over = self._is_spoken_over(cue)  # which one text in order cannot show
        yield placing if is_spoken_over else _Placing.of(parts, _BONUS)
        if is_near and is_whole and not is_spoken_over:
            return
        trials = {self._span(cue[0], s, m): (s, m) for s in shifts for m in _MARGINS[::-1]}
        for span, (moved, margin) in trials.items():
            with suppress(InputError):  # the hint is too short, or past the end
                aligned = self._align(cue, span, self._context(track, place, span, moved))
                rival = _Placing.of(self._split(aligned, cue))
                # The same words may be said twice, and then only the hint tells which is meant.
                is_elsewhere = not is_near and not (is_whole and rival.meets(placing))
                # Speech under another voice scores badly, so cutting it off seems to fit better.
                is_fuller = is_spoken_over and not margin and rival.covers(placing)
                yield _Placing.of(rival.parts, 2 * _BONUS) if is_elsewhere or is_fuller else rival

    def _is_spoken_over(self, cue: list[int]) -> bool:
        start, end = self._span(cue[0])
        others = (n for n in (cue[0] - 1, cue[-1] + 1) if 0 <= n < len(self.passages))
        spans = (
            self._span(number)
            for number in others
            if self.passages[number].part and self._voice(number) != self._voice(cue[0])
        )
        return any(min(end, b) - max(start, a) > _OVERLAP for a, b in spans)


class _Path(NamedTuple):
    end: float  # of its last word
    cost: float
    parts: list[AlignedText]  # of its last cue
    before: "_Path | None"


def _best_in_order(options: list[list[_Placing]]) -> list[list[AlignedText]]:
    """One placing of each cue, with the best total fit of those that keep the cues in order."""
    paths = [_Path(-math.inf, 0.0, [], None)]
    for placings in options:
        longer = [
            _Path(max(path.end, placing.end), path.cost - placing.fit, placing.parts, path)
            for placing in placings
            for path in paths
            if path.end <= placing.room
        ]
        paths = []
        for path in sorted(longer, key=lambda path: (path.end, path.cost)):
            if not paths or path.cost < paths[-1].cost:  # to end later, it must fit better
                paths.append(path)
    path, chosen = paths[-1], []
    while path.before:
        chosen.append([within(part, path.before.end, math.inf) for part in path.parts])
        path = path.before
    return chosen[::-1]
