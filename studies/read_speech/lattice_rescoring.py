"""Tunes and scores a method on lattices. Every method, and the baseline, has a phone penalty."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from fuzzyasr import Recognizer
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.search import RescoringSearch, Weights
from fuzzyasr.search.phone_lattices.batch import PhoneLattices, Scoring, Terms
from fuzzyasr.search.tuner.cross_entropy import cross_entropy_search
from fuzzyasr.search.tuner.space import Axis
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.backend import Array, as_array

_SCAN = np.linspace(0, 1, 9)  # of each of an operator's ranges, before the search


class Method(NamedTuple):
    """An operator in `slot`, whose ranges are tuned, or costs that are added at tuned weights."""

    slot: str = "g1"
    operator: OperatorChoice | Operator = Product()
    extras: Sequence[str] = ()


class Lattices:
    """A split's. Its `extras` are the recogniser's classifiers, and then its knowledge sources."""

    def __init__(self, recognizer: Recognizer, split: Recordings) -> None:
        search, knowledge = (
            RescoringSearch().suited_to(recognizer.system.segments),
            recognizer.knowledge,
        )
        sources = ("plosives", "broad_classes") if knowledge else ()
        self.utterances, self.extras = split.utterances, [*(search.scorers or ()), *sources]
        self._space, self._batches = recognizer.space, list[tuple[list[int], PhoneLattices]]()
        for indices, views in split_views(recognizer, split):
            batch = search.prepare(recognizer.search_setup, views)
            changes = (_source_changes(recognizer, name, split, indices, views) for name in sources)
            by_phone = {
                f"{name}_weight": np.add.reduceat(batch.phones.along(x), batch.phones.first[:-1])
                for name, x in zip(sources, changes, strict=True)
            }
            self._batches.append((indices, batch.with_terms(Terms(by_phone))))
        self._errors = cache(
            lambda index, words: Scored(split.utterances[index], words).counts.errors
        )

    def acoustic_scale(self, g1: Operator, g2: Operator) -> float:
        """What makes these operators' costs as large as the product's, on the best paths."""
        plain, own = np.sum([batch.acoustic_totals(g1, g2) for _, batch in self._batches], 0)
        return float(plain / own) if own > 0 else 1.0

    def hypotheses(self, scoring: Scoring) -> list[list[str]]:
        heard: dict[int, list[str]] = {}
        for indices, batch in self._batches:
            heard.update(zip(indices, batch.best_words(scoring, self._space), strict=True))
        return [heard[index] for index in range(len(heard))]

    def errors(self, scoring: Scoring) -> int:
        return sum(
            self._errors(n, tuple(words)) for n, words in enumerate(self.hypotheses(scoring))
        )


def _source_changes(
    recognizer: Recognizer,
    name: str,
    split: Recordings,
    indices: Sequence[int],
    views: FrameFeatures,
) -> Array:
    """(frames, outputs): what a knowledge source adds to a batch's frame costs."""
    model, knowledge = recognizer.system.model, recognizer.required_knowledge
    source = (
        knowledge.using(name) if name == "plosives" else knowledge.using(name, events_only=False)
    )
    rescored = [
        source.rescore(
            costs, *split.waveform(index), model.units, split.frames[index], model.stride
        )
        for index, costs in zip(indices, views.costs.split(views.lengths.tolist()), strict=True)
    ]
    return as_array(torch.cat(rescored) - views.costs)


def tuned_and_decoded(
    method: Method, start: Weights, dev: Lattices, test: Lattices
) -> tuple[list[list[str]], dict[str, object]]:
    """The test set's hypotheses, and the settings that dev chose."""
    choice = method.operator if isinstance(method.operator, OperatorChoice) else None
    axes = {name: Axis(*ends) for name, ends in choice.ranges.items()} if choice else {}
    columns = [f"{name}_weight" for name in method.extras]

    def scoring_at(point: Array) -> Scoring:
        shares = zip(axes.items(), point[3 + len(columns) :].clip(0, 1), strict=True)
        values = {name: axis.value(float(share)) for (name, axis), share in shares}
        operator = choice.make(**values) if choice else method.operator
        assert isinstance(operator, Operator)
        g1, g2 = (operator if slot == method.slot else Product() for slot in ("g1", "g2"))
        extras = dict(zip(columns, point[3:].tolist(), strict=False))
        weights = replace(start, lm_weight=float(np.exp(point[0])), word_penalty=float(point[1]))
        return Scoring(weights, g1, g2, dev.acoustic_scale(g1, g2), float(point[2]), extras)

    def errors(point: Array) -> int:
        return dev.errors(scoring_at(point))

    mean = np.array([np.log(start.lm_weight), start.word_penalty, 0.0, *[0.0] * len(columns)])
    spread = np.array([0.25, 1.0, 0.7, *[0.2] * len(columns), *[0.08] * len(axes)])
    if choice:
        mean = np.append(mean, [axis.share(choice.settings[name]) for name, axis in axes.items()])
    for place in range(len(mean) - len(axes), len(mean)):
        trials = [np.where(np.arange(len(mean)) == place, share, mean) for share in _SCAN]
        mean = min([mean, *trials], key=errors)
    best = scoring_at(cross_entropy_search(errors, mean, spread))
    return test.hypotheses(best), {
        "g1": repr(best.g1),
        "g2": repr(best.g2),
        "scale": best.acoustic_scale,
        **vars(best.weights),
        "phone_penalty": best.phone_penalty,
        **{name: best.term_weights.get(f"{name}_weight", 0.0) for name in dev.extras},
        "dev_wer": 100 * dev.errors(best) / sum(len(u.words) for u in dev.utterances),
    }
