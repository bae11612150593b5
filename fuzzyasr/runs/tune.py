"""Runs that choose settings on dev for a checkpoint, and then score one split once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.assessment import Assessment, assess
from fuzzyasr.evaluation.sweep import TABLE
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.output import Outcome, Output, speech_facts
from fuzzyasr.runs.summary import summarise
from fuzzyasr.tuning import table_rows, tables
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.tuning.operator_search import search_operators


@dataclass(frozen=True)
class _OnDev:
    recognizer: Recognizer
    corpus: Corpus
    dev: Recordings
    scored: Recordings
    trials: int
    seed: int
    output: Output

    @property
    def facts(self) -> dict[str, str]:
        return speech_facts([(self.corpus, self.dev), (self.corpus, self.scored)])


@dataclass(frozen=True)
class TuningRun(_OnDev):
    """Tunes the operators and the weights, and gives the product as many trials."""

    choices: Mapping[str, OperatorChoice]

    def run(self) -> Outcome:
        with self.output.opened(f"tune-{self.corpus.name}", self.facts) as (folder, tracker):
            tuned, plots = search_operators(
                self.recognizer,
                self.dev,
                dict(self.choices),
                self.trials,
                self.seed,
                folder,
                tracker,
            )
            tuned.system.warn_of_lapses(["confidence", "grader"])
            tuned.save(folder / "model.ckpt")
            assessment = assess(tuned, tuned.systems, self.corpus, self.scored)
            assessment.plots |= plots
            metrics = assessment.write(folder, tracker)
            tracker.checkpoint(folder / "model.ckpt")
            summarise(metrics, folder, tracker)
        assert tuned.system.dev_wer is not None
        return Outcome(folder, metrics, tuned.system.dev_wer)


@dataclass(frozen=True)
class TableRun(_OnDev):
    """Tunes and times each of a family of search methods."""

    table: str
    tolerance: float
    budget: float

    def run(self) -> Outcome:
        recognizer, dev, scored = self.recognizer, self.dev, self.scored
        with self.output.opened(f"table-{self.table}", self.facts) as (folder, tracker):
            if methods := table_rows.TABLES.get(self.table):
                rows = tables.economical_rows(recognizer, methods, dev, self.tolerance, self.budget)
            else:
                rows = tables.anti_phoneme_rows(recognizer, dev, self.trials, self.seed, tracker)
            results = tables.measure(rows, scored)
            systems = {key: row.recognizer.system for key, row in rows.items() if row.recognizer}
            settings = {key: row.settings if row.recognizer else None for key, row in rows.items()}
            assessment = Assessment(self.corpus, scored.name, scored.cache, systems, results)
            if self.table == "passes":
                assessment.plots = tables.dendrograms(recognizer)
            title = f"{assessment.title}, system {recognizer.chosen}"
            assessment.tables = {title: tables.table_text(rows, results)}
            work = {key: row.dev_hypotheses for key, row in rows.items() if row.dev_hypotheses}
            metrics = assessment.write(folder, tracker, rows=settings, dev_hypotheses=work)
        print(f"\n{(folder / TABLE).read_text('utf-8')}\n{folder / TABLE}")
        return Outcome(folder, metrics, math.nan)
