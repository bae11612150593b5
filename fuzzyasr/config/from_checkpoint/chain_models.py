"""What a run from a chain model's checkpoint takes over, and the stages that it needs."""

from dataclasses import replace

from fuzzyasr.config.composed import Config
from fuzzyasr.config.earlier_runs import earlier_runs
from fuzzyasr.config.from_checkpoint.merging import starting_weights
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.recipe import Recipe


def from_chain_model(config: Config, start: Recognizer, recipe: Recipe) -> Recipe:
    """To fine-tune it is the chain stage's work, also where a script lists `phoneme` for that."""
    stages = recipe.stages
    if recipe.model.init == "checkpoint" and "chain" not in stages:
        stages = ["chain" if name == "phoneme" else name for name in stages]
    elif _began_with_new_network(config, start, stages):
        stages = ["phoneme", *stages]
    if "phoneme" in stages:  # its costs have another scale
        return replace(recipe, stages=stages)
    return replace(recipe, stages=stages, weights=starting_weights(start, config, recipe.weights))


def _began_with_new_network(config: Config, start: Recognizer, stages: list[str]) -> bool:
    """Earlier releases added the phoneme stage to some runs from the checkpoints with this mark."""
    return "auto_size" in start.dev_metrics and any(
        recorded.get("stages") == ["phoneme", *stages] for _, recorded in earlier_runs(config)
    )
