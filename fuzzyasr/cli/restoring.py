"""Loads a checkpoint and applies what the command was told. The rest stays as it was trained."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal

from fuzzyasr.backend import Backend
from fuzzyasr.cli.building import (
    LanguageModelSettings,
    build,
    build_corpus,
    build_operator,
    cache_folder,
    convert,
)
from fuzzyasr.cli.launch import Config
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.errors import listing, require
from fuzzyasr.fuzzy import Operator
from fuzzyasr.recognizer import CONFIGURED, Recognizer
from fuzzyasr.search.space import Pruning, Weights

log = logging.getLogger(__name__)

_KEYS = "ckpt data lm g1 g2 search weights backend device run_dir cache_dir wandb"


def restore(config: Config, own_keys: Collection[str]) -> tuple[Recognizer, Corpus]:
    """Also fills `config["data"]` in, so that the saved config says what was scored."""
    unknown = [f'"{key}"' for key in config if key not in (*_KEYS.split(), *own_keys)]
    require(not unknown, f"no option {listing(unknown)}")
    device = convert(Literal["cpu", "cuda"], config["device"], "device")
    backend = convert(Backend, config["backend"], "backend")
    recognizer = Recognizer.load(convert(Path, config["ckpt"], "ckpt"), device, backend)
    recognizer = _with_operators(recognizer, config, device)

    if told := _told(config["weights"]):
        weights = build(Weights, asdict(recognizer.system.weights) | told, "weights")
        system = replace(recognizer.system, weights=weights, dev_wer=None)
        recognizer = recognizer.with_system(recognizer.chosen, system)
    pruning = build(Pruning, asdict(recognizer.pruning) | _told(config["search"]), "search")
    recognizer = replace(recognizer, pruning=pruning)

    config["data"] = _data(recognizer.data, config["data"])
    corpus = build_corpus(config["data"], cache_folder(config))
    if config.get("lm"):
        lexicon = recognizer.lexicon
        settings = build(LanguageModelSettings, config["lm"], "lm")
        model = settings.make(lexicon, lambda: respell(corpus.split("train"), lexicon))
        recognizer = replace(recognizer, language_model=model)
        recognizer = recognizer.with_system(
            recognizer.chosen, replace(recognizer.system, dev_wer=None)
        )
    return recognizer, corpus


def _told(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _data(trained: Mapping[str, Any], told: Mapping[str, Any]) -> dict[str, Any]:
    if told.get("name") not in (None, trained.get("name")):
        return dict(told)
    # The folder that it was trained from may be on another machine; nothing is fetched into it.
    found = bool(trained.get("root")) and Path(trained["root"]).is_dir()
    known = {key: value for key, value in trained.items() if key != "url"}
    return known | {"root": trained["root"] if found else None} | _told(told)


def _with_operators(recognizer: Recognizer, config: Config, device: str) -> Recognizer:
    """The checkpoint's own system for these operators, with its tuned weights, if it has one."""
    asked = {key: config[key] for key in ("g1", "g2") if config.get(key)}
    if asked.get("g1") == {"learnt": True}:
        recognizer = recognizer.using("generator")
        del asked["g1"]
    if not asked:
        return recognizer
    operators = {key: build_operator(values, key).to(device) for key, values in asked.items()}
    wanted = replace(recognizer.system, **operators)  # type: ignore[arg-type]
    for name, system in recognizer.systems.items():
        if _same(system.g1, wanted.g1) and _same(system.g2, wanted.g2):
            return recognizer.using(name)
    base = "product" if "g1" in asked else recognizer.chosen
    log.warning("the weights were tuned for the system %s, not for these operators", base)
    system = replace(recognizer.systems[base], g1=wanted.g1, g2=wanted.g2, dev_wer=None)
    return recognizer.with_system(CONFIGURED, system)


def _same(one: Operator, other: Operator) -> bool:
    return type(one) is type(other) and one.settings() == other.settings()
