"""Optimisers for the limits of a search, which seek the least work that keeps its accuracy."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Limits = dict[str, Any]


class Trial(NamedTuple):
    limits: Limits
    work: float  # infinite if it is not accurate enough
    changed_words: float = 0.0  # against a wide search


Measure = Callable[[Limits, float], Trial]
"""The objective. It may give up, with infinite work, once that has passed the second argument."""

Steps = Mapping[str, Callable[[Limits], Sequence[Any]]]
"""The space: for each limit, the tighter values to try from a point, the mildest first."""


@dataclass(frozen=True)
class InTurn:
    """Tightens each limit in turn, until none can go further."""

    slack: float = 1.0  # for work that is measured with noise: a step may seem this much dearer

    def __call__(self, measure: Measure, steps: Steps, best: Trial) -> Trial:
        waiting = list(steps)
        while waiting:
            name = waiting.pop(0)
            for value in steps[name](best.limits):
                trial = measure(best.limits | {name: value}, best.work)
                if trial.work <= best.work * self.slack:
                    best = trial
                    waiting.append(name)
                    break
        return best


@dataclass(frozen=True)
class MostSaving:
    """Takes the step that saves the most work for each word that it changes, while there is one."""

    def __call__(self, measure: Measure, steps: Steps, best: Trial) -> Trial:
        def saving(trial: Trial) -> float:
            return (best.work - trial.work) / (1 + max(trial.changed_words - best.changed_words, 0))

        while True:
            trials = {
                name: measure(best.limits | {name: value}, math.inf)
                for name in steps
                for value in steps[name](best.limits)[:1]
            }
            if not (steps := {n: steps[n] for n, x in trials.items() if x.work < math.inf}):
                return best
            best = max((trials[name] for name in steps), key=saving)
