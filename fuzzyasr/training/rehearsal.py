"""Tries an untrained recogniser before the first epoch: its parts, and a save and a load."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.models.acoustic import GivenPosteriors
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.fitting import make_trainer, quiet_lightning, user_arguments
from fuzzyasr.training.job import Job
from fuzzyasr.training.pipeline import code_of
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.strategies import placement
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.specs import is_ours, spec_of

_WORDS = 3  # a few are enough, and make the search space at once


def rehearse(job: Job, stages: Sequence[Stage]) -> None:
    """Raise now the `InputError` that a user's part would otherwise cause after training."""
    _require_trainer(job, stages)
    lexicon = dict(list(job.data.corpus.lexicon.items())[:_WORDS])
    job = replace(job, language_model=word_loop(lexicon))
    with torch.random.fork_rng(devices=[]), tempfile.TemporaryDirectory() as folder:
        torch.default_generator.manual_seed(0)
        recognizer = job.new_recognizer(GivenPosteriors(Units.of(lexicon, job.recipe.hmm.states)))
        for stage in stages:
            recognizer = replace(stage.rehearse(recognizer, job), lexicon=lexicon)
        path = Path(folder, "model.ckpt")
        try:
            recognizer.save(path)
            loaded = Recognizer.load(path, trust=job.recipe.trust.plus(code_of(recognizer)))
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the checkpoint")) from None
        _require_same(recognizer, loaded)


def _require_trainer(job: Job, stages: Sequence[Stage]) -> None:
    settings, names = job.recipe.trainer, [stage.name for stage in stages]
    absent = [name for name in settings.stages or () if name not in names]
    require(not absent, f"trainer.stages lists {listing(absent)}, which stages does not")
    if settings.lightning_arguments or job.recipe.callbacks:
        with quiet_lightning("trainer"):
            make_trainer(placement(job.device, False), user_arguments(job.recipe))


def _require_same(recognizer: Recognizer, loaded: Recognizer) -> None:
    front_end, model = recognizer.front_end, recognizer.system.model
    if not is_ours(type(front_end)):
        noise = torch.randn(front_end.sample_rate // 2)
        pair = [r.front_end(noise, front_end.sample_rate) for r in (recognizer, loaded)]
        _require_close(
            pair, spec_of(front_end).target, "build it from its arguments alone, with a fixed seed"
        )
    if model.has_states:
        features = [torch.randn(40, front_end.size)]
        pair = [r.frame_costs(features) for r in (recognizer, loaded)]
        advice = "keep all its tensors in parameters or buffers, and be deterministic in eval mode"
        _require_close(pair, spec_of(model.encoder).target, advice)
    if loaded.system.search.untrained() and model.has_states:
        frames = loaded.views([torch.randn(40, front_end.size)])
        loaded.searcher(loaded.search_input(frames), frames.lengths)


def _require_close(pair: Sequence[torch.Tensor], name: str, advice: str) -> None:
    require(
        pair[0].shape == pair[1].shape and torch.allclose(pair[0], pair[1], 1e-3, 1e-3),
        f"{name} gives other values after a checkpoint is saved and loaded; {advice}",
    )
