"""What most needs a look after a corpus is aligned."""

import heapq
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.spellings import folded

_ROWS = 30  # of each ranking


class Findings(NamedTuple):
    """Of one recording. It is kept as JSON, so that a resumed run's summary is complete."""

    seconds: float
    score: float  # the mean of its words'
    misfits: Sequence[Sequence[float]]
    skipped: Sequence[str]
    untranscribed: Sequence[Sequence[float]]
    guessed: Sequence[Sequence[str]]  # each is a word and its phones
    weakest: Sequence[Sequence[Any]]  # score, time and token
    widest: Sequence[Sequence[Any]]  # spread, time, token and the boundary's name
    warnings: list[str]
    is_edited: bool = False

    @classmethod
    def of(cls, alignment: Alignment, warnings: list[str]) -> "Findings":
        whole = alignment.document.whole
        boundaries = {}
        for word in whole.words if alignment.has_spreads else ():
            for phone in word.phones:
                boundaries[phone.start] = phone.start_spread, word.token, f"start of {phone.text}"
                boundaries[phone.end] = phone.end_spread, word.token, f"end of {phone.text}"
        spreads = (
            (spread, time, token, name) for time, (spread, token, name) in boundaries.items()
        )
        return cls(
            whole.seconds,
            fmean(word.score for word in whole.words) if whole.words else 0.0,
            whole.misfits,
            [word for _, word in whole.skipped],
            whole.untranscribed,
            [(word, *phones) for word, phones in whole.guessed],
            heapq.nsmallest(_ROWS, ((word.score, word.start, word.token) for word in whole.words)),
            heapq.nlargest(_ROWS, (row for row in spreads if not math.isnan(row[0]))),
            list(warnings),
        )

    @property
    def unfitting_seconds(self) -> float:
        return sum(end - start for start, end in (*self.misfits, *self.untranscribed))


class Summary:
    """Its tables are the same in whatever order the recordings are added."""

    def __init__(self, failures: Iterable[str]) -> None:
        self.failures, self.new = list(failures), 0
        self.files: dict[str, Findings] = {}
        self.guessed = Counter[tuple[str, ...]]()
        self.weakest: list[tuple[Any, ...]] = []
        self.widest: list[tuple[Any, ...]] = []

    def add(self, audio: str, findings: Findings, is_new: bool) -> None:
        self.new += is_new
        # One entry in lower case serves "Word" and "word", so that one correction mends both.
        self.guessed.update({(folded(word), *phones) for word, *phones in findings.guessed})
        self.weakest = sorted([*self.weakest, *((*row, audio) for row in findings.weakest)])[:_ROWS]
        self.widest = sorted([*self.widest, *((*row, audio) for row in findings.widest)])[-_ROWS:]
        self.files[audio] = findings._replace(guessed=(), weakest=(), widest=())

    @property
    def guesses(self) -> list[tuple[str, ...]]:
        """Those of the most recordings first."""
        return sorted(self.guessed, key=lambda entry: (-self.guessed[entry], entry))

    @property
    def unfitting(self) -> list[str]:
        """The worst first."""
        files = (a for a, found in self.files.items() if found.unfitting_seconds or found.skipped)
        return sorted(files, key=lambda audio: (-self.files[audio].unfitting_seconds, audio))

    def lexicon(self) -> str:
        return "".join(f"{word}\t{' '.join(phones)}\n" for word, *phones in self.guesses)

    def brief(self) -> list[str]:
        minutes = sum(findings.seconds for findings in self.files.values()) / 60
        counts = f"{len(self.files)} recording(s) aligned, of {minutes:.1f} minutes"
        if earlier := len(self.files) - self.new:
            counts += f"; {earlier} of them by an earlier run"
        lines = [f"{counts}. {len(self.failures)} failure(s)."]
        if words := list(dict.fromkeys(word for word, *_ in self.guesses)):
            lines.append(f"{len(words)} word(s) have guessed pronunciations: {listing(words, 5)}")
        if files := self.unfitting:
            lines.append(f"{len(files)} text(s) do not fit their audio: {listing(files, 3)}")
        if edited := sorted(audio for audio, findings in self.files.items() if findings.is_edited):
            lines.append(f"{len(edited)} edited output(s) are kept, those of {listing(edited, 3)}")
        if warned := sum(bool(findings.warnings) for findings in self.files.values()):
            lines.append(f"{warned} recording(s) have warnings.")
        return lines

    def markdown(self) -> str:
        files = self.files
        lowest = heapq.nsmallest(_ROWS, files, lambda audio: (files[audio].score, audio))
        sections = [
            _table("Failures", "Cause", ([failure] for failure in sorted(self.failures))),
            _table(
                "Texts that do not fit",
                "Recording|Forced onto other sounds, s|Speech not in the text, s|Words left out",
                (
                    [a, _spans(f.misfits), _spans(f.untranscribed), listing(f.skipped, 20)]
                    for a, f in ((audio, files[audio]) for audio in self.unfitting)
                ),
            ),
            _table(
                "Guessed pronunciations",
                "Word|Phones|Recordings",
                ([entry[0], " ".join(entry[1:]), self.guessed[entry]] for entry in self.guesses),
            ),
            _table(
                "Recordings with the lowest scores",
                "Recording|Mean score",
                ([audio, f"{files[audio].score:.2f}"] for audio in lowest),
            ),
            _table(
                "Words with the lowest scores",
                "Recording|At, s|Word|Score",
                ([a, f"{time:.3f}", word, f"{score:.2f}"] for score, time, word, a in self.weakest),
            ),
            _table(
                "Boundaries with the largest spreads",
                "Recording|At, s|Word|Boundary|Spread, ms",
                (
                    [audio, f"{time:.3f}", word, boundary, f"{1000 * spread:.0f}"]
                    for spread, time, word, boundary, audio in reversed(self.widest)
                ),
            ),
            _table(
                "Warnings",
                "Recording|Warning",
                ([audio, warning] for audio in sorted(files) for warning in files[audio].warnings),
            ),
        ]
        return "\n\n".join(["# Alignment", *self.brief(), *filter(None, sections)]) + "\n"


def _spans(spans: Sequence[Sequence[float]]) -> str:
    return ", ".join(f"{start:.2f} to {end:.2f}" for start, end in spans)


def _table(title: str, head: str, rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        escaped = (re.sub(r"([|<])", r"\\\1", " ".join(str(cell).splitlines())) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    names, lines = head.split("|"), [line(row) for row in rows]
    heading = [f"## {title}", "", line(names), "|---" * len(names) + "|"]
    return "\n".join(heading + lines) if lines else ""
