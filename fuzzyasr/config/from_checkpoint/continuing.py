"""`fuzzyasr train ckpt=FILE`: the recipe, the corpus and the recogniser that a run starts from."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.composed import Config
from fuzzyasr.config.from_checkpoint.chain_models import from_chain_model
from fuzzyasr.config.from_checkpoint.dev_set import on_dev_set
from fuzzyasr.config.from_checkpoint.fine_tuning import (
    is_new_corpus,
    lexicon_to_tune,
    recipe_to_tune,
    warn_of_new_network,
)
from fuzzyasr.config.from_checkpoint.held_out import warn_if_held_out_anew
from fuzzyasr.config.from_checkpoint.merging import (
    CHECKPOINTS_LM,
    names_lm,
    starting_weights,
    with_given_lexicon,
    with_given_settings,
)
from fuzzyasr.config.parts import front_end_config
from fuzzyasr.config.vocabulary import (
    build_language_model,
)
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.language_model import LanguageModelSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.plan import listed_stages
from fuzzyasr.training.stages.systems import makes_search_systems
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Continuation:
    recipe: Recipe
    start: Recognizer | None
    corpus: Corpus
    lm: LanguageModelSettings | None  # None: the checkpoint's
    used: dict[str, Any] = field(default_factory=dict)  # groups that config.yaml must be told of


def continuation(
    config: Config, recipe: Recipe, start: Recognizer, read_corpus: Callable[[], Corpus]
) -> Continuation:
    """`config["data"]` has been completed from the checkpoint already."""
    start, recipe = continued(Path(config["ckpt"]), start, config, recipe)
    corpus, new_lm = read_corpus(), names_lm(config)
    warn_if_held_out_anew(config, start, corpus)
    start = on_dev_set(config, start, corpus)
    used: dict[str, Any] = {"features": front_end_config(start.front_end), "stages": recipe.stages}
    used["hmm"] = config["hmm"] | {"states": recipe.hmm.states}
    if recipe.model.init == "checkpoint":
        new_corpus = is_new_corpus(config, start, corpus)
        lexicon = lexicon_to_tune(config, start, corpus if new_corpus else None, recipe)
        recipe = recipe_to_tune(config, start, lexicon, recipe)
        used |= {"encoder": recipe.encoder and recipe.encoder.record(), "stages": recipe.stages}
        used["model"] = config["model"] | {
            k: v for k, v in used["encoder"].items() if k in config["model"]
        }
        if not new_lm and (new_lm := new_corpus or lexicon != start.lexicon):
            log.info("the language model is estimated anew, from the training transcripts")
    else:
        warn_of_new_network(start, recipe)
        start, lexicon = with_given_lexicon(start, config, corpus)
    if "hmm" not in recipe.stages:
        idle = config.typed_in(["hmm"])
        require(not idle, f"with ckpt and no hmm stage, {listing(idle)} would change nothing")
    weights = recipe.weights if _makes_systems(start, recipe) else start.system.weights
    used["weights"] = config["weights"] | asdict(weights)
    used |= {} if new_lm else {"lm": CHECKPOINTS_LM}
    used |= {} if recipe.stacks else {"search": config["search"] | asdict(start.pruning)}
    lm = build_language_model(config) if new_lm else None
    return Continuation(recipe, start, replace(corpus, lexicon=lexicon), lm, used)


def _makes_systems(start: Recognizer, recipe: Recipe) -> bool:
    """If so, the config's weights are for the new systems, and not for the checkpoint's."""
    stages = listed_stages(recipe)
    return any(stage.rescoring for stage in stages) or makes_search_systems(
        recipe, stages, start.systems
    )


def continued(
    ckpt: Path, earlier: Recognizer, config: Config, recipe: Recipe
) -> tuple[Recognizer, Recipe]:
    """The checkpoint with the config's search and weights, and the recipe with its topology."""
    config, model = Config.of(config), earlier.system.model
    require(not model.learnt_from_dev, f"{ckpt}: whole-word models have no later stages")
    features = config["features"] if config.chose("features") else config.given_in("features")
    trained = front_end_config(earlier.front_end)
    if not config.chose("features"):  # an experiment's keys may be for another kind of features
        presets = config.origins.presets
        features = {
            k: v for k, v in features.items() if k in trained or f"features.{k}" not in presets
        }
    _require_same("features", features, trained)
    topology = model.units.topology
    states = topology.states if topology.divides_phones else recipe.hmm.states
    if topology.has_likelihoods:
        recipe = from_chain_model(config, earlier, recipe)
    if recipe.method.follows_beam and not {"hmm", "phoneme", "chain"} & {*recipe.stages}:
        leader = recipe.leader_in(earlier.systems, recipe.method)
        recipe = replace(recipe, weights=starting_weights(earlier, config, recipe.weights, leader))
    if config.gave("hmm.states"):
        _require_same("hmm", {"states": recipe.hmm.states}, {"states": states})
    names = [] if _makes_systems(earlier, recipe) else list(earlier.systems)
    earlier = with_given_settings(earlier, config, type(recipe.method), names)
    hmm = replace(recipe.hmm, states=states, transitions=None)
    return earlier, replace(recipe, hmm=hmm)


def _require_same(group: str, given: dict[str, Any], trained: dict[str, Any]) -> None:
    differing = [
        f"{group}.{key} is {value}, not {trained.get(key, 'unset')}"
        for key, value in given.items()
        if trained.get(key) != value and (key, value) != ("revision", None)
    ]
    require(
        not differing,
        f"the checkpoint's model cannot work with other {group} than it was trained with: "
        f"{listing(differing)}; set the checkpoint's value, or train without ckpt",
    )
