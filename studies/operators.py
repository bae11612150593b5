"""Each operator against the product, tuned on dev and then scored once.

The product's weights are tuned first. From there, the product and each operator get as many trials
again, so that a difference is not just one search's luck with the weights.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf
from torch import Tensor

from fuzzyasr.config.composing import CONF
from fuzzyasr.config.parts import build_choice
from fuzzyasr.evaluation.decoding import decode
from fuzzyasr.metrics.scores import Results
from fuzzyasr.recognition.system import System
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.tuner.space import Point
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.tuning.tuner import Tuner
from fuzzyasr.utils.files import write_text
from fuzzyasr.utils.logs import show_log
from studies.conditions import Condition, Speech, small_classifier
from studies.operator_inputs import examples
from studies.pattern_search import minimise
from studies.running import RUNS

FOLDER = RUNS / "studies/operators/small"
FIRST_TRIALS, TRIALS = 40, 26
CONTROL = "phone_penalty.g2"

_AS_G1 = "generator generalized_dombi.g1 hamacher.g1 aczel_alsina.g1 root_power_mean.g1"
_AS_G2 = (
    "schweizer_sklar hamacher dombi aczel_alsina yager sugeno_weber mayor_torrens lukasiewicz "
    "decaying_mean"
)
_SAMPLE = 200


METHODS = ["product", CONTROL, *_AS_G1.split(), *(f"{name}.g2" for name in _AS_G2.split())]


class _Search(Tuner):
    """One setting for all folds. Each keeps its own classifier, and its own learnt generator.

    An operator shrinks or swells the acoustic costs, so the weights are scaled along with them.
    `inputs` has examples of what g1 and g2 join.
    """

    def __init__(
        self, condition: Condition, method: str, start: Weights, inputs: Mapping[str, list[Tensor]]
    ) -> None:
        name, _, self.slot = method.partition(".")
        self.condition, self.base, self.inputs = condition, "product" if self.slot else name, inputs
        choices: dict[str, OperatorChoice] = {}
        if method == CONTROL:
            self.inputs = {}  # it leaves the costs' scale alone
        if self.slot:
            values: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"g1/{name}.yaml"))
            choices[self.slot] = build_choice(values, self.slot)
        recognizer = condition.dev[0].recognizer.using(self.base)
        operators: dict[str, Any] = {slot: choice.make() for slot, choice in choices.items()}
        recognizer = recognizer.with_system(
            method, replace(recognizer.system, weights=start, **operators)
        )
        super().__init__(recognizer, condition.dev[0].split, [], choices)

    @torch.no_grad()
    def system_at(self, point: Point) -> System:
        system, slot = super().system_at(point), self.slot or "g1"
        examples = self.inputs.get(slot, [])
        joined, plain = (
            sum(map(combine, examples)) for combine in (getattr(system, slot), torch.sum)
        )
        scale = float(joined / plain) if examples and 0 < joined < math.inf else 1.0
        return replace(
            system, weights=Weights(*(scale * weight for weight in astuple(system.weights)))
        )

    def results(self, system: System, speech: Sequence[Speech]) -> Results:
        changes = {key: getattr(system, key) for key in ("weights", *self.choices)}
        results = []
        for fold in speech:
            base = fold.recognizer.systems[self.base]
            searcher = fold.recognizer.with_system("trial", replace(base, **changes)).searcher
            results.append(decode(searcher, fold.split, fold.costs))
        return Results.pooled(results)

    def best_of(self, trials: int) -> System:
        def at(place: Mapping[str, float]) -> System:
            return self.system_at({key: self.axes[key].value(place[key]) for key in place})

        place, wer = minimise(
            lambda place: self.results(at(place), self.condition.dev).counts.wer,
            dict(zip(self.axes, self.space.shares(self.start), strict=True)),
            [key for key in self.axes if "." in key],
            trials,
        )
        system = replace(at(place), dev_wer=wer)
        print(f"{self.recognizer.chosen}: dev {wer:.2f}", system.g1, system.g2, system.weights)
        return system


def _save(folder: Path, results: Results, chosen: Mapping[str, Any]) -> None:
    results.write_transcripts(folder)
    write_text(folder / "metrics.json", json.dumps({**chosen, **results.metrics()}, indent=2))


def main() -> None:
    show_log()
    if not (missing := [name for name in METHODS if not (FOLDER / name / "metrics.json").exists()]):
        return
    condition = small_classifier()
    start = condition.dev[0].recognizer.system.weights
    start = _Search(condition, "product", start, {}).best_of(FIRST_TRIALS).weights
    inputs = examples(condition.dev, start, _SAMPLE)
    for method in missing:
        search = _Search(condition, method, start, inputs)
        system = search.best_of(TRIALS)
        chosen = {"g1": repr(system.g1), "g2": repr(system.g2), "dev_wer": system.dev_wer}
        _save(
            FOLDER / method, search.results(system, condition.scored), chosen | vars(system.weights)
        )


if __name__ == "__main__":
    main()
