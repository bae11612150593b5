"""Recordings whose boundaries people have placed, matched with a model's alignment of them."""

import logging
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.boundaries.memberships import REACH
from fuzzyasr.alignment.boundaries.stretch import NO_PHONE, Stretch, stretches
from fuzzyasr.alignment.pronouncer import Pronouncer
from fuzzyasr.alignment.text_alignment import TextAlignment
from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.corpora.forms.paths import files_below
from fuzzyasr.data.io.compression import one_copy_each, stem_of, suffix_of
from fuzzyasr.data.io.excerpts import DecodedAudio, Excerpt
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.times import Timed, Times, read_times
from fuzzyasr.data.phone_sets import is_speech
from fuzzyasr.features.pieces import repeatable_pieces
from fuzzyasr.metrics.timing import folded, matched
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.search.transcript import AlignedText
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError, listing, require

log = logging.getLogger(__name__)

_SUFFIXES = (".textgrid", ".eaf", ".phn")  # of two files, the earlier is taken
_MARGIN = 0.5  # seconds around a run of labelled words; the rest may not have been corrected
_LEAST_PAUSE = 0.05
_LONGEST_PAUSE = 2 * _MARGIN


class LabelledRecording(NamedTuple):
    audio: Path
    times: Times
    labels: Path


class Example(NamedTuple):
    """A stretch, with both ends of each of its phones that people have labelled alike."""

    stretch: Stretch
    boundary: Array  # places among the stretch's boundaries, which may come twice
    time: Array  # where people put each, on the stretch's clock


def labelled_recordings(folder: Path) -> list[LabelledRecording]:
    """Each file of words and phones below `folder`, with the audio of its name beside it."""
    require(folder.is_dir(), f"{folder}: no such folder")
    files = one_copy_each(sorted(files_below(folder)))
    audio = {path.with_suffix(""): path for path in files if path.suffix.lower() in AUDIO}
    labels = {
        stem_of(path): path
        for suffix in reversed(_SUFFIXES)
        for path in files
        if suffix_of(path) == suffix
    }
    require(bool(labels), f"{folder}: has no TextGrid, ELAN or .phn file")
    silent = [str(path) for stem, path in labels.items() if stem not in audio]
    require(not silent, f"{listing(silent, 3)}: no audio file of that name is beside it")
    recordings = [LabelledRecording(audio[s], read_times(labels[s]), labels[s]) for s in labels]
    for _, times, path in recordings:
        require(all(times), f'{path}: needs both a tier "words" and a tier "phones"')
    return recordings


def examples_of(
    assembly: Assembly, recordings: Iterable[LabelledRecording], lexicon: Lexicon | None = None
) -> Iterator[Example]:
    """Align each run of one speaker's words, past any speech around them that has no labels."""
    pronouncer = Pronouncer(assembly.lexicon, assembly.system.model.units, assembly.g2p)
    for path, times, labels in recordings:
        audio = DecodedAudio(path)
        try:
            for words in _runs(times.words):
                start, end = max(words[0].start - _MARGIN, 0.0), words[-1].end + _MARGIN
                phones = [
                    phone._replace(start=phone.start - start, end=phone.end - start)
                    for phone in times.phones
                    if phone.speaker == words[0].speaker
                    and words[0].start <= (phone.start + phone.end) / 2 <= words[-1].end
                ]
                excerpt = Excerpt(audio, (start, end))
                pieces = repeatable_pieces(excerpt, None, assembly.front_end, assembly.device)
                try:
                    tokens = [token for word in words for token in word.label.split()]
                    script = pronouncer.script(tokens, lexicon, as_written=True)
                    alignment = TextAlignment(assembly, pieces, script, skip_errors=True)
                except InputError as error:
                    log.warning("%s: leaving out %.1f to %.1f s: %s", labels, start, end, error)
                    continue
                aligned = alignment.transcript()
                parts = stretches(aligned, alignment.viewed(), assembly.frame_seconds)
                yield from _examples(parts, _partners(aligned, phones))
        finally:
            audio.close()


def _runs(words: Iterable[Timed]) -> Iterator[list[Timed]]:
    spoken = sorted((word for word in words if is_speech(word.label)), key=lambda w: w.speaker)
    for _, of_speaker in groupby(spoken, lambda word: word.speaker):
        run: list[Timed] = []
        for word in of_speaker:
            if run and word.start - run[-1].end > _LONGEST_PAUSE:
                yield run
                run = []
            run.append(word)
        yield run


class _End(NamedTuple):
    time: float
    faces_gap: bool  # which may be a pause, or speech that has no labels


def _partners(aligned: AlignedText, labelled: list[Timed]) -> dict[int, tuple[_End, _End]]:
    """People's start and end for each of the alignment's phones that has them, by its number."""
    phones = (phone for word in aligned.words for phone in word.phones)
    numbered = [(phone.text, number, number) for number, phone in enumerate(phones)]
    ours, theirs = folded(numbered), folded(labelled)
    gaps = [True, *(b.start - a.end >= _LEAST_PAUSE for a, b in pairwise(theirs)), True]
    pairs = matched(*([(phone.label.casefold(),) for phone in side] for side in (theirs, ours)))
    return {
        int(ours[j].start): (_End(theirs[i].start, gaps[i]), _End(theirs[i].end, gaps[i + 1]))
        for i, j in pairs
    }


def _examples(
    parts: Iterable[Stretch], partners: dict[int, tuple[_End, _End]]
) -> Iterator[Example]:
    for stretch in parts:
        ends = [
            (place + side, end.time)
            for place, number in enumerate(stretch.phone.tolist())
            for side, end in enumerate(partners.get(number, ()))
            if _can_teach(stretch, place + side, end)
        ]
        if ends:
            yield Example(stretch, *map(np.array, zip(*ends, strict=True)))


def _can_teach(stretch: Stretch, boundary: int, end: _End) -> bool:
    """Whether the boundary can reach people's, and any gap in their labels there is a pause."""
    time = stretch.piece.start + stretch.edges[boundary] * stretch.frame_seconds
    reach = REACH * stretch.frame_seconds
    if abs(end.time - time) > reach:
        return False
    has_pause = NO_PHONE in stretch.phone[max(boundary - 1, 0) : boundary + 1]
    has_other_speech = any(a - reach < time < b + reach for a, b in stretch.untranscribed)
    return not end.faces_gap or (has_pause and not has_other_speech)
