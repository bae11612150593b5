"""From the config of `fuzzyasr train` to a typed run."""

import logging
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from fuzzyasr.config.building import build, cache_folder, convert, require_group
from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import build_corpus, data_to_save, shortened
from fuzzyasr.config.data_paths import data_with_checkpoint
from fuzzyasr.config.earlier_runs import earlier_runs
from fuzzyasr.config.from_checkpoint.continuing import Continuation, continuation
from fuzzyasr.config.from_checkpoint.merging import load_checkpoint
from fuzzyasr.config.parts import (
    build_choice,
    build_front_end,
    build_membership,
    build_method,
    build_trainer,
    read_spec,
    read_specs,
)
from fuzzyasr.config.presets import drop_foreign_presets
from fuzzyasr.config.pretrained import announce_pretrained, complete_pretrained, continue_pretrained
from fuzzyasr.config.running import build_output
from fuzzyasr.config.sizing import announce, size_to_corpus
from fuzzyasr.config.untranscribed import untranscribed_places, untranscribed_speech
from fuzzyasr.config.vocabulary import (
    build_language_model,
    given_lexicon,
    given_probabilities,
    pronunciations,
    with_text_order,
)
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.graph.units import Units
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.train import TrainingRun
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.plan import plan
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.specs import is_ours

log = logging.getLogger(__name__)

_NOT_IN_RECIPE = (
    "data lm lexicon lexicon_probabilities g2p ckpt segmentation run_dir cache_dir encoding "
    "wandb logger by_rule split max_utterances auto_size"
)
_SPECS = ("encoder", "loss", "optimizer", "scheduler")
# Keys of `model` that reach the network only through the YAML file of another group.
_PASSED_ON = {
    "encoder": ("filters", "channels", "dilations", "dropout"),
    "optimizer": ("learning_rate", "weight_decay"),
    "loss": ("label_smoothing",),
}
_OWN_GROUPS = (
    "ctc",
    "self_training",
    "rnnlm",
    "cleanup",
    "pronunciation",
    "timing",
)  # stages whose keys nothing else reads
_SPECTRAL_AUGMENTATION = ("warp_bands", "gain", "tilt", "vtlp")


def training_run(config: Config) -> TrainingRun:
    """Check every setting and build every part. The corpus is listed, but no audio is read."""
    with_text_order(config)
    drop_foreign_presets(config)
    places = untranscribed_places(config)
    start = None
    if convert(Path | None, config["ckpt"], "ckpt"):
        start = load_checkpoint(config, build_trainer(config["trainer"]).device)
        continue_pretrained(config, start)
    read_corpus = cache(partial(_corpus, config))
    pretrained_hours = complete_pretrained(config, read_corpus)
    speech = size_to_corpus(config, read_corpus)
    recipe = build_recipe(config, start)
    used: dict[str, Any] = {"augment": vars(recipe.augment).copy()}
    if start:
        config["data"] = data_with_checkpoint(config, start.data, recipe.model.init == "checkpoint")
    recipe = replace(recipe, untranscribed=untranscribed_speech(places, config, read_corpus))
    if start:
        state = continuation(config, recipe, start, read_corpus)
        stages, used = plan(state.recipe, state.start), used | state.used
    else:
        stages, lm = plan(recipe, None), build_language_model(config)
        corpus = read_corpus()
        lexicon = stages[0].lexicon(corpus, recipe, given_lexicon(config))
        state = Continuation(recipe, None, replace(corpus, lexicon=lexicon), lm)
    _refuse_idle_keys(config, state.recipe, stages)
    if (split := _scored_split(config)) is None:
        needy = [stage.name for stage in stages if stage.reads_dev]
        require(
            not needy, f"split=none keeps no dev set, which {listing(needy)} needs; set split=dev"
        )
    announce(config, recipe, speech)
    if pretrained_hours is not None:
        announce_pretrained(config, recipe, state.corpus, pretrained_hours, split)
    return TrainingRun(
        state.recipe,
        stages,
        state.corpus,
        data_to_save(config["data"]),
        cache_folder(config),
        state.lm,
        state.start,
        split,
        build_output(config, "train", used),
        pronunciations(config, state.corpus.lexicon, _fixed_units(state)),
    )


