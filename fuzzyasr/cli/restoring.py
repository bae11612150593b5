"""Loads a checkpoint and applies what the command was told. The rest stays as it was trained."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any, Literal

from fuzzyasr.backend import Backend
from fuzzyasr.cli.building import (
    LanguageModelSettings,
    SearchKind,
    build,
    build_choice,
    build_corpus,
    cache_folder,
    convert,
    told_lexicon,
)
from fuzzyasr.cli.launch import Config, overrides
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.errors import InputError, listing, require
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.language import compare_vocabularies
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.space import Weights
from fuzzyasr.search.stacks import Limits, StackSearch
from fuzzyasr.training.choices import Choice
from fuzzyasr.training.knowledge_settings import KnowledgeSettings

log = logging.getLogger(__name__)

_UNTUNED = "the weights were tuned for the system %s, not for %s; fuzzyasr-tune is fairer"
_STARTING_LIMITS = Limits(stack_size=20, beam=100.0, merge="histories")
_KEYS = (
    "ckpt system data lm g1 g2 search segmentation anti_phoneme passes weights backend device "
    "knowledge lexicon run_dir cache_dir wandb"
)


def restore(
    config: Config, own_keys: Collection[str], operators: bool = True
) -> tuple[Recognizer, Corpus]:
    """Also fills `config["data"]` in, so that the saved config says what was scored."""
    unknown = [f'"{key}"' for key in config if key not in (*_KEYS.split(), *own_keys)]
    require(not unknown, f"no option {listing(unknown)}")
    device = convert(Literal["cpu", "cuda"], config["device"], "device")
    backend = convert(Backend, config["backend"], "backend")
    recognizer = Recognizer.load(convert(Path, config["ckpt"], "ckpt"), device, backend)
    recognizer = _starting_system(recognizer, config, operators)
    asked = {key: build_choice(config[key], key) for key in ("g1", "g2") if config.get(key)}
    if operators and asked:
        recognizer = _with_operators(recognizer, asked, device, keep=bool(config["system"]))
    recognizer = _with_search(recognizer, config, warn=operators)
    config["data"] = trained_data(recognizer.data, config["data"])
    corpus = build_corpus(config["data"], cache_folder(config))
    if told := _told(config["passes"]):
        if recognizer.passes is None:
            raise InputError("the checkpoint has no phone groups; train the passes stage")
        require(not recognizer.system.stacks, "passes needs search=beam")
        passes = _updated(recognizer.passes.settings, told, "passes", "")
        recognizer = replace(recognizer, passes=replace(recognizer.passes, settings=passes))
    if config.get("knowledge"):
        chosen = build(KnowledgeSettings, config["knowledge"], "knowledge")
        if recognizer.knowledge or chosen.use:
            recognizer = replace(recognizer, knowledge=chosen.apply(recognizer.required_knowledge))
    if lexicon := told_lexicon(config):
        recognizer.system.model.units.check(lexicon)
        recognizer = replace(recognizer, lexicon=lexicon)
        if not config.get("lm"):
            compare_vocabularies(recognizer.language_model, list(lexicon), "the checkpoint's model")
    if config.get("lm"):
        lexicon = recognizer.lexicon
        settings = build(LanguageModelSettings, config["lm"], "lm")
        model = settings.make(
            lexicon, lambda: respell(corpus.split("train"), lexicon), cache_folder(config)
        )
        recognizer = replace(recognizer, language_model=model)
        if operators:
            log.warning(_UNTUNED, recognizer.chosen, "this language model")
    if (told := _told(config["weights"])) or config.get("lm"):
        held = recognizer.system.weights
        weights = _updated(held, told, "weights", "search=multi_stack")
        system = replace(recognizer.system, weights=weights, dev_wer=None)
        recognizer = recognizer.with_system(recognizer.chosen, system)
    _refuse_idle_settings(recognizer, config)
    return recognizer, corpus


def _refuse_idle_settings(recognizer: Recognizer, config: Config) -> None:
    if not (stacks := recognizer.system.stacks):
        return
    weights, told = recognizer.system.segment_weights, _told(config["weights"])
    g1 = build_choice(config["g1"], "g1").kind if config.get("g1") else Product
    sources = config.get("knowledge", {}).get("use")
    needs = {
        "g1": ("frames", g1 is Product or weights.frame_weight),
        "a knowledge source": ("frames", not sources or weights.frame_weight),
        "weights.anti_weight": (
            "anti-phoneme",
            not told.get("anti_weight") or stacks.anti_phoneme != "none",
        ),
        "weights.length_power": (
            "segment classifier",
            not told.get("length_power") or weights.segment_weight,
        ),
    }
    for what, (part, met) in needs.items():
        require(bool(met), f"{what} would change nothing: this system scores with no {part}")


def trials_and_seed(config: Config) -> tuple[int, int]:
    trials, seed = (convert(int, config[key], key) for key in ("trials", "seed"))
    require(trials > 0, f"trials must be above 0, not {trials}")
    require(0 <= seed < 2**32, f"seed must be from 0 to 2^32 - 1, not {seed}")
    return trials, seed


def dev_and_scored(config: Config, recognizer: Recognizer, corpus: Corpus) -> list[Recordings]:
    """The split to choose settings on, and the one to score afterwards."""
    require(
        not recognizer.system.model.learnt_from_dev,
        "whole-word models are trained on dev too, so nothing can be tuned on it; "
        "sweep fuzzyasr-train with words.folds=5",
    )
    cache = FeatureCache(cache_folder(config), recognizer.front_end)
    return [
        Recordings(name, respell(corpus.split(name), recognizer.lexicon), cache)
        for name in ("dev", convert(str, config["split"], "split"))
    ]


def _starting_system(recognizer: Recognizer, config: Config, operators: bool) -> Recognizer:
    """The one named; or else, of those with the search asked for, the default or the best."""
    if config["system"]:
        return recognizer.using(convert(str, config["system"], "system"))
    systems, stacks = recognizer.systems, _wants_stacks(config, recognizer)
    rivals = [name for name in systems if bool(systems[name].stacks) == stacks] or list(systems)
    if not operators:  # the baseline of a search for operators
        plain = [name for name in rivals if name not in ("generator", "configured")]
        rivals = plain or rivals
    best = min(rivals, key=lambda name: (name != recognizer.chosen, systems[name].dev_wer or 0.0))
    return recognizer.using(best)


def _wants_stacks(config: Config, recognizer: Recognizer) -> bool:
    kind = config["search"]["kind"] or ("beam" if "search" in overrides() else None)
    if kind:
        return convert(SearchKind, kind, "search.kind") == "multi_stack"
    return bool(recognizer.system.stacks or _told(config["segmentation"]) or config["anti_phoneme"])


def _with_search(recognizer: Recognizer, config: Config, warn: bool) -> Recognizer:
    held, told = recognizer.system, _told(config["search"])
    told.pop("kind", None)
    told |= {"stack_size": None} if overrides().get("search.stack_size") == "null" else {}
    segmentation, anti = _told(config["segmentation"]), config["anti_phoneme"]
    if not _wants_stacks(config, recognizer):
        require(not (segmentation or anti), "segmentation and anti_phoneme need search=multi_stack")
        pruning = _updated(recognizer.pruning, told, "search", "search=multi_stack")
        recognizer = replace(recognizer, pruning=pruning)
        weights = Weights(*astuple(held.weights)[:3])
        system = replace(held, stacks=None, weights=weights)
    else:
        stacks = held.stacks or StackSearch(_STARTING_LIMITS)
        stacks = StackSearch(
            _updated(stacks.limits, told, "search", "search=beam"),
            _updated(stacks.segmentation, segmentation, "segmentation", ""),
            convert(str, anti or stacks.anti_phoneme, "anti_phoneme"),
        )
        weights = held.segment_weights
        if stacks.anti_phoneme != "none" and not weights.anti_weight:
            weights = replace(weights, anti_weight=weights.segment_weight or 1.0)
        system = replace(held, stacks=stacks, weights=weights)
    if system.stacks == held.stacks:
        return recognizer
    kinds = [each.stacks and each.stacks.anti_phoneme for each in (system, held)]
    if warn and kinds[0] != kinds[1]:
        log.warning(_UNTUNED, recognizer.chosen, "this search")
    name = recognizer.chosen if bool(system.stacks) == bool(held.stacks) else "configured"
    return recognizer.with_system(name, replace(system, dev_wer=None))


def _updated(held: Any, told: Mapping[str, Any], key: str, other: str) -> Any:
    """`other` is the choice that has the keys which `held` lacks."""
    idle = [f"{key}.{name}" for name in told if not hasattr(held, name)]
    require(not idle or not other, f"{listing(idle)} needs {other}")
    return build(type(held), asdict(held) | dict(told), key)


def _told(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def trained_data(trained: Mapping[str, Any], told: Mapping[str, Any]) -> dict[str, Any]:
    if told.get("name") not in (None, trained.get("name")):
        return dict(told)
    # The folder that it was trained from may be on another machine; nothing is fetched into it.
    found = bool(trained.get("root")) and Path(trained["root"]).is_dir()
    if trained.get("root") and not found and not told.get("root"):
        log.warning("%s, which it was trained from, is gone; set data.root", trained["root"])
    known = {key: value for key, value in trained.items() if key != "url"}
    given = {key: value for key, value in told.items() if f"data.{key}" in overrides()}
    return dict(told) | known | {"root": trained["root"] if found else None} | given


def _with_operators(
    recognizer: Recognizer, asked: dict[str, Choice], device: str, keep: bool
) -> Recognizer:
    """Start from the checkpoint's system that has most of the asked families, and change that.

    It must have the chosen system's kind of search; with `keep`, it must be that system.
    """

    def matches(name: str) -> tuple[int, bool]:
        system = recognizer.systems[name]
        kept = sum(_family(getattr(system, slot)) == c.kind.__name__ for slot, c in asked.items())
        return kept, name == recognizer.chosen

    stacks = bool(recognizer.system.stacks)
    alike = [name for name, own in recognizer.systems.items() if bool(own.stacks) == stacks]
    base = recognizer if keep else recognizer.using(max(alike, key=matches))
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
