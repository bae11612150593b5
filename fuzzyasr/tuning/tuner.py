"""Searches a system's weights, and its operators' parameters, for the lowest WER on dev."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

from tqdm.auto import tqdm

from fuzzyasr.evaluation.decoding import Costs, split_costs
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import Operator, PiecewiseLinear
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import Search
from fuzzyasr.search.tuner.space import Axis, Optimiser, Point, Space
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils import processes

log = logging.getLogger(__name__)

_SLOPES = (0.02, 5.0)


class Tuner:
    """The objective and the space for one system.

    `choices` has the operators whose parameters are searched too, under "g1" and "g2".
    """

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
        # Most hypotheses come up in many trials.
        self._counts = cache(lambda index, words: Scored(dev.utterances[index], words).counts)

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
        system = replace(system, **operators)  # type: ignore[arg-type]
        batches = [costs.values for costs in self.costs]
        return replace(
            system, search=system.search.scaled_for(self._with(system).search_setup, batches)
        )

    def wer_at(self, point: Point) -> float:
        system = self.system_at(point)
        trial, costs, counts = self._with(system), self.costs, list[Counts]()
        if system.search.uses_g1_in_prepare and any(key.startswith("g1.") for key in point):
            costs = list(split_costs(trial, self.dev))
        for indices, values, lengths, _ in costs:
            heard = system.search.best_words(trial.search_setup, values, lengths)
            counts += map(self._counts, indices, map(tuple, heard))
        return Counts.total(processes.gathered(Counts.total(counts))).wer

    def _with(self, system: System) -> Recognizer:
        return self.recognizer.with_system(self.recognizer.chosen, system)

    @property
    def space(self) -> Space:
        return Space(self.axes, self.start)

    def run(self, optimiser: Optimiser, tracker: Tracker) -> System:
        """The system at the point that the optimiser finds, with its dev WER."""
        name, began = self.recognizer.chosen, time.perf_counter()

        def objective(points: Sequence[Point]) -> list[float]:
            for point in points:
                self.trials.append((point, wer := self.wer_at(point)))
                curves = {"dev_wer": wer, "best_dev_wer": self.least_wer}
                tracker.curve(f"tune_{name}", len(self.trials), curves)
                bar.update()
            return [wer for _, wer in self.trials[-len(points) :]]

        total = getattr(optimiser, "trials", None)
        with tqdm(desc=f"tune {name}", total=total, disable=None) as bar:
            self.best = optimiser(objective, self.space)
        tried = [wer for point, wer in self.trials if point == self.best]
        (wer,) = tried[:1] or objective([self.best])
        chosen = ", ".join(
            f"{k} {round(v, 9) + 0:.3g}" for k, v in self.best.items() if ".slope" not in k
        )
        seconds = time.perf_counter() - began
        trials = len(self.trials)
        log.info("%s: dev WER %.2f%% at %s (%d trials, %.0f s)", name, wer, chosen, trials, seconds)
        return replace(self.system_at(self.best), dev_wer=wer)

    @property
    def least_wer(self) -> float:
        return min(wer for _, wer in self.trials)


def tune_systems(
    recognizer: Recognizer,
    names: Sequence[str],
    dev: Recordings,
    optimiser: Optimiser,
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
        systems[name] = Tuner(candidate, dev, costs).run(optimiser, tracker)
    return replace(recognizer, systems=systems)
