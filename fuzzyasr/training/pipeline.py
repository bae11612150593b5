"""Runs the stages in turn. Each one's result is saved, so that a stopped run goes on from there."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch

from fuzzyasr.checkpoint.records import code_named_in, pack_parts
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.fits import FITTED
from fuzzyasr.training.alignment_store import AlignmentStore
from fuzzyasr.training.job import Job
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.plan import BUILT_IN, plan
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import listing, require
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
    stages = stages or plan(job.recipe, job.start)
    names = {key: s.name for s in stages for key, kind in BUILT_IN.items() if isinstance(s, kind)}
    processes.from_first(lambda: AlignmentStore(job.work, ()).adopt_shared_files(names))
    for stage in stages:
        chosen = job.recipe.trainer.stages
        customised = stage.trains_network if chosen is None else stage.name in chosen
        if stage.saved:
            job = replace(job, customised=customised, stages=[*job.stages, stage.name])
            recognizer, job = _saved_result(stage, recognizer, job)
        else:
            recognizer = stage.run(recognizer, job)
    if job.start:
        _warn_of_losses(job.start, recognizer, job.recipe.stages)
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
        AlignmentStore(job.work, job.stages).begin_stage()
        may_edit = recognizer and not is_ours(type(stage))
        before = list(map(_checksum, recognizer.systems.values())) if may_edit else []
        result = stage.run(recognizer, job)
        require(
            isinstance(result, Recognizer),
            f"{name_of(type(stage))}: run must return a Recognizer, not {type(result).__name__}",
        )
        if may_edit:
            result = _without_stale_fits(result, recognizer, before, stage.name)
        processes.from_first(lambda: result.save(saved))
        trust = trust.plus(code_of(result))
        torch.cuda.empty_cache()  # the next stage's tensors have other sizes
        log.info("%s: done in %.1f s", stage.name, time.perf_counter() - began)
    # Always from the file, so that a resumed run and an unbroken one cannot differ.
    loaded = Recognizer.load(saved, job.device, job.recipe.backend, trust)
    return loaded, replace(job, recipe=replace(job.recipe, trust=trust), spelling=loaded.spelling)


def _checksum(system: System) -> tuple[float, ...]:
    segments: Any = system.search.models_used(system.segments)
    parts = system.model, system.g1, system.g2, segments.boundary, segments.classifier
    return tuple(
        float(parameter.detach().double().abs().sum())
        for part in (*parts, *segments.anti_phonemes.values())
        for parameter in (part.parameters() if part is not None else ())
    )


def _without_stale_fits(
    result: Recognizer, given: Recognizer, checksums: list[tuple[float, ...]], stage: str
) -> Recognizer:
    """A system notices a part that is replaced, but not one that a user's stage edits in place."""
    edited = any(_checksum(system) not in checksums for system in given.systems.values())
    if edited and result.systems.keys() - given.systems.keys():
        log.warning(
            "%s changed a model in place, so the baseline has changed too; copy it first", stage
        )
    inherited = {system.dev_wer for system in given.systems.values()}
    stale = {
        name: system.unfitted()
        for name, system in result.systems.items()
        if system.dev_wer in inherited and _checksum(system) not in checksums
    }
    return replace(result, systems=result.systems | stale)


def _warn_of_losses(start: Recognizer, end: Recognizer, stages: Sequence[str]) -> None:
    if lost := [name for name in start.systems if name not in end.systems]:
        log.warning("the new checkpoint lacks these systems of the old model: %s", listing(lost))
    for name, (title, stage) in FITTED.items():
        had, has = (getattr(one.system, name) is not None for one in (start, end))
        if had and not has and stage not in stages:
            log.warning(
                "the default system has changed, and lost its %s; add %s to stages", title, stage
            )
