"""Searches a system's weights, and its operators' parameters, for the lowest WER on dev."""

import logging
import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from tqdm.auto import tqdm

from fuzzyasr.evaluation.decoding import Costs, decode, split_costs
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import Operator, PiecewiseLinear
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import Search
from fuzzyasr.search.system import System
from fuzzyasr.tuning.operator_choice import OperatorChoice

log = logging.getLogger(__name__)

_SLOPES = (0.02, 5.0)

Point = dict[str, float]


@dataclass(frozen=True)
class Axis:
    """A parameter's range, spread over 0 to 1.

    A range above 0 is spread by its logarithm, and any other by its square root. That puts many
    trials near 0, where the weights belong under an operator that shrinks the acoustic costs.
    """

    low: float
    high: float

    def _spread(self, value: float) -> float:
        return math.log(value) if self.low > 0 else math.copysign(math.sqrt(abs(value)), value)

    def share(self, value: float) -> float:
        low, high = self._spread(self.low), self._spread(self.high)
        return (self._spread(min(max(value, self.low), self.high)) - low) / (high - low)

    def value(self, share: float) -> float:
        spread = (1 - share) * self._spread(self.low) + share * self._spread(self.high)
        value = math.exp(spread) if self.low > 0 else spread * abs(spread)
        return float(min(max(float(f"{value:.12g}"), self.low), self.high))


class Tuner:
    """`choices` has the operators whose parameters are searched too, under "g1" and "g2"."""

    def __init__(
        self,
        recognizer: Recognizer,
        dev: Recordings,
        costs: Sequence[Costs],
        choices: Mapping[str, OperatorChoice] | None = None,
    ) -> None:
        self.recognizer, self.dev, self.costs, self.choices = recognizer, dev, costs, choices or {}
        system = recognizer.system
        self.weights = system.search.tunable(system.weights)
        self.start: Point = {key: system.tunable_value(key) for key in self.weights}
        self.axes = {
            key: Axis(min(low, self.start[key]), max(high, self.start[key]))
            for key, (low, high) in self.weights.items()
        }
        for slot, choice in self.choices.items():
            settings = getattr(system, slot).settings()
            for place, slope in enumerate(settings["slopes"] if choice.slopes else []):
                key = f"{slot}.slope{place}"
                self.axes[key], self.start[key] = Axis(*_SLOPES), slope
            for name, ends in choice.ranges.items():
                key = f"{slot}.{name}"
                self.axes[key], self.start[key] = Axis(*ends), choice.settings[name]
        self.trials: list[tuple[Point, float]] = []
        self.best = self.start

    def system_at(self, point: Point) -> System:
        operators: dict[str, Operator] = {}
        for slot, choice in self.choices.items():
            values = {key[3:]: point[key] for key in point if key.startswith(f"{slot}.")}
            if choice.slopes:
                knots = getattr(self.recognizer.system, slot).knots.cpu()
                operators[slot] = PiecewiseLinear(knots, list(values.values()))
            else:
                operators[slot] = choice.make(**values)
            operators[slot].to(self.recognizer.system.model.log_prior.device)
        system = self.recognizer.system.with_values({key: point[key] for key in self.weights})
        return replace(system, **operators)  # type: ignore[arg-type]

    def wer_at(self, point: Point) -> float:
        system = self.system_at(point)
        trial, costs = self.recognizer.with_system(self.recognizer.chosen, system), self.costs
        if system.search.uses_g1_in_prepare and any(key.startswith("g1.") for key in point):
            costs = list(split_costs(trial, self.dev))
        return decode(trial.searcher, self.dev, costs).counts.wer

    def run(self, trials: int, seed: int, tracker: Tracker, hints: Sequence[Point] = ()) -> System:
        """The first trial is the start, and the next are the start with each hint's changes."""
        name, began = self.recognizer.chosen, time.perf_counter()
        space: dict[str, BaseDistribution] = dict.fromkeys(self.axes, FloatDistribution(0, 1))
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study = optuna.create_study(
                sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True)
            )
        for changes in ({}, *hints):
            study.enqueue_trial(self._shares(self.start | changes))
        for step in tqdm(range(1, trials + 1), f"tune {name}", disable=None):
            trial = study.ask(space)
            point = {key: axis.value(trial.params[key]) for key, axis in self.axes.items()}
            wer = self.wer_at(point)
            study.tell(trial, wer)
            self.trials.append((point, wer))
            least = self.least_wer
            tracker.curve(f"tune_{name}", step, {"dev_wer": wer, "best_dev_wer": least})

        # Many trials tie on a small dev set. The most central of them is furthest from a cliff.
        tied = [point for point, wer in self.trials if wer == least]
        places = np.array([list(self._shares(point).values()) for point in tied])
        self.best = tied[int(np.linalg.norm(places - places.mean(0), axis=1).argmin())]
        chosen = ", ".join(
            f"{k} {round(v, 9) + 0:.3g}" for k, v in self.best.items() if ".slope" not in k
        )
        seconds = time.perf_counter() - began
        log.info(
            "%s: dev WER %.2f%% at %s (%d trials, %.0f s)", name, least, chosen, trials, seconds
        )
        return replace(self.system_at(self.best), dev_wer=least)

    @property
    def least_wer(self) -> float:
        return min(wer for _, wer in self.trials)

    def _shares(self, point: Point) -> Point:
        return {key: axis.share(point[key]) for key, axis in self.axes.items()}


def tune_systems(
    recognizer: Recognizer,
    names: Sequence[str],
    dev: Recordings,
    trials: int,
    seed: int,
    tracker: Tracker,
) -> Recognizer:
    """Each gets the same search for its weights. Operators stay as given or learnt."""
    systems, inputs = dict(recognizer.systems), dict[object, list[Costs]]()
    for name in names:
        candidate, system = recognizer.using(name), systems[name]
        # Systems that search a model's plain frame costs can share them.
        plain = type(system.search).prepare is Search.prepare
        if not plain or system.model not in inputs:
            costs = list(split_costs(candidate, dev))
        if plain:
            costs = inputs.setdefault(system.model, costs)
        systems[name] = Tuner(candidate, dev, costs).run(trials, seed, tracker)
    return replace(recognizer, systems=systems)
