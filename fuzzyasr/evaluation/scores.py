"""A decoded split, and its figures."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.trn import trn_id, write_trn
from fuzzyasr.evaluation.edits import Counts, Pair, align_words

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Scored:
    utterance: Utterance
    hypothesis: Sequence[str]
    complete: bool = True  # whether a path reached the end of the audio

    @cached_property
    def pairs(self) -> list[Pair]:
        return align_words(self.utterance.words, self.hypothesis)

    @cached_property
    def counts(self) -> Counts:
        return Counts.of(self.pairs)


@dataclass(frozen=True)
class Results:
    rows: list[Scored]
    search_seconds: float

    @cached_property
    def counts(self) -> Counts:
        return Counts.total(row.counts for row in self.rows)

    @classmethod
    def pooled(cls, parts: Sequence["Results"]) -> "Results":
        rows = sorted(
            (row for part in parts for row in part.rows), key=lambda row: row.utterance.id
        )
        return cls(rows, sum(part.search_seconds for part in parts))

    def by_speaker(self) -> dict[str, "Results"]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.utterance.speaker or "unknown"].append(row)
        return {name: Results(groups[name], 0.0) for name in sorted(groups)}

    def metrics(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "wer": counts.wer,
            "wer_interval": wer_interval([row.counts for row in self.rows]),
            "accuracy": counts.accuracy,
            "correctness": counts.correctness,
            "search_seconds": self.search_seconds,
            "utterances": len(self.rows),
            "incomplete": sum(not row.complete for row in self.rows),
            "words": counts.words,
            **counts._asdict(),
        }

    def write_transcripts(self, folder: Path) -> None:
        names = [trn_id(row.utterance.speaker, row.utterance.id) for row in self.rows]
        write_trn(
            folder / "ref.trn", zip(names, (r.utterance.words for r in self.rows), strict=True)
        )
        write_trn(folder / "hyp.trn", zip(names, (r.hypothesis for r in self.rows), strict=True))


def wer_interval(counts: Sequence[Counts]) -> list[float]:
    """The 95% percentile bootstrap interval, resampling utterances."""
    kinds, sizes = np.unique([(c.errors, c.words) for c in counts], axis=0, return_counts=True)
    draws = np.random.default_rng(0).multinomial(len(counts), sizes / len(counts), _RESAMPLES)
    errors, words = (draws @ kinds).T
    return np.percentile(100 * errors / words.clip(1), [2.5, 97.5]).tolist()
