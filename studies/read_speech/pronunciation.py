"""Pronunciation scores on speechocean762: what adapting, fitting and each source add."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer

from fuzzyasr.evaluation.pronunciation import Said, said_in
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.metrics.correlation import correlation, resampled_correlations
from fuzzyasr.training.fitting import quiet_lightning
from fuzzyasr.training.modules.grader import GraderModule
from fuzzyasr.training.settings.knowledge import PronunciationSettings
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.files import atomic, write_text
from fuzzyasr.utils.logs import show_log
from studies.read_speech import models
from studies.running import command

FOLDER = models.FOLDER / "pronunciation"
SEEDS = 3
# Each row: the acoustic model; and for a grader, its sources and whether its generators learn.
ROWS: dict[str, tuple[str, Sequence[str] | None, bool]] = {
    "goodness": ("quick", None, False),
    "grader": ("quick", (), False),
    "grader, generators": ("quick", (), True),
    "adapted goodness": ("adapted", None, False),
    "adapted grader": ("adapted", (), False),
    "generators": ("adapted", (), True),
    **{source: ("adapted", [source], False) for source in SOURCES},
    "all": ("adapted", SOURCES, True),
}
BASELINE = "adapted grader"


def adapted() -> Path:
    return command(
        "train",
        FOLDER / "adapted",
        f"ckpt={models.quick()}/model.ckpt",
        "experiment=speechocean762",
        "stages=[chain,segment,anti_phoneme,knowledge,pronunciation]",
        "segment.epochs=3",
        "anti_phoneme.epochs=2",
        "knowledge.cohort=5",
        "knowledge.plosives=null",
        "knowledge.broad_classes=null",
        "split=dev",
    )


def _said(name: str, run: Path) -> dict[str, list[Said]]:
    """By split. It is kept, since the rules take minutes."""
    if not (path := FOLDER / f"{name}.pt").exists():
        recognizer, splits = models.load(run), models.corpus("speechocean762").splits
        found = {
            s: said_in(recognizer, models.recordings(recognizer, s, splits[s])) for s in splits
        }
        FOLDER.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            torch.save(found, scratch)
    return torch.load(path, weights_only=False)


def _scores(
    said: dict[str, list[Said]], sources: Sequence[str] | None, generators: bool
) -> list[list[Array]]:
    """For dev and for test, each seed's."""
    scored = [PhoneEvidence.joined([item.evidence for item in said[s]]) for s in ("dev", "test")]
    if sources is None:
        return [[evidence.goodness()] for evidence in scored]
    settings, graders = replace(PronunciationSettings(), generators=generators), []
    for seed in range(SEEDS):
        torch.manual_seed(seed)
        module = GraderModule(said["train"], sources, settings)
        silent: dict[str, Any] = dict.fromkeys(
            ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
        )
        with quiet_lightning("pronunciation"):
            trainer = Trainer(
                accelerator="cpu", max_epochs=settings.epochs, gradient_clip_val=5.0, **silent
            )
            trainer.fit(module, range(module.steps))
        graders.append(module.grader)
    return [[grader.scores(evidence) for grader in graders] for evidence in scored]


def main() -> None:
    said = {"quick": _said("quick", models.quick()), "adapted": _said("adapted", adapted())}
    record, draws = {}, {}
    for name, (model, sources, generators) in ROWS.items():
        dev, test = _scores(said[model], sources, generators)
        ratings = [
            np.concatenate([item.ratings for item in said[model][s]]) for s in ("dev", "test")
        ]
        speaker = np.concatenate(
            [[i.utterance.speaker] * len(i.ratings) for i in said[model]["test"]]
        )
        draws[name] = np.mean([resampled_correlations(x, ratings[1], speaker) for x in test], 0)
        record[name] = {
            "dev": np.mean([correlation(x, ratings[0]) for x in dev]),
            "test": np.mean([correlation(x, ratings[1]) for x in test]),
            "interval": np.percentile(draws[name], [2.5, 97.5]).tolist(),
            "phones": len(speaker),
        }
        print(name, record[name], flush=True)
    for name in ROWS:
        record[name]["change"] = np.percentile(draws[name] - draws[BASELINE], [2.5, 97.5]).tolist()
    write_text(FOLDER / "correlations.json", json.dumps(record, indent=2) + "\n")


if __name__ == "__main__":
    show_log()
    main()
