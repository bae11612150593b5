"""What a run from a chain model's checkpoint takes over, and the stages that it needs."""

import logging
from dataclasses import asdict, replace

from fuzzyasr.config.composed import Config
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.plan import listed_stages

log = logging.getLogger(__name__)


def from_chain_model(config: Config, start: Recognizer, recipe: Recipe) -> Recipe:
    """A script that names no recipe may expect a phoneme classifier, where `auto_size` chose."""
    stages = recipe.stages
    if recipe.model.init == "checkpoint" and "chain" not in stages:
        stages = ["chain" if name == "phoneme" else name for name in stages]
    elif "auto_size" in start.dev_metrics and _lacks_frames(recipe):
        log.warning(
            "these stages cannot use the checkpoint's chain model, so the phoneme stage first "
            "trains a new network on its alignments"
        )
        stages = ["phoneme", *stages]
    if "phoneme" in stages:
        return replace(recipe, stages=stages)
    tuned = asdict(start.systems.get("product", start.system).weights)
    kept = {key: value for key, value in tuned.items() if not config.gave(f"weights.{key}")}
    return replace(recipe, stages=stages, weights=replace(recipe.weights, **kept))


def _lacks_frames(recipe: Recipe) -> bool:
    if {"phoneme", "chain"} & {*recipe.stages}:
        return False
    return any(stage.conflicts(recipe) for stage in listed_stages(recipe))
