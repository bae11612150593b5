"""Chains the stages. Each one's result is saved, so that a stopped run goes on from there."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.recognizer import CONFIGURED, Recognizer, System
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.fitting import Job
from fuzzyasr.training.generator_stage import train_generator
from fuzzyasr.training.hmm_stage import train_hmm
from fuzzyasr.training.phoneme_stage import train_classifier
from fuzzyasr.training.tune_stage import tune_systems

log = logging.getLogger(__name__)


def train(job: Job, language_model: NGramModel, data_config: dict[str, Any]) -> Recognizer:
    recipe, aligned = job.recipe, job.work / "alignments.pt"

    def stage(name: str, run: Callable[[], Recognizer]) -> Recognizer:
        saved = job.work / f"{name}.ckpt"
        if saved.exists():
            log.info("%s: already done", name)
        else:
            began = time.perf_counter()
            run().save(saved)
            log.info("%s: done in %.0f s", name, time.perf_counter() - began)
        # Always from the file, so that a resumed run and an unbroken one cannot differ.
        return Recognizer.load(saved, job.device, recipe.backend)

    def hmm() -> Recognizer:
        scorer, alignments = train_hmm(job)
        alignments.save(aligned)
        systems = {"product": System(scorer, weights=recipe.weights)}
        return Recognizer(
            recipe.features,
            job.data.corpus.lexicon,
            language_model,
            systems,
            "product",
            recipe.search,
            data_config,
        )

    def phoneme() -> Recognizer:
        model = train_classifier(job, Alignments.load(aligned))
        return recognizer.with_system("product", replace(recognizer.system, model=model))

    recognizer = stage("hmm", hmm)
    if "phoneme" in recipe.stages:
        recognizer = stage("phoneme", phoneme)
    if "generator" in recipe.stages:
        recognizer = stage(
            "generator", lambda: train_generator(job, recognizer, Alignments.load(aligned))
        )
    g1, g2 = recipe.g1.to(job.device), recipe.g2.to(job.device)
    configured = replace(recognizer.systems["product"], g1=g1, g2=g2)
    if configured.name == CONFIGURED:
        recognizer = recognizer.with_system(CONFIGURED, configured)
    if "tune" in recipe.stages:
        recognizer = stage("tune", lambda: tune_systems(job, recognizer))
    return recognizer.using(_choose(recognizer))


def _choose(recognizer: Recognizer) -> str:
    """The operators that were asked for; or else the best on dev, and the product in a tie."""
    if CONFIGURED in recognizer.systems:
        return CONFIGURED

    def rank(name: str) -> tuple[float, bool]:
        wer = recognizer.systems[name].dev_wer
        return math.inf if wer is None else wer, name != "product"

    return min(recognizer.systems, key=rank)
