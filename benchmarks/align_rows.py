"""Runs aligners on the same speech, keeps the slow ones' results, and prints their errors."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fuzzyasr.data.io.times import LEVELS, Timed, Times
from fuzzyasr.evaluation.timing_report import timing_report
from fuzzyasr.metrics.timing_scores import timing_scores
from fuzzyasr.utils.errors import InputError, listing
from fuzzyasr.utils.files import file_digest, write_text

if TYPE_CHECKING:
    from fuzzyasr import Recognizer
    from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord


class Spoken(NamedTuple):
    name: str
    speaker: str
    audio: Path
    words: Sequence[str]

    @property
    def key(self) -> str:
        return f"{self.speaker}/{self.name}"


Alignments = dict[str, Times]  # by `Spoken.key`; an aligner leaves out what it fails on
Align = Callable[[Sequence[Spoken]], Alignments]


class Row(NamedTuple):
    name: str
    align: Align
    warm_up: bool = False  # whether to align one recording before the clock starts
    version: str | None = None  # if given, the result is kept until this or the speech changes


class Result(NamedTuple):
    alignments: Alignments
    cpu_seconds: float
    was_kept: bool = False


def run(row: Row, speech: Sequence[Spoken], folder: Path, fresh: bool = False) -> Result:
    heard = [(spoken.key, file_digest(spoken.audio), *spoken.words) for spoken in speech]
    digest = hashlib.sha256(repr((row.name, row.version, heard)).encode()).hexdigest()
    kept = folder / f"{digest[:16]}.json"
    if row.version and kept.exists() and not fresh:
        recordings, seconds = json.loads(kept.read_text("utf-8"))
        alignments = {
            key: Times(*([Timed(*label) for label in labels] for labels in times))
            for key, times in recordings.items()
        }
        return Result(alignments, seconds, was_kept=True)
    if row.warm_up:
        row.align(speech[:1])
    began = sum(os.times()[:4])  # of this process and its children
    alignments = row.align(speech)
    seconds = sum(os.times()[:4]) - began
    if row.version:
        write_text(kept, json.dumps([alignments, seconds]))
    return Result(alignments, seconds)


def times_of(aligned: "AlignedText") -> Times:
    def timed(x: "AlignedWord | AlignedPhone") -> Timed:
        return Timed(x.text, x.start, x.end, x.start_spread, x.end_spread)

    phones = [timed(phone) for word in aligned.words for phone in word.phones]
    return Times([timed(word) for word in aligned.words], phones)


def aligning_with(recognizer: "Recognizer") -> Align:
    def align(speech: Sequence[Spoken]) -> Alignments:
        alignments = {}
        for spoken in speech:
            try:
                alignments[spoken.key] = times_of(recognizer.align(spoken.audio, spoken.words))
            except InputError as error:
                print(error)
        return alignments

    return align


def print_errors(
    title: str, reference: Alignments, results: Mapping[str, Alignments], classes: bool = False
) -> None:
    """Speakers are resampled, and each row is tested against the first."""
    print(f"## {title}\n")
    for name, alignments in results.items():
        if failed := [key for key in reference if key not in alignments]:
            print(f"{name} failed on {len(failed)}: {listing(failed, 3)}\n")
    for level in LEVELS:
        if scores := timing_scores(reference, results, level, "speaker"):
            print(timing_report(level, scores, "speaker", classes), flush=True)
