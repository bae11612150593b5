"""Scores a recogniser's systems on a split, and writes the run folder's results."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.evaluation.confidence import Heard, heard_in
from fuzzyasr.evaluation.decoding import score
from fuzzyasr.evaluation.language import language_line, language_metrics
from fuzzyasr.evaluation.plots.confidence import confidence_figure
from fuzzyasr.evaluation.plots.recognition import generator_figure, utterance_figure
from fuzzyasr.evaluation.plots.search import dendrogram_figure
from fuzzyasr.evaluation.report import report
from fuzzyasr.evaluation.sweep import TABLE
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.noise import BabbleNoise
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.metrics.calibration import Calibration
from fuzzyasr.metrics.scores import Results
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils import processes
from fuzzyasr.utils.files import write_text

SYNTHETIC = "The demo corpus is synthetic, so these figures say nothing about real speech."
_WORST = 5


@dataclass
class Assessment:
    """The first of `results` is the headline."""

    corpus: Corpus
    split: str
    cache: FeatureCache  # for the audio as it was heard
    systems: Mapping[str, System]
    results: Mapping[str, Results]
    parts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # their metrics on dev
    plots: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, str] = field(default_factory=dict)  # Markdown, by title
    pictures: dict[str, Figure] = field(default_factory=dict)  # of the worst utterances, by id
    language: Mapping[str, float | None] = field(default_factory=dict)  # perplexity and OOV rate
    confidence: Mapping[str, float] | None = None  # how good they are, if they are calibrated
    has_dev_wers: bool = True  # false if the systems' dev WERs are of another corpus

    @property
    def snr_db(self) -> float | None:
        return self.cache.noise.snr_db if self.cache.noise else None

    @property
    def title(self) -> str:
        noise = "" if self.snr_db is None else f", {self.snr_db:g} dB SNR"
        kind = ", babble" * isinstance(self.cache.noise, BabbleNoise) + ", room" * bool(
            self.cache.room
        )
        return f"{self.corpus.name}, {self.split}{kind}{noise}"

    def metrics(self) -> dict[str, Any]:
        headline, chosen = next(iter(self.results.items()))
        systems = {
            name: self.results[name].metrics()
            | {"dev_wer": system.dev_wer if self.has_dev_wers else None}
            | {"g1": repr(system.g1), "g2": repr(system.g2)}
            | asdict(system.weights)
            for name, system in self.systems.items()
        }
        for name in systems.keys() - {BASELINE} if BASELINE in systems else ():
            against = self.results[name].against(self.results[BASELINE])
            systems[name]["against_product"] = against._asdict()
        return chosen.metrics() | {
            "data": self.corpus.name,
            "split": self.split,
            "snr_db": self.snr_db,
            "synthetic": self.corpus.synthetic,
            **self.language,
            **({"confidence": self.confidence} if self.confidence else {}),
            "system": headline,
            "systems": systems,
            "parts": dict(self.parts),
            "speakers": {name: part.counts.wer for name, part in chosen.by_speaker().items()},
        }

    def write(self, folder: Path, tracker: Tracker | None, **more: Any) -> dict[str, Any]:
        """Returns the content of metrics.json, which also gets `more`."""
        return processes.from_first(lambda: self._write(folder, tracker, self.metrics() | more))

    def _write(
        self, folder: Path, tracker: Tracker | None, metrics: dict[str, Any]
    ) -> dict[str, Any]:
        chosen = next(iter(self.results.values()))
        plots = self.plots | {
            f"{slot} of {name}": generator_figure(operator)
            for name, system in self.systems.items()
            for slot, operator in (("g1", system.g1), ("g2", system.g2))
            if isinstance(operator, PiecewiseLinear)
        }
        note = SYNTHETIC if self.corpus.synthetic else ""
        about = " ".join(filter(None, [language_line(metrics), note]))
        content = self.title, about, metrics["systems"], chosen, plots, self.pictures, self.tables
        clips = tracker.clips if tracker else 0
        page = report(*content, rivals=self.results, heard=self._heard, clips=clips)
        write_text(folder / "report.html", page)
        if self.tables:
            parts = [f"{title}\n\n{table}" for title, table in self.tables.items()]
            write_text(folder / TABLE, "\n".join([*parts, f"{note}\n"] if note else parts))
        chosen.write_transcripts(folder)
        for name, results in self.results.items() if len(self.results) > 1 else ():
            results.write_transcripts(folder, f"hyp.{name}.trn")
        write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
        if tracker:
            for name, figure in plots.items():
                tracker.figure(re.sub(r" of |[^\w.-]", "_", name), figure)
            tracker.results(metrics, chosen, self._heard)
        return metrics

    def _heard(self, utterance: Utterance) -> tuple[Tensor, int]:
        return self.cache.waveform(utterance.path, utterance.part)


def assess(
    recognizer: Recognizer,
    others: Iterable[str],
    corpus: Corpus,
    split: Recordings,
    by_speaker: bool = True,
) -> Assessment:
    """Score the chosen system, and those named in `others`."""
    systems = {name: recognizer.systems[name] for name in (recognizer.chosen, *others)}
    results = {name: score(recognizer.using(name), split, by_speaker) for name in systems}
    assessment = Assessment(
        corpus, split.name, split.cache, systems, results, recognizer.dev_metrics
    )
    assessment.language = language_metrics(recognizer, split)
    if confidence := recognizer.system.confidence:
        heard = Heard.joined(heard_in(recognizer, split, by_speaker))
        if 0 < heard.right.sum() < len(heard.right):
            calibration = Calibration(np.array(confidence(heard.evidence)), heard.right)
            assessment.confidence = calibration.metrics()
            assessment.plots["confidence"] = confidence_figure({recognizer.chosen: calibration})
    if recognizer.passes:
        assessment.plots["phone groups"] = dendrogram_figure(
            recognizer.passes, recognizer.space.units.phones
        )
    for row in results[recognizer.chosen].worst()[:_WORST]:
        index = split.utterances.index(row.utterance)
        features = split.features(index, by_speaker)
        if len(features) and row.path:
            paths = {"heard": row.path}
            if all(word in recognizer.lexicon for word in row.utterance.words):
                forced = recognizer.decoder.force(
                    recognizer.frame_costs([features]), row.utterance.words
                )
                paths = {"said": forced} | paths if forced.cost < math.inf else paths
            if outline := recognizer.front_end.outline:  # hidden states make no picture
                features = outline(*split.waveform(index))
            assessment.pictures[row.utterance.id] = utterance_figure(
                features, paths, outline or recognizer.front_end, recognizer.system.model.stride
            )
    return assessment
