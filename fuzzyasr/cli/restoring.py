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
    build_choice,
    build_corpus,
    cache_folder,
    convert,
)
from fuzzyasr.cli.launch import Config, overrides
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.errors import listing, require
from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product
from fuzzyasr.recognizer import Recognizer, System
from fuzzyasr.search.space import Pruning, Weights
from fuzzyasr.training.choices import Choice

log = logging.getLogger(__name__)

_KEYS = "ckpt data lm g1 g2 search weights backend device run_dir cache_dir wandb"


def restore(
    config: Config, own_keys: Collection[str], operators: bool = True
) -> tuple[Recognizer, Corpus]:
    """Also fills `config["data"]` in, so that the saved config says what was scored."""
    unknown = [f'"{key}"' for key in config if key not in (*_KEYS.split(), *own_keys)]
    require(not unknown, f"no option {listing(unknown)}")
    device = convert(Literal["cpu", "cuda"], config["device"], "device")
    backend = convert(Backend, config["backend"], "backend")
    recognizer = Recognizer.load(convert(Path, config["ckpt"], "ckpt"), device, backend)
    if not operators:
        recognizer = recognizer.using(
            "product" if "product" in recognizer.systems else recognizer.chosen
        )
    elif asked := {key: build_choice(config[key], key) for key in ("g1", "g2") if config.get(key)}:
        recognizer = _with_operators(recognizer, asked, device)

    pruning = build(Pruning, asdict(recognizer.pruning) | _told(config["search"]), "search")
    recognizer = replace(recognizer, pruning=pruning)
    config["data"] = _data(recognizer.data, config["data"])
    corpus = build_corpus(config["data"], cache_folder(config))
    if config.get("lm"):
        lexicon = recognizer.lexicon
        settings = build(LanguageModelSettings, config["lm"], "lm")
        model = settings.make(lexicon, lambda: respell(corpus.split("train"), lexicon))
        recognizer = replace(recognizer, language_model=model)
    if (told := _told(config["weights"])) or config.get("lm"):
        weights = build(Weights, asdict(recognizer.system.weights) | told, "weights")
        system = replace(recognizer.system, weights=weights, dev_wer=None)
        recognizer = recognizer.with_system(recognizer.chosen, system)
    return recognizer, corpus


def _told(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _data(trained: Mapping[str, Any], told: Mapping[str, Any]) -> dict[str, Any]:
    if told.get("name") not in (None, trained.get("name")):
        return dict(told)
    # The folder that it was trained from may be on another machine; nothing is fetched into it.
    found = bool(trained.get("root")) and Path(trained["root"]).is_dir()
    known = {key: value for key, value in trained.items() if key != "url"}
    given = {key: value for key, value in told.items() if f"data.{key}" in overrides()}
    return dict(told) | known | {"root": trained["root"] if found else None} | given


def _with_operators(recognizer: Recognizer, asked: dict[str, Choice], device: str) -> Recognizer:
    """The checkpoint's own system for these operators, with its tuned settings, if it has one."""

    def fits(name: str) -> bool:
        system = recognizer.systems[name]
        return all(_is(getattr(system, slot), choice, slot) for slot, choice in asked.items())

    def plainness(name: str) -> tuple[int, bool]:
        operators = recognizer.systems[name].g1, recognizer.systems[name].g2
        return sum(type(each) is not Product for each in operators), name != recognizer.chosen

    if names := sorted(filter(fits, recognizer.systems), key=plainness):
        return recognizer.using(names[0])
    learnt = [slot for slot, choice in asked.items() if choice.slopes]
    base = recognizer.using("generator") if learnt else recognizer
    if not learnt and "product" in recognizer.systems:
        base = recognizer.using("product")
    for slot in learnt:
        require(
            isinstance(getattr(base.system, slot), PiecewiseLinear),
            f"the checkpoint has no generator as {slot}; train with {slot}=generator",
        )
    log.warning(
        "the weights were tuned for the system %s, not for these operators; "
        "fuzzyasr-tune makes a fair comparison",
        base.chosen,
    )
    made: dict[str, Any] = {k: c.make().to(device) for k, c in asked.items() if not c.slopes}
    system: System = replace(base.system, dev_wer=None, **made)
    return recognizer.with_system("configured", system)


def _is(operator: Operator, choice: Choice, slot: str) -> bool:
    """Of the chosen family, and with every parameter that the command line gave."""
    if repr(operator).partition("(")[0] != choice.kind.__name__:  # a saved table keeps its name
        return False
    given = [key for key in choice.settings if f"{slot}.{key}" in overrides()]
    return all(operator.settings().get(key) == choice.settings[key] for key in given)
