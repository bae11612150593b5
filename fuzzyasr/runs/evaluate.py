"""An evaluation run: one system of a checkpoint, scored on one or more sets."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.assessment import Assessment, assess
from fuzzyasr.evaluation.knowledge_assessment import assess_knowledge
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.probing import probe
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.corpus_check import checked_split
from fuzzyasr.features.noise import BabbleNoise, Noise, Room
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.significance import wer_text
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.loggers import Trackers
from fuzzyasr.runs.output import Outcome, Output, speech_facts
from fuzzyasr.runs.summary import summarise
from fuzzyasr.utils import processes
from fuzzyasr.utils.files import write_text

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EvaluationRun:
    recognizer: Recognizer
    splits: Sequence[tuple[Corpus, str]]
    noises: Sequence[Noise | None]  # each split is scored in each; None is clean speech
    cache: Path
    speaker_means: bool
    probes: bool
    cohort: int | None  # the size of the cohorts that measure rejection; None: it is not measured
    output: Output
    babble: bool = False  # whether the split's other speakers take the place of each noise
    room: Room | None = None  # in which all sets are heard
    own_corpus: Corpus | None = None  # the one that the recogniser was tuned on, if it is scored

    def run(self) -> Outcome:
        """The first set's results are the run's own. With several, each gets a folder and a row."""
        sets = list(self._sets())
        label = f"eval-{sets[0][0].name}-{sets[0][1].name}"
        with self.output.opened(label, speech_facts(sets)) as (folder, tracker):
            assessments = [assess(self.recognizer, [], *pair, self.speaker_means) for pair in sets]
            for assessment in assessments:
                assessment.has_dev_wers = assessment.corpus is self.own_corpus
            more = self._diagnose(assessments[0], sets[0][1])
            if sets[1:]:
                more["sets"] = self._write_sets(assessments, folder, tracker)
                assessments[0].tables |= {"Test sets": _sets_table(more["sets"])}
            metrics = assessments[0].write(folder, tracker, **more)
            summarise(metrics, folder, tracker)
        return Outcome(folder, metrics, metrics["wer"] if metrics["split"] == "dev" else math.nan)

    def _write_sets(
        self, assessments: Sequence[Assessment], folder: Path, tracker: Tracker
    ) -> dict[str, Any]:
        """The metrics by folder. Only the run's own results go to its loggers."""
        unlogged, sets = Trackers([], tracker.clips), {}
        for assessment in assessments:
            name = assessment.title.replace(", ", "-").replace(" dB SNR", "dB")
            sets[name] = assessment.write(folder / name, unlogged)
            if not processes.rank():
                write_text(folder / name / "config.yaml", self.output.config_text)
        return sets

    def _sets(self) -> Iterator[tuple[Corpus, Recordings]]:
        for corpus, name in self.splits:
            if name == "dev" and self.recognizer.system.model.learnt_from_dev:
                log.warning(
                    "whole-word models are trained on dev too, so its WER is no test of them"
                )
            for noise in self.noises:
                yield corpus, self._recordings(corpus, name, noise)

    def _recordings(self, corpus: Corpus, name: str, noise: Noise | None) -> Recordings:
        # Babble can be made only when it is known which of the split's files can be read.
        first_noise = None if self.babble else noise
        front_end, device = self.recognizer.front_end, self.recognizer.device
        features = FeatureCache(self.cache, front_end, first_noise, self.room, device)
        features.fill(corpus.splits.get(name, []))
        lexicon, spells = self.recognizer.lexicon, bool(self.recognizer.spelling)
        utterances = checked_split(corpus, name, lexicon, features, spells)
        if noise and self.babble:
            features = replace(features, noise=BabbleNoise(noise.snr_db, utterances))
            features.fill(utterances)
        return Recordings(name, utterances, features)

    def _diagnose(self, assessment: Assessment, split: Recordings) -> dict[str, Any]:
        """The probes and rejection. Their plots and tables go into `assessment`."""
        recognizer, by_speaker, more = self.recognizer, self.speaker_means, dict[str, Any]()
        if self.probes:
            more["probes"], assessment.plots["probes"] = processes.from_first(
                lambda: probe(recognizer, split, by_speaker)
            )
        if (cohort := self.cohort) is not None:
            knowledge, results = (
                recognizer.required_knowledge,
                assessment.results[recognizer.chosen],
            )
            more["rejection"], assessment.tables, plots = processes.from_first(
                lambda: assess_knowledge(recognizer, knowledge, split, results, cohort, by_speaker)
            )
            assessment.plots |= plots
        return more


def _sets_table(sets: Mapping[str, Mapping[str, Any]]) -> str:
    rows = []
    for name, metrics in sets.items():
        wer = wer_text(metrics["wer"], metrics["wer_interval"])
        counts = (str(metrics[key]) for key in ("utterances", "words"))
        rows.append([name, wer, f"{metrics['cer']:.2f}", *counts])
    return markdown_table(["Set", "WER % (95% interval)", "CER %", "Utterances", "Words"], rows)
