"""Optuna's tree-structured Parzen estimator (TPE), for an objective that is dear at each point."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from fuzzyasr.search.tuner.space import Objective, Point, Space


@dataclass(frozen=True)
class TPE:
    """The first trial is the start, and the next are the start with each hint's changes."""

    trials: int
    seed: int = 0
    hints: Sequence[Point] = ()

    def __call__(self, objective: Objective, space: Space) -> Point:
        names = list(space.parameters)
        cube: dict[str, BaseDistribution] = dict.fromkeys(names, FloatDistribution(0, 1))
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            sampler = optuna.samplers.TPESampler(seed=self.seed, multivariate=True)
            study = optuna.create_study(sampler=sampler)
        for changes in ({}, *self.hints):
            study.enqueue_trial(dict(zip(names, space.shares(space.start | changes), strict=True)))
        tried = []
        for _ in range(self.trials):
            trial = study.ask(cube)
            point = space.point(trial.params[name] for name in names)
            (loss,) = objective([point])
            study.tell(trial, loss)
            tried.append((point, loss))
        # Many trials tie on a small dev set. The most central of them is furthest from a cliff.
        least = min(loss for _, loss in tried)
        tied = [point for point, loss in tried if loss == least]
        places = np.array(list(map(space.shares, tied)))
        return tied[int(np.linalg.norm(places - places.mean(0), axis=1).argmin())]
