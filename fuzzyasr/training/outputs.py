"""Scores a recogniser's systems on a split, and writes the run folder's results."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.plots import generator_figure
from fuzzyasr.evaluation.report import report
from fuzzyasr.evaluation.scores import Results
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.files import write_text
from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.recognizer import Recognizer, System
from fuzzyasr.training.decoding import score
from fuzzyasr.training.tracking import Tracker

SYNTHETIC = "The demo corpus is synthetic, so these figures say nothing about real speech."


def assess(
    recognizer: Recognizer,
    names: Iterable[str],
    corpus: Corpus,
    split: Recordings,
    folder: Path,
    tracker: Tracker,
    by_speaker: bool = True,
) -> dict[str, Any]:
    """Score the chosen system and the others in `names`. Returns the content of metrics.json."""
    systems = {name: recognizer.systems[name] for name in (recognizer.chosen, *names)}
    results = {name: score(recognizer.using(name), split, by_speaker) for name in systems}
    return publish(results, systems, corpus, split.name, folder, tracker)


def publish(
    results: Mapping[str, Results],
    systems: Mapping[str, System],
    corpus: Corpus,
    split: str,
    folder: Path,
    tracker: Tracker,
) -> dict[str, Any]:
    """The first of `results` is the headline."""
    headline, chosen = next(iter(results.items()))
    metrics = chosen.metrics() | {
        "data": corpus.name,
        "split": split,
        "synthetic": corpus.synthetic,
        "system": headline,
        "systems": {
            name: results[name].metrics()
            | {"dev_wer": system.dev_wer, "g1": repr(system.g1), "g2": repr(system.g2)}
            | asdict(system.weights)
            for name, system in systems.items()
        },
        "speakers": {name: own.counts.wer for name, own in chosen.by_speaker().items()},
    }
    figures = {
        name: generator_figure(system.g1)
        for name, system in systems.items()
        if isinstance(system.g1, PiecewiseLinear)
    }
    page = report(
        f"{corpus.name}, {split}",
        SYNTHETIC if corpus.synthetic else "",
        results,
        {f"g1 of the system “{name}”": figure for name, figure in figures.items()},
    )
    chosen.write_transcripts(folder)
    write_text(folder / "report.html", page)
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
    for name, figure in figures.items():
        tracker.figure(f"g1_{name}", figure)
    tracker.results(metrics, chosen)
    return metrics
