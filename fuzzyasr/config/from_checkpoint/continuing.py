"""`fuzzyasr train ckpt=FILE`: what the config sets wins, and the rest comes from the checkpoint."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.from_checkpoint.chain_models import from_chain_model
from fuzzyasr.config.from_checkpoint.fine_tuning import (
    is_new_corpus,
    lexicon_to_tune,
    recipe_to_tune,
)
from fuzzyasr.config.from_checkpoint.held_out import warn_if_held_out_anew
from fuzzyasr.config.parts import front_end_config
from fuzzyasr.config.vocabulary import (
    NEEDS_LM,
    build_language_model,
    given_lexicon,
    given_probabilities,
    names_cmudict,
)
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.search.system import System
from fuzzyasr.training.settings.language_model import LanguageModelSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.plan import listed_stages
from fuzzyasr.training.stages.systems import makes_search_systems, untuned
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.specs import spec_of

log = logging.getLogger(__name__)

_CHECKPOINTS_LM = {"kind": "checkpoint"}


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
    corpus, trained = read_corpus(), start.lexicon
    warn_if_held_out_anew(config, start, corpus)
    used: dict[str, Any] = {"features": front_end_config(start.front_end), "stages": recipe.stages}
    used["hmm"] = config["hmm"] | {"states": recipe.hmm.states}
    new_lm = config.gave("lm") and config["lm"] != _CHECKPOINTS_LM
    if recipe.model.init == "checkpoint":
        new_corpus = is_new_corpus(config, start, corpus)
        lexicon = lexicon_to_tune(config, start, corpus if new_corpus else None, recipe)
        start, recipe = (
            replace(start, lexicon=lexicon),
            recipe_to_tune(config, start, lexicon, recipe),
        )
        used |= {"encoder": recipe.encoder and recipe.encoder.record(), "stages": recipe.stages}
        used["model"] = config["model"] | {
            k: v for k, v in used["encoder"].items() if k in config["model"]
        }
        if not new_lm and (new_lm := new_corpus or lexicon != trained):
            log.info("the language model is estimated anew, from the training transcripts")
    elif names_cmudict(config):
        require(new_lm, NEEDS_LM)
        start = replace(start, lexicon=given_lexicon(config) or {})
    elif path := convert(Path | None, config["lexicon"], "lexicon"):
        start = start.with_vocabulary(path, probabilities=given_probabilities(config))
    elif config.given_in("data").get("lexicon") and corpus.lexicon != trained:
        log.warning("data.lexicon is not used here; lexicon=FILE replaces the checkpoint's")
    if "hmm" not in recipe.stages:
        idle = config.typed_in(["hmm"])
        require(not idle, f"with ckpt and no hmm stage, {listing(idle)} would change nothing")
    if start.lexicon != trained:
        start = untuned(start, start.systems, recipe)
    weights = recipe.weights if _makes_systems(start, recipe) else start.system.weights
    used["weights"] = config["weights"] | asdict(weights)
    used |= {} if new_lm else {"lm": _CHECKPOINTS_LM}
    used |= {} if recipe.stacks else {"search": config["search"] | asdict(start.pruning)}
    lm = build_language_model(config) if new_lm else None
    return Continuation(recipe, start, replace(corpus, lexicon=start.lexicon), lm, used)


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
    _require_same("features", features, front_end_config(earlier.front_end))
    states = recipe.hmm.states if model.units.chain else model.units.states
    if model.units.chain:
        recipe = from_chain_model(config, earlier, recipe)
    if config.gave("hmm.states"):
        _require_same("hmm", {"states": recipe.hmm.states}, {"states": states})
    if not recipe.stacks:
        limits = asdict(recipe.search)
        whole = config.chose("search") and recipe.method == BeamSearch()
        keys = limits if whole else limits.keys() & config.given_in("search")
        earlier = replace(earlier, pruning=replace(earlier.pruning, **{k: limits[k] for k in keys}))
    if not _makes_systems(earlier, recipe):
        earlier = _with_given_settings(earlier, config, recipe)
    if config.gave("passes") and "passes" not in recipe.stages:
        require(
            earlier.passes is not None or not config.typed_in(["passes"]),
            f"{ckpt} has no phone groups; train the passes stage",
        )
        if passes := earlier.passes:
            changes = {key: getattr(recipe.passes, key) for key in config.given_in("passes")}
            earlier = replace(
                earlier, passes=replace(passes, settings=replace(passes.settings, **changes))
            )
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


def _with_given_settings(start: Recognizer, config: Config, recipe: Recipe) -> Recognizer:
    in_use = {f"weights.{key}" for system in start.systems.values() for key in vars(system.weights)}
    idle = [key for key in config.typed_in(["weights"]) if key not in (*in_use, "weights")]
    require(not idle, f"{listing(idle)} would change nothing: no system of the checkpoint has it")
    systems = {name: _as_given(system, config, recipe) for name, system in start.systems.items()}
    changed = [name for name in systems if systems[name] is not start.systems[name]]
    return untuned(replace(start, systems=systems), changed, recipe)


def _as_given(system: System, config: Config, recipe: Recipe) -> System:
    """With the weights and the search's settings that the user set one by one."""

    def changed(part: Any, source: Any, group: str, whole: bool = False) -> Any:
        keys = vars(part).keys() if whole else vars(part).keys() & config.given_in(group)
        return replace(part, **{key: getattr(source, key) for key in keys})

    weights, search = changed(system.weights, recipe.weights, "weights"), system.search
    if (stacks := system.stacks) and recipe.stacks:
        limits = changed(stacks.limits, recipe.stacks.limits, "search")
        whole = config.chose("segmentation")
        cuts = changed(stacks.segmentation, recipe.stacks.segmentation, "segmentation", whole)
        search = replace(stacks, limits=limits, segmentation=cuts)
        require(
            system.segments.boundary is not None or not search.needs_boundaries,
            "this segmentation or stack size needs a boundary regressor, which the checkpoint's "
            "systems lack; train the boundary stage first, in a run of its own",
        )
    elif system.searches_like(recipe.method) and search != BeamSearch():
        spec, wanted = spec_of(search), spec_of(recipe.method).settings
        new = {key: wanted[key] for key in wanted.keys() & config.given_in("search")}
        search = search if spec.changed(**new) == spec else search.changed(**new)
    if (weights, search) == (system.weights, system.search):
        return system
    return replace(system, weights=weights, search=search)
