"""`auto_size`: what a run with no experiment leaves unset is chosen to suit its corpus."""

import copy
import logging
from collections.abc import Callable, Collection
from typing import Any

from omegaconf import OmegaConf

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.composing import CONF, leaves
from fuzzyasr.config.earlier_runs import earlier_runs
from fuzzyasr.config.parts import build_choice, read_spec
from fuzzyasr.config.presets import takes
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.contexts import MOST_PHONES
from fuzzyasr.graph.units import Units
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.sizing import Speech, expected_minutes, sizes_for
from fuzzyasr.training.stages.chain import ChainStage
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.trust import TARGET, targets_in

log = logging.getLogger(__name__)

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
    # Earlier releases left a chosen file as it was, even the one that sizing would choose.
    as_released = _sized(config, speech, kept=list(filter(config.chose, _GROUPS)))
    sized = _sized(config, speech, kept=[g for g in _GROUPS if _names_other_part(config, g)])
    config.update(as_released if as_released != sized and any(earlier_runs(as_released)) else sized)
    config.trust = config.trust.plus(list(targets_in([config[group] for group in _GROUPS])))
    return speech


def _sized(config: Config, speech: Speech, kept: Collection[str]) -> Config:
    """A copy with the chain recipe's values for the unset keys, outside the groups `kept`."""
    config = Config(copy.deepcopy(dict(config)), config.origins, config.trust)
    recipe: Any = OmegaConf.to_container(OmegaConf.load(CONF / "experiment" / "chain.yaml"))
    values = dict(leaves({k: v for k, v in recipe.items() if k != "defaults"})) | sizes_for(speech)
    for key, value in values.items():
        group, _, name = key.rpartition(".")
        target = config[group] if group else config
        if not config.gave(key) and name in target and group not in _GROUPS:
            target[name] = value
    for group in _GROUPS.keys() - kept:
        usual = _usual_part(config, group)
        sized = {key: values.get(f"{group}.{key}", value) for key, value in usual.items()}
        config[group] = sized | config.given_in(group)
    if "encoder" in kept and not config.gave("chain.adaptation"):
        config["chain"]["adaptation"] = None  # it may have no batch normalisation
    return config


def _usual_part(config: Config, group: str) -> dict[str, Any]:
    file = OmegaConf.load(CONF / group / f"{_GROUPS[group]}.yaml")
    resolved: Any = OmegaConf.to_object(OmegaConf.create({"model": config["model"], group: file}))
    return resolved[group]


def _names_other_part(config: Config, group: str) -> bool:
    """By its class, or by a key that the recipe's part lacks, as `model.dilations` names a TDNN."""
    usual, given = _usual_part(config, group), config.given_in(group)
    if config.chose(group) or TARGET in given:
        return not config[group] or config[group].get(TARGET) != usual[TARGET]
    return not all(takes(read_spec(usual, group).code, key) for key in given)


def _is_wanted(config: Config) -> bool:
    asked = convert(bool | None, config.get("auto_size", False), "auto_size")
    require(not (asked and config["ckpt"]), "auto_size is for a new model, and cannot go with ckpt")
    if not _is_left_open(config):
        return bool(asked)
    if config.gave("stages"):
        if "chain" not in convert(list[str], config["stages"], "stages"):
            return False
    elif keys := _keys_of_phoneme_stage(config):
        log.warning(
            "%s is for the phoneme stage, so this run trains that network, at the demo's sizes, "
            "and not the usual chain model; give its baseline auto_size=false",
            listing(keys),
        )
        return False
    if unsized := [folder for folder, _ in earlier_runs(config)]:
        log.info("%s began with the demo's sizes, and keeps them", unsized[0])
    return not unsized


def _keys_of_phoneme_stage(config: Config) -> list[str]:
    """The user's settings that a chain model would ignore or refuse."""
    keys, generator = list(filter(config.gave, ChainStage.unread_in_training)), config["generator"]
    if generator["joint"] is True and (
        generator["criterion"] != "mmi"
        or build_choice(config["g2"], "g2", config.trust).kind is not Product
    ):
        keys.append("generator.joint with mwer or with a g2")
    return keys


def _is_left_open(config: Config) -> bool:
    """Whether the user has settled the sizes in no way."""
    has_sizes = config["ckpt"] or config.chose("experiment") or config["data"].get("name") == "demo"
    return config.get("auto_size", False) is None and not has_sizes


def announce(config: Config, recipe: Recipe, speech: Speech | None) -> None:
    """Say what was chosen; or, where a user may expect a choice, why there was none."""
    if speech is None:
        has_other_model = "chain" not in recipe.stages and not recipe.features.posteriors
        if _is_left_open(config) and config.gave("stages") and has_other_model:
            log.info("the sizes are the demo's, since only a chain model's follow the corpus")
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
