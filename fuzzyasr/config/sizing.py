"""`auto_size`: a run with no recipe of its own gets one that suits its corpus."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.composing import CONF, leaves
from fuzzyasr.config.identity import identity_of
from fuzzyasr.config.vocabulary import names_librispeech
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.graph.contexts import MOST_PHONES
from fuzzyasr.graph.units import Units
from fuzzyasr.runs.folder import holds
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.sizing import Speech, expected_minutes, sizes_for
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.trust import targets_in

log = logging.getLogger(__name__)

# Keys and groups that mean the same in any recipe. A run that sets another has a recipe in mind.
_NEUTRAL = (
    "auto_size data lexicon lexicon_probabilities g2p lm seed split skip_unknown_words "
    "max_utterances run_dir cache_dir encoding backend trust wandb logger trainer callbacks hydra "
    "hmm chain waveform g1 g2 model.epochs features.sample_rate"
)
_GROUPS = {"encoder": "tdnnf", "optimizer": "muon", "scheduler": "trapezoid"}


def size_to_corpus(config: Config, read_corpus: Callable[[], Corpus]) -> Speech | None:
    """Fill in what the user left unset. Returns what was measured; None if nothing has changed."""
    if not _is_wanted(config) or not (speech := Speech.of(read_corpus().splits.get("train", []))):
        return None
    if (
        not config["lexicon"]
        and (count := len(Units.of(read_corpus().lexicon).phones)) > MOST_PHONES
    ):
        log.info("%d units are too many for a chain model, so the sizes are the demo's", count)
        return None
    recipe: Any = OmegaConf.to_container(OmegaConf.load(CONF / "experiment" / "chain.yaml"))
    values = dict(leaves({k: v for k, v in recipe.items() if k != "defaults"})) | sizes_for(speech)
    for key, value in values.items():
        group, _, name = key.rpartition(".")
        target = config[group] if group else config
        if not config.gave(key) and name in target and group not in _GROUPS:
            target[name] = value
    for group, choice in _GROUPS.items():
        if not config.chose(group):
            file = OmegaConf.load(CONF / group / f"{choice}.yaml")
            resolved: Any = OmegaConf.to_object(
                OmegaConf.create({"model": config["model"], group: file})
            )
            sized = {key: values.get(f"{group}.{key}", v) for key, v in resolved[group].items()}
            config[group] = sized | config.given_in(group)
    if config.chose("encoder") and not config.gave("chain.adaptation"):
        config["chain"]["adaptation"] = None  # it may have no batch normalisation
    config.trust = config.trust.plus(list(targets_in([config[group] for group in _GROUPS])))
    return speech


def _is_wanted(config: Config) -> bool:
    asked = convert(bool | None, config.get("auto_size", False), "auto_size")
    require(not (asked and config["ckpt"]), "auto_size is for a new model, and cannot go with ckpt")
    if asked is not None or config["ckpt"] or config["data"].get("name") == "demo":
        return bool(asked)
    return not _keys_of_a_recipe(config) and not _has_begun_unsized(config)


def _keys_of_a_recipe(config: Config) -> list[str]:
    neutral = {*_NEUTRAL.split()}
    return sorted(key for key in config.origins.given if not {key, key.split(".")[0]} & neutral)


def _has_begun_unsized(config: Config) -> bool:
    """Whether a folder has a run of this very config, which must go on with its own settings."""
    if names_librispeech(config):  # no release had that text without this sizing
        return False
    named = config.origins.sweep_folder or convert(Path | None, config["run_dir"], "run_dir")
    lm = {key: value for key, value in config["lm"].items() if key != "text_words"}
    identity = identity_of({**config, "lm": lm}, "train", {})
    for folder in [named] if named else sorted(Path("runs").glob("*")):
        if holds(folder, identity) and (named or _data_of(folder) == config["data"]):
            log.info("%s began with the demo's sizes, and keeps them", folder)
            return True
    return False


def _data_of(folder: Path) -> Any:
    """The `data` group of a run, whose paths are not a part of its identity."""
    try:
        return yaml.safe_load((folder / "config.yaml").read_text("utf-8"))["data"]
    except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return None


def announce(config: Config, recipe: Recipe, speech: Speech | None) -> None:
    """Say what was chosen; or, where a user may expect a choice, why there was none."""
    if speech is None:
        settled = bool(config["ckpt"]) or config.get("auto_size") is not None
        settled |= config.chose("experiment") or config.chose("debug")
        if (
            (keys := _keys_of_a_recipe(config))
            and not settled
            and config["data"].get("name") != "demo"
        ):
            log.info(
                "with %s set, other sizes are the demo's; auto_size=true fits them to the corpus",
                listing(keys, 3),
            )
        return
    amount = (
        f"{speech.hours:.1f} hours" if speech.hours >= 1 else f"{60 * speech.hours:.0f} minutes"
    )
    chosen = {key: value for key, value in leaves(config) if key in sizes_for(speech) and value}
    log.info(
        "for about %s of training speech: stages=[%s] %s",
        *(amount, ",".join(recipe.stages), " ".join(f"{key}={v}" for key, v in chosen.items())),
    )
    if recipe.trainer.device == "cpu":
        minutes = max(1, round(expected_minutes(recipe, speech.hours)))
        log.info("this should take about %d min on this machine", minutes)
