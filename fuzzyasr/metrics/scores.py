"""The hypotheses for a decoded split, and their metrics."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rapidfuzz.distance import Levenshtein

from fuzzyasr.data.alternatives import markup_in, written
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.trn import distinct, read_trn, trn_id, write_trn
from fuzzyasr.metrics.edits import Counts, Pair, align_words
from fuzzyasr.metrics.reference_alignment import COSTS, EditCosts, WordAlignment, align_reference
from fuzzyasr.metrics.significance import Comparison, compare, wer_interval
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.word_alignment import right_entries

if TYPE_CHECKING:  # the search imports torch, which scoring a file does not need
    from fuzzyasr.search import paths


@dataclass(frozen=True)
class Scored:
    utterance: Utterance
    hypothesis: Sequence[str]
    complete: bool = True  # whether a path reached the end of the audio
    path: "paths.Path | None" = None
    phones: Counts | None = None  # if every word of the reference has a pronunciation
    costs: EditCosts = COSTS["sclite"]  # of aligning with the utterance's `reference`

    @cached_property
    def alignment(self) -> WordAlignment:
        """An entry of the lexicon that is a phrase counts as its words."""
        heard = _words(self.hypothesis)
        if self.utterance.reference is None:
            return WordAlignment(align_words(_words(self.utterance.words), heard))
        return align_reference(self.utterance.reference, heard, self.costs)

    @property
    def pairs(self) -> list[Pair]:
        return self.alignment.pairs

    @property
    def said(self) -> list[str]:
        """The reference's words, in the reading that is nearest to the hypothesis."""
        return [word for word, _ in self.pairs if word is not None]

    @cached_property
    def counts(self) -> Counts:
        counts = Counts.of(self.pairs)
        return counts._replace(correct=counts.correct + self.alignment.omitted)

    @cached_property
    def characters(self) -> tuple[int, int]:
        """The edit distance in characters, spaces among them, and the reference's length."""
        said, heard = (
            unicodedata.normalize("NFC", " ".join(side).casefold())
            for side in (self.said, self.hypothesis)
        )
        return Levenshtein.distance(said, heard), len(said)

    @property
    def right(self) -> list[bool]:
        """For each entry of the hypothesis: whether all of it is correct."""
        return right_entries(self.said, [entry.split(" ") for entry in self.hypothesis])


def _words(entries: Sequence[str]) -> list[str]:
    return [word for entry in entries for word in entry.split(" ")]


@dataclass(frozen=True)
class Results:
    rows: list[Scored]
    search_seconds: float
    scoring_seconds: float = 0.0  # from features to the costs that the search takes

    @cached_property
    def counts(self) -> Counts:
        return Counts.total(row.counts for row in self.rows)

    @property
    def cer(self) -> float:
        """The character error rate, in percent."""
        errors, length = (sum(row.characters[place] for row in self.rows) for place in (0, 1))
        return 100 * errors / max(length, 1)

    @property
    def hypotheses(self) -> int:
        return sum(row.path.scored for row in self.rows if row.path)

    @classmethod
    def pooled(cls, parts: Sequence["Results"]) -> "Results":
        rows = sorted(
            (row for part in parts for row in part.rows), key=lambda row: row.utterance.id
        )
        searching = sum(part.search_seconds for part in parts)
        return cls(rows, searching, sum(part.scoring_seconds for part in parts))

    @classmethod
    def read(cls, path: Path) -> "Results":
        """From a run's folder, or a file of hypotheses with ref.trn beside it."""
        hypotheses = path / "hyp.trn" if path.is_dir() else path
        recognised, references = read_trn(hypotheses), read_trn(hypotheses.with_name("ref.trn"))
        require(bool(references), f"{hypotheses.with_name('ref.trn')}: has no utterances")
        odd = sorted(recognised.keys() ^ references.keys())
        require(not odd, f"{hypotheses}: only one of it and ref.trn has {listing(odd, 3)}")
        utterances = [
            Utterance(name, path, words, name.split("-")[0], reference=markup_in(words))
            for name, words in sorted(references.items())
        ]
        return cls([Scored(utterance, recognised[utterance.id]) for utterance in utterances], 0.0)

    def against(self, baseline: "Results") -> Comparison:
        return compare([row.counts for row in baseline.rows], [row.counts for row in self.rows])

    def worst(self) -> list[Scored]:
        """The utterances with errors, those with most first."""
        return sorted((r for r in self.rows if r.counts.errors), key=lambda r: -r.counts.errors)

    def by_speaker(self) -> dict[str, "Results"]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.utterance.speaker or "unknown"].append(row)
        return {name: Results(groups[name], 0.0) for name in sorted(groups)}

    def metrics(self) -> dict[str, Any]:
        counts, phones = self.counts, [row.phones for row in self.rows if row.phones]
        return {
            "wer": counts.wer,
            "wer_interval": wer_interval([row.counts for row in self.rows]),
            "accuracy": counts.accuracy,
            "correctness": counts.correctness,
            "cer": self.cer,
            "per": Counts.total(phones).wer if phones else None,
            "per_interval": wer_interval(phones) if phones else None,
            "per_utterances": len(phones),
            "search_seconds": self.search_seconds,
            "scoring_seconds": self.scoring_seconds,
            "hypotheses": self.hypotheses,
            "utterances": len(self.rows),
            "incomplete": sum(not row.complete for row in self.rows),
            "words": counts.words,
            **counts._asdict(),
        }

    def write_transcripts(self, folder: Path, hypotheses: str = "hyp.trn") -> None:
        names = distinct([trn_id(row.utterance.speaker, row.utterance.id) for row in self.rows])
        said = ([*map(written, r.utterance.reference or r.utterance.words)] for r in self.rows)
        write_trn(folder / "ref.trn", zip(names, said, strict=True))
        write_trn(folder / hypotheses, zip(names, (r.hypothesis for r in self.rows), strict=True))
