"""What the stages of the segment-based models share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils.errors import require


class SegmentPartStage(Stage):
    """Trains a small model on what the acoustic model of the recipe's base system sees."""

    needs_search = True  # of a kind that scores segments

    def inputs(self, recipe: Recipe) -> str | None:
        """The value of its `inputs` key, if it has one."""
        return getattr(getattr(recipe, self.name), "inputs", None)

    def requirements(self, recipe: Recipe) -> Mapping[str, str]:
        trained = self.inputs(recipe) == "network" and not recipe.features.posteriors
        network = {"network": f"{self.name}.inputs=network"} if trained else {}
        return {**super().requirements(recipe), **network}

    def check(self, recipe: Recipe) -> None:
        require(
            recipe.method != BeamSearch()
            or not self.needs_search
            or "pronunciation" in recipe.stages,
            "the segment and anti_phoneme stages need search=multi_stack, search=rescoring "
            "or the pronunciation stage",
        )
        require(
            recipe.features.log_spectra or self.inputs(recipe) in (None, "network"),
            f"these features have no cepstra, so {self.name}.inputs must be network",
        )


def base_of(recognizer: Recognizer, job: Job) -> System:
    return recognizer.using(job.recipe.base_in(recognizer.systems)).system


def with_parts(
    recognizer: Recognizer,
    job: Job,
    dev_metrics: Mapping[str, Any],
    everywhere: bool = False,
    **parts: Any,
) -> Recognizer:
    """The base system keeps the segment models, for the systems that are made from it.

    With `everywhere`, they also serve the other systems of its acoustic model.
    """
    base = job.recipe.base_in(recognizer.systems)
    model = recognizer.using(base).system.model
    systems = {
        name: replace(system, segments=replace(system.segments, **parts))
        for name, system in recognizer.systems.items()
        if name == base or (everywhere and system.model is model)
    }
    metrics = {**recognizer.dev_metrics, **dev_metrics}
    return replace(recognizer, systems=recognizer.systems | systems, dev_metrics=metrics)