def build_recipe(config: Config, start: Recognizer | None) -> Recipe:
    trust, known = config.trust, {field.name for field in fields(Recipe)}
    # A key of the user's own making is allowed if an interpolation reads it.
    variables = {key.split(".")[0] for key in config.origins.referenced} - known
    values = {k: v for k, v in config.items() if k not in (*_NOT_IN_RECIPE.split(), *variables)}
    values["features"] = start.front_end if start else build_front_end(config["features"], trust)
    values["search"], values["method"] = build_method(config)
    values |= {slot: build_choice(config[slot], slot, trust) for slot in ("g1", "g2")}
    values |= {key: read_spec(config[key], key, trust) for key in _SPECS if config.get(key)}
    values["callbacks"] = tuple(read_specs(config.get("callbacks"), "callbacks", trust).values())
    values["stage"] = read_specs(config.get("stage"), "stage", trust)
    for key in ("hmm", "augment"):
        require_group(config[key], key)
    if isinstance(rule := config["hmm"].get("rule"), dict):
        values["hmm"] = config["hmm"] | {"rule": build_membership(rule, trust)}
    if not values["features"].log_spectra:
        values["augment"] = _without_spectral_augmentation(config, values["features"])
    trainer = build_trainer(config["trainer"])
    return build(Recipe, values | {"trainer": trainer, "continues": bool(start), "trust": trust})


def _without_spectral_augmentation(config: Config, front_end: FrontEnd) -> dict[str, Any]:
    """For features with no axis of frequency and no level. The user's own keys stay."""
    keys = [key for key in _SPECTRAL_AUGMENTATION if config["augment"].get(key)]
    if any(earlier_runs(config)):  # of a release that spared only a user's front end
        unset = [key for key in keys if not config.gave(f"augment.{key}")]
        return config["augment"] | dict.fromkeys([] if is_ours(type(front_end)) else unset, 0.0)
    own_keys = config.origins.given - config.origins.presets
    unset = [key for key in keys if f"augment.{key}" not in own_keys]
    config["augment"] = config["augment"] | dict.fromkeys(unset, 0.0)
    return config["augment"]


def _fixed_units(state: Continuation) -> Units | None:
    """A checkpoint's, unless the HMMs are trained anew."""
    return (
        state.start.system.model.units if state.start and "hmm" not in state.recipe.stages else None
    )


def _scored_split(config: Config) -> str | None:
    split = convert(Literal["test", "dev", "none"], config.get("split", "test"), "split")
    return None if split == "none" else split


def _corpus(config: Config) -> Corpus:
    corpus = build_corpus(
        config["data"], cache_folder(config), given_probabilities(config), config.trust
    )
    corpus = corpus if _scored_split(config) else corpus.undivided()
    return shortened(corpus, convert(int | None, config.get("max_utterances"), "max_utterances"))


def _refuse_idle_keys(config: Config, recipe: Recipe, stages: list[Stage]) -> None:
    """A key that was typed should change something. A YAML file may serve several kinds of run."""
    idle = config.typed_in(stages[0].unread_keys)
    require(not idle, f"stages=[{stages[0].name}] does not use {listing(idle)}")
    if len(networks := [stage for stage in stages if stage.trains_network]) == 1:
        idle = config.typed_in(networks[0].unread_in_training)
        require(not idle, f"the {networks[0].name} stage does not use {listing(idle)}")
    if not (config["ckpt"] or any("contexts" in stage.provides for stage in networks)):
        require(not config.typed_in(["chain"]), "the keys under chain need the chain stage")
    for stage in _OWN_GROUPS:
        require(
            stage in recipe.stages or not config.typed_in([stage]),
            f"the keys under {stage} need the {stage} stage",
        )
    unlisted = [f"stage.{name}" for name in recipe.stage if name not in recipe.stages]
    require(not config.typed_in(unlisted), f"{listing(unlisted)} is not listed in stages")
    if not any(stage.trains_network for stage in stages):
        own_stages = any(not is_ours(type(stage)) for stage in stages)
        arguments = [f"trainer.{key}" for key in recipe.trainer.lightning_arguments]
        arguments += ["callbacks"] * bool(recipe.callbacks)
        idle = [] if recipe.trainer.stages else config.typed_in(arguments)
        idle += [] if own_stages else config.typed_in(_SPECS)
        require(
            not idle,
            f"{listing(idle)} would change nothing without the phoneme stage, or chain"
            " (trainer.stages=[...] gives callbacks and Trainer arguments to other stages)",
        )
    if recipe.tune.lattices and recipe.method == BeamSearch() and config.typed_in(["tune.trials"]):
        log.warning("tune.trials changes nothing for the beam search, unless tune.lattices=false")
    for group, keys in _PASSED_ON.items():
        for key in config.typed_in(f"model.{name}" for name in keys) if config.get(group) else ():
            if key not in config.origins.referenced:
                log.warning("%s changes nothing, since this %s has its own settings", key, group)
