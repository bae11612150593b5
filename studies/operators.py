"""Each operator against the product, tuned on dev and then scored once.

The product's weights are tuned first. From there, the product and each operator get as many trials
again, so that a difference is not just one search's luck with the weights.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from fuzzyasr.cli.building import build_choice
from fuzzyasr.cli.console import show_log
from fuzzyasr.cli.launch import CONF
from fuzzyasr.evaluation.scores import Results
from fuzzyasr.files import write_text
from fuzzyasr.search.space import Weights
from fuzzyasr.system import System
from fuzzyasr.training.choices import Choice
from fuzzyasr.training.decoding import decode
from fuzzyasr.training.tracking import Tracker, WandbSettings
from fuzzyasr.training.tuning import Point, Tuner
from studies import rescoring
from studies.conditions import CONDITIONS, Condition, Speech
from studies.running import RUNS, metrics

FOLDER = RUNS / "studies/operators"
TRIALS, RESCORING_TRIALS = 30, 100

_FAMILIES = [
    "aczel_alsina",
    "generalized_dombi",
    "root_power_mean",
    "decaying_mean",
    "schweizer_sklar",
    "hamacher",
    "dombi",
    "yager",
    "sugeno_weber",
    "mayor_torrens",
    "lukasiewicz",
]


def methods(condition: str) -> list[str]:
    """The papers' own conditions get every family in both places, and the hard ones a few."""
    families = _FAMILIES if condition in ("small", "network") else _FAMILIES[:3]
    slots = ("g1", "g2") if condition == "small" else ("g1",)
    return ["product", "generator", *(f"{name}.{slot}" for slot in slots for name in families)]


class _Pooled(Tuner):
    """One setting for all folds. Each keeps its own classifier, and its own learnt generator."""

    def __init__(self, condition: Condition, method: str, start: Weights | None = None) -> None:
        name, _, slot = method.partition(".")
        self.condition, self.base = condition, "product" if slot else name
        choices: dict[str, Choice] = {}
        if slot:
            values: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"g1/{name}.yaml"))
            choices[slot] = build_choice(values, slot)
        first = condition.dev[0]
        own = first.recognizer.using(self.base)
        made: dict[str, Any] = {slot: choice.make() for slot, choice in choices.items()}
        own = own.with_system(
            method, replace(own.system, weights=start or own.system.weights, **made)
        )
        super().__init__(own, first.split, [], choices)

    def results(self, system: System, speech: Sequence[Speech]) -> Results:
        changes = {key: getattr(system, key) for key in ("weights", *self.choices)}
        found = []
        for own in speech:
            held = own.recognizer.systems[self.base]
            searcher = own.recognizer.with_system("trial", replace(held, **changes)).searcher
            found.append(decode(searcher, own.split, own.costs))
        return Results.pooled(found)

    def wer_at(self, point: Point) -> float:
        return self.results(self.system_at(point), self.condition.dev).counts.wer


def _save(folder: Path, results: Results, chosen: Mapping[str, Any]) -> None:
    results.write_transcripts(folder)
    write_text(folder / "metrics.json", json.dumps({**chosen, **results.metrics()}, indent=2))


def run(name: str) -> None:
    def missing(some: Sequence[str]) -> list[str]:
        return [each for each in some if not (FOLDER / name / each / "metrics.json").exists()]

    if not missing([*methods(name), *rescoring.METHODS]):
        return
    condition, tracker = CONDITIONS[name](), Tracker(WandbSettings(), FOLDER, "", "", {})
    start = _Pooled(condition, "product").run(TRIALS, 1, tracker).weights
    for method in missing(methods(name)):
        tuner = _Pooled(condition, method, start)
        system = tuner.run(TRIALS, 0, tracker)
        chosen = tuner.best | {"dev_wer": system.dev_wer}
        _save(FOLDER / name / method, tuner.results(system, condition.scored), chosen)

    product = metrics(FOLDER / name / "product")
    weights = Weights(*(product[key] for key in vars(Weights())))
    dev, scored = (rescoring.Lists(own, weights) for own in (condition.dev, condition.scored))
    for method in missing(list(rescoring.METHODS)):
        point = rescoring.tuned(dev, method, weights, RESCORING_TRIALS)
        _save(FOLDER / name / method, scored.results(point, dev.durations()), point)


def main() -> None:
    show_log()
    for name in sys.argv[1:] or CONDITIONS:
        run(name)


if __name__ == "__main__":
    main()
