"""The acoustic models and the speech on which the operators are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from fuzzyasr import Recognizer
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.evaluation.decoding import Costs, split_costs
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.utils.files import default_cache
from studies.corpora import by_speakers, corpus, manifests
from studies.running import RUNS, command

_MAX_ACTIVE = 100  # for every method alike; it makes thousands of trials affordable
_SMALL = (
    "hmm.states=1 model.triphone_min_count=null model.filters=4 model.channels=32 "
    "model.dilations=[1] model.epochs=10 generator.max_batches=40 tune.trials=10 auto_size=false"
)


@dataclass
class Speech:
    """Utterances, with their frame costs under one recogniser."""

    recognizer: Recognizer
    split: Recordings
    only: Sequence[int] | None = None

    @cached_property
    def costs(self) -> list[Costs]:
        return list(split_costs(self.recognizer, self.split, only=self.only))


@dataclass
class Condition:
    """Each fold's recogniser hears a share of dev, and the speakers that it never saw."""

    dev: list[Speech]
    scored: list[Speech]

    @classmethod
    def of(cls, runs: Sequence[Path]) -> "Condition":
        condition = cls([], [])
        for place, run in enumerate(runs):
            recognizer = Recognizer.load(run / "model.ckpt").using("product")
            recognizer = replace(
                recognizer, pruning=replace(recognizer.pruning, max_active=_MAX_ACTIVE)
            )
            splits = build_corpus(recognizer.data, default_cache()).splits
            cache = FeatureCache(default_cache(), recognizer.front_end)
            dev, test = (Recordings(name, splits[name], cache) for name in ("dev", "test"))
            condition.dev.append(Speech(recognizer, dev, range(place, len(dev), len(runs))))
            condition.scored.append(Speech(recognizer, test))
        return condition


def small_classifier() -> Condition:
    """One state for each phone, as in the papers. Each half of AN4's speakers trains in turn."""
    an4, runs = corpus("an4"), []
    for half in (0, 1):
        data = manifests(f"half{half}", an4, partial(by_speakers, an4, slice(half, None, 2)))
        runs.append(command("train", RUNS / f"studies/models/half{half}", *_SMALL.split(), *data))
    return Condition.of(runs)
