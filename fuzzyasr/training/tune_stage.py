"""Stage `tune`: every system gets the same search for its weights on dev."""

import logging
from dataclasses import asdict, replace

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from tqdm.auto import tqdm

from fuzzyasr.recognizer import Recognizer, System
from fuzzyasr.search.space import Weights
from fuzzyasr.training.decoding import decode, split_costs
from fuzzyasr.training.fitting import Job

log = logging.getLogger(__name__)

_RANGES = {"lm_weight": (0.0, 20.0), "word_penalty": (-20.0, 40.0), "prior_scale": (0.0, 1.2)}


def tune_systems(job: Job, recognizer: Recognizer) -> Recognizer:
    return replace(
        recognizer,
        systems={name: _tune(job, recognizer.using(name)) for name in recognizer.systems},
    )


def _tune(job: Job, recognizer: Recognizer) -> System:
    dev, name = job.data.splits["dev"], recognizer.chosen
    costs = list(split_costs(recognizer, dev))
    start = asdict(recognizer.system.weights)
    space: dict[str, BaseDistribution] = {
        key: FloatDistribution(min(low, start[key]), max(high, start[key]))
        for key, (low, high) in _RANGES.items()
    }
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=job.recipe.seed))
    study.enqueue_trial(start)
    for step in tqdm(range(1, job.recipe.tune.trials + 1), f"tune {name}", disable=None):
        trial = study.ask(space)
        decoder = replace(recognizer.decoder, weights=Weights(**trial.params))
        wer = decode(decoder, dev, costs).counts.wer
        study.tell(trial, wer)
        job.tracker.curve(f"tune_{name}", step, {"dev_wer": wer, "best_dev_wer": study.best_value})

    # Many trials tie on a small dev set. The most central of them is furthest from a cliff.
    tied = [trial.params for trial in study.trials if trial.value == study.best_value]
    points = np.array(
        [[p[key] / (high - low) for key, (low, high) in _RANGES.items()] for p in tied]
    )
    best = tied[int(np.linalg.norm(points - points.mean(0), axis=1).argmin())]
    chosen = ", ".join(f"{key} {value:.3g}" for key, value in best.items())
    log.info("%s: dev WER %.2f%% at %s", name, study.best_value, chosen)
    return replace(recognizer.system, weights=Weights(**best), dev_wer=study.best_value)
