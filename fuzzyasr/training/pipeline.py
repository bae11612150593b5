"""Runs the stages in turn. Each one's result is saved, so that a stopped run goes on from there."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fuzzyasr.checkpoint.records import code_named_in, pack_parts
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.plan import plan
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import is_ours
from fuzzyasr.utils.trust import name_of

log = logging.getLogger(__name__)


def train(
    job: Job,
    start: Recognizer | NGramModel,
    data_config: Mapping[str, Any],
    stages: Sequence[Stage] | None = None,
) -> Recognizer:
    """`start` is a recogniser to add to, or the language model of a new one."""
    job = started(job, start, data_config)
    recognizer: Any = job.start
    for stage in stages or plan(job.recipe, job.start):
        chosen = job.recipe.trainer.stages
        customised = stage.trains_network if chosen is None else stage.name in chosen
        if stage.saved:
            recognizer, job = _saved_result(stage, recognizer, replace(job, customised=customised))
        else:
            recognizer = stage.run(recognizer, job)
    return recognizer


def started(job: Job, start: Recognizer | NGramModel, data_config: Mapping[str, Any]) -> Job:
    if isinstance(start, NGramModel):
        return replace(job, language_model=start, data_config=data_config)
    start = replace(start, data=dict(data_config))
    return replace(job, start=start, language_model=start.language_model, data_config=data_config)


def code_of(recognizer: Recognizer) -> list[str]:
    """The user's classes in it. They have run in this process already, so they can be trusted."""
    return code_named_in(pack_parts(recognizer.front_end, recognizer.systems))


def _saved_result(stage: Stage, recognizer: Recognizer, job: Job) -> tuple[Recognizer, Job]:
    saved, trust = job.work / f"{stage.name}.ckpt", job.recipe.trust
    if processes.from_first(saved.exists):
        log.info("%s: already done", stage.name)
    else:
        began = time.perf_counter()
        job.seed(stage.name, "start")
        before = {} if is_ours(type(stage)) else _checksums(recognizer)
        result = stage.run(recognizer, job)
        require(
            isinstance(result, Recognizer),
            f"{name_of(type(stage))}: run must return a Recognizer, not {type(result).__name__}",
        )
        if recognizer and not is_ours(type(stage)):
            result = _without_stale_scores(result, recognizer, before, stage.name)
        processes.from_first(lambda: result.save(saved))
        trust = trust.plus(code_of(result))
        log.info("%s: done in %.1f s", stage.name, time.perf_counter() - began)
    # Always from the file, so that a resumed run and an unbroken one cannot differ.
    loaded = Recognizer.load(saved, job.device, job.recipe.backend, trust)
    return loaded, replace(job, recipe=replace(job.recipe, trust=trust))


def _checksums(recognizer: Recognizer | None) -> dict[AcousticModel, float]:
    models = {system.model for system in recognizer.systems.values()} if recognizer else ()
    return {m: sum(float(p.detach().double().abs().sum()) for p in m.parameters()) for m in models}


def _without_stale_scores(
    result: Recognizer, given: Recognizer, checksums: dict[AcousticModel, float], stage: str
) -> Recognizer:
    """A system that a user's stage made from a tuned one must not keep that one's dev WER."""
    edited = {model for model, total in _checksums(given).items() if total != checksums[model]}
    if edited and result.systems.keys() - given.systems.keys():
        log.warning(
            "%s changed a model in place, so the baseline has changed too; copy it first", stage
        )
    scores = {system.dev_wer for system in given.systems.values()}
    stale = {
        name: replace(system, dev_wer=None)
        for name, system in result.systems.items()
        if system.dev_wer in scores
        and (system.model in edited or system not in given.systems.values())
    }
    return replace(result, systems=result.systems | stale)
