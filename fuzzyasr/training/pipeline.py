"""Chains the stages. Each one's result is saved, so that a stopped run goes on from there."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.recognizer import Recognizer, System
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.choices import system_name
from fuzzyasr.training.decoding import split_costs
from fuzzyasr.training.fitting import Job
from fuzzyasr.training.generator_stage import train_generator
from fuzzyasr.training.hmm_stage import train_hmm
from fuzzyasr.training.phoneme_stage import train_classifier
from fuzzyasr.training.tuning import Tuner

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
    if system_name(recipe.g1, recipe.g2) == "configured" and "configured" not in recognizer.systems:
        g1, g2 = (choice.make().to(job.device) for choice in (recipe.g1, recipe.g2))
        configured = replace(recognizer.systems["product"], g1=g1, g2=g2)
        recognizer = recognizer.with_system("configured", configured)
    if "tune" in recipe.stages:
        recognizer = stage("tune", lambda: _tune(job, recognizer))
    if (asked := system_name(recipe.g1, recipe.g2)) != "product":
        return recognizer.using(asked)
    # The better on dev. The product comes first, so it wins a tie.
    systems = recognizer.systems
    return recognizer.using(min(systems, key=lambda name: systems[name].dev_wer or 0.0))


def _tune(job: Job, recognizer: Recognizer) -> Recognizer:
    """Every system gets the same search for its weights. Operators stay as given or learnt."""
    dev, systems = job.data.splits["dev"], {}
    for name in recognizer.systems:
        own = recognizer.using(name)
        tuner = Tuner(own, dev, list(split_costs(own, dev)))
        systems[name] = tuner.run(job.recipe.tune.trials, job.recipe.seed, job.tracker)
    return replace(recognizer, systems=systems)
