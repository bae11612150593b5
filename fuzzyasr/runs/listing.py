"""Runs that align a split to its transcripts, and list what they find."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fuzzyasr.alignment.text_fit import ToleranceSettings
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.tables import write_csv
from fuzzyasr.evaluation.assessment import SYNTHETIC
from fuzzyasr.evaluation.audit import Audit, audit
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.pronunciation import Said, agreement, said_in
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.knowledge.pronunciation import PhoneEvidence
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.output import Outcome, Output, speech_facts
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.files import write_text

_LEAST_DOUBT = 0.25  # of a word that is listed
_SHOWN = 10


@dataclass(frozen=True)
class _Listing:
    recognizer: Recognizer
    corpus: Corpus
    split: Recordings
    output: Output

    def run(self) -> Outcome:
        label = f"{self.output.job}-{self.corpus.name}-{self.split.name}"
        with self.output.opened(label, speech_facts([(self.corpus, self.split)])) as (folder, _):
            metrics = {"data": self.corpus.name, "split": self.split.name, **self._write(folder)}
            write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
        if self.corpus.synthetic:
            print(SYNTHETIC)
        for path in sorted(folder.glob("*.csv")):
            print(f"  {path.stem:<12}{path}")
        return Outcome(folder, metrics, math.nan)

    def _write(self, folder: Path) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class AuditRun(_Listing):
    """Lists the utterances and the words whose transcripts are probably wrong, the worst first."""

    settings: ToleranceSettings

    def _write(self, folder: Path) -> dict[str, Any]:
        audits = sorted(audit(self.recognizer, self.split, self.settings), key=lambda a: -a.doubt)
        rows = [[a.doubt, a.utterance.id, str(a.utterance.path), _marked(a)] for a in audits]
        write_csv(folder / "utterances.csv", ["doubt", "id", "path", "text"], rows)
        words = sorted((row for a in audits for row in _word_rows(a)), key=lambda row: -row[0])
        head = ["doubt", "kind", "word", "position", "id", "path", "start", "end"]
        write_csv(folder / "words.csv", head, words)
        worst = [[f"{a.doubt:.2f}", a.utterance.id, _marked(a)[:70]] for a in audits[:_SHOWN]]
        print(f"\n{markdown_table(['Doubt', 'Utterance', 'Text, with [doubtful] words'], worst)}")
        total = sum(len(a.utterance.words) for a in audits)
        return {"utterances": len(audits), "words": total, "listed": len(words)}


def _word_rows(audit: Audit) -> Iterator[list[Any]]:
    u = audit.utterance
    offset = u.part.start if u.part else 0.0
    for doubt, kind, position, start, end in audit.suspects:
        if doubt >= _LEAST_DOUBT:
            word = "" if kind == "untranscribed" else u.words[position]
            yield [doubt, kind, word, position + 1, u.id, str(u.path), offset + start, offset + end]


def _marked(audit: Audit) -> str:
    tokens = [
        (s.position, s.kind != "untranscribed", s.doubt >= 0.5)
        for s in audit.suspects
        if s.kind != "untranscribed" or s.doubt >= 0.5
    ]
    texts = (
        (audit.utterance.words[position] if is_word else "...", doubtful)
        for position, is_word, doubtful in sorted(tokens)
    )
    return " ".join(f"[{text}]" if doubtful else text for text, doubtful in texts)


@dataclass(frozen=True)
class GradingRun(_Listing):
    """Scores the pronunciation of every phone, and compares that with any scores by people."""

    def _write(self, folder: Path) -> dict[str, Any]:
        grader = self.recognizer.system.grader
        said = said_in(self.recognizer, self.split, grader.sources if grader else ())
        evidence = PhoneEvidence.joined([item.evidence for item in said])
        scores = {"goodness": evidence.goodness()}
        scores |= {"grader": grader.scores(evidence)} if grader else {}
        head = ["id", "speaker", "position", "word", "phone", "score", "rating"]
        write_csv(folder / "phones.csv", head, self._rows(said, [*scores.values()][-1]))
        agreements = {name: agreement(said, values) for name, values in scores.items()}
        print(f"\n{self.corpus.name}, {self.split.name}: {len(evidence.phone)} phones")
        for name, found in agreements.items():
            if found:
                low, high = found["correlation_interval"]
                print(
                    f"  {name:<12}correlation {found['correlation']:.3f} ({low:.3f} to {high:.3f})"
                )
        return {"utterances": len(said), "phones": len(evidence.phone), **agreements}

    def _rows(self, said: Sequence[Said], scores: Array) -> Iterator[list[Any]]:
        names, values = self.recognizer.system.model.units.phones, iter(scores.tolist())
        for item in said:
            u = item.utterance
            for word, phone, rating in zip(
                item.evidence.word, item.evidence.phone, item.ratings, strict=True
            ):
                given = "" if np.isnan(rating) else float(rating)
                yield [
                    u.id,
                    u.speaker,
                    word + 1,
                    u.words[word],
                    names[phone - 1],
                    next(values),
                    given,
                ]
