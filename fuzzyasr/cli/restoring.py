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
from fuzzyasr.fuzzy import Operator
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.space import Pruning, Weights
from fuzzyasr.training.choices import Choice

log = logging.getLogger(__name__)

_UNTUNED = "the weights were tuned for the system %s, not for %s; fuzzyasr-tune is fairer"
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
        if operators:
            log.warning(_UNTUNED, recognizer.chosen, "this language model")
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
    if trained.get("root") and not found and not told.get("root"):
        log.warning("%s, which it was trained from, is gone; set data.root", trained["root"])
    known = {key: value for key, value in trained.items() if key != "url"}
    given = {key: value for key, value in told.items() if f"data.{key}" in overrides()}
    return dict(told) | known | {"root": trained["root"] if found else None} | given


def _with_operators(recognizer: Recognizer, asked: dict[str, Choice], device: str) -> Recognizer:
    """Start from the checkpoint's system that has most of the asked families, and change that."""

    def matches(name: str) -> tuple[int, bool]:
        system = recognizer.systems[name]
        kept = sum(_family(getattr(system, slot)) == c.kind.__name__ for slot, c in asked.items())
        return kept, name == recognizer.chosen

    base = recognizer.using(max(recognizer.systems, key=matches))
    held = {slot: getattr(base.system, slot) for slot in asked}
    made: dict[str, Any] = {slot: _changed(held[slot], asked[slot], slot) for slot in asked}
    if all(made[slot] is held[slot] for slot in asked):
        return base
    log.warning(_UNTUNED, base.chosen, "these operators")
    made = {slot: operator.to(device) for slot, operator in made.items()}
    return recognizer.with_system("configured", replace(base.system, dev_wer=None, **made))


def _family(operator: Operator) -> str:
    return repr(operator).partition("(")[0]  # a user's operator keeps its name when saved


def _changed(held: Operator, choice: Choice, slot: str) -> Operator:
    """A parameter with a range keeps its fitted value, unless the command line gave another."""
    if _family(held) != choice.kind.__name__:
        require(
            not choice.slopes,
            f"the checkpoint has no generator as {slot}; train with the generator stage "
            f"and {slot}=generator",
        )
        return choice.make()
    given = [key for key in choice.settings if f"{slot}.{key}" in overrides()]
    if choice.slopes or type(held) is not choice.kind:
        return choice.make() if given else held
    fitted = {k: v for k, v in held.settings().items() if k in choice.ranges and k not in given}
    made = choice.make(**fitted)
    return held if made.settings() == held.settings() else made
