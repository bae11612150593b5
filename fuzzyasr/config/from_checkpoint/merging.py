"""With `ckpt=`, in every command: what the user set wins, and the rest is the checkpoint's."""

import inspect
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import build, convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.vocabulary import given_lexicon, given_probabilities, names_cmudict
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.settings import SegmentWeights
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.settings import Pruning
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.specs import Spec, spec_of
from fuzzyasr.utils.trust import TARGET

log = logging.getLogger(__name__)

CHECKPOINTS_LM = {"kind": "checkpoint"}  # the `lm` group in config.yaml, if the model was kept
_NO_LIMIT = ("stack_size", "max_word_ends")  # null is a value of these keys


def load_checkpoint(config: Config, device: str) -> Recognizer:
    backend = convert(Backend, config["backend"], "backend")
    return Recognizer.load(convert(Path, config["ckpt"], "ckpt"), device, backend, config.trust)


def set_by_user(config: Config, group: str) -> dict[str, Any]:
    """The group's entries that are to replace the checkpoint's. To choose a file sets them all."""
    values, one_by_one = config[group], config.given_in(group)
    if not config.trains:  # its config has null for all that is left to the checkpoint
        unlimited = {key: None for key in _NO_LIMIT if key in one_by_one}
        return unlimited | given_in(values)
    # Training has no other way to name a search, or to reach its keys, than to choose its file.
    only_names = group == "search" and ("kind" in values or TARGET in values)
    return dict(values) if config.chose(group) and not only_names else one_by_one


def with_given_settings(
    recognizer: Recognizer, config: Config, kind: type[Search], names: Collection[str]
) -> Recognizer:
    """With the user's pruning, passes and so on, and their weights in the systems `names`.

    The keys under `search` are for a search of the class `kind`, and for the beam search under it.
    """
    settings = {k: v for k, v in set_by_user(config, "search").items() if k not in ("kind", TARGET)}
    beams = {key: settings.pop(key) for key in list(settings) if _is_pruning(key, kind)}
    pruning = updated(recognizer.pruning, beams, "search", "search=multi_stack")
    weights = set_by_user(config, "weights")
    if names:
        in_use = {key for name in names for key in vars(recognizer.systems[name].weights)}
        idle = _insisted_on(config, (f"weights.{key}" for key in weights if key not in in_use))
        require(not idle, f"{listing(idle)} needs search=multi_stack")
    systems = dict(recognizer.systems)
    for name in names:
        system = systems[name]
        search = _search(system, settings, config) if type(system.search) is kind else system.search
        systems[name] = _with_weights(system, search, weights)
    recognizer = _with_passes(replace(recognizer, systems=systems, pruning=pruning), config)
    return _with_rnnlm_weight(_with_adaptation(recognizer, config), config)


def _is_pruning(key: str, kind: type[Search]) -> bool:
    if kind in (BeamSearch, StackSearch):
        return kind is BeamSearch
    is_argument = key in inspect.signature(kind).parameters
    return not is_argument and key in [field.name for field in fields(Pruning)]


def _insisted_on(config: Config, keys: Iterable[str]) -> list[str]:
    """Those that must have an effect. A YAML file for training may serve several kinds of run."""
    return config.typed_in(keys) if config.trains else list(keys)


def _search(system: System, settings: Mapping[str, Any], config: Config) -> Search:
    if not (stacks := system.stacks):
        spec, outdated = spec_of(system.search), system.search.outdated_by(settings)
        kept = {key: value for key, value in spec.settings.items() if key not in outdated}
        merged = Spec(spec.target, _merged(kept, settings), spec.trust.plus(config.trust))
        return system.search if merged == spec else merged.build()
    anti_phoneme = None if config.trains else config["anti_phoneme"]  # training has a group there
    stacks = StackSearch(
        updated(stacks.limits, settings, "search", "search=beam"),
        updated(stacks.segmentation, set_by_user(config, "segmentation"), "segmentation", ""),
        convert(str, anti_phoneme or stacks.anti_phoneme, "anti_phoneme"),
    )
    require(
        system.segments.boundary is not None or not stacks.needs_boundaries,
        "this segmentation or stack size needs a boundary regressor, which the checkpoint's "
        "systems lack; train the boundary stage first, in a run of its own",
    )
    return stacks


def _merged(saved: Any, given: Any) -> Any:
    """A group keeps the entries that the user left unset, unless it is to be of another class."""
    are_groups = isinstance(saved, Mapping) and isinstance(given, Mapping)
    if not are_groups or given.get(TARGET) not in (None, saved.get(TARGET)):
        return given
    return {**saved, **{key: _merged(saved.get(key), value) for key, value in given.items()}}


def _with_weights(system: System, search: Search, given: Mapping[str, Any]) -> System:
    weights = system.weights
    if isinstance(search, StackSearch) and system.stacks:
        gains_anti_phoneme = search.anti_phoneme not in ("none", system.stacks.anti_phoneme)
        if gains_anti_phoneme and not (start := system.segment_weights).anti_weight:
            weights = replace(start, anti_weight=start.segment_weight or 1.0)
    changes = {key: value for key, value in given.items() if hasattr(weights, key)}
    return replace(system, search=search, weights=updated(weights, changes, "weights", ""))


def _with_passes(recognizer: Recognizer, config: Config) -> Recognizer:
    changes, passes = set_by_user(config, "passes"), recognizer.passes
    if "passes" in config.get("stages", ()):  # that stage takes them
        return recognizer
    if passes is None:
        asked = changes.get("use") or _insisted_on(config, (f"passes.{key}" for key in changes))
        require(not asked, "the checkpoint has no phone groups; train the passes stage")
    elif (settings := updated(passes.settings, changes, "passes", "")) != passes.settings:
        return replace(recognizer, passes=replace(passes, settings=settings))
    return recognizer


def _with_adaptation(recognizer: Recognizer, config: Config) -> Recognizer:
    key, value = "adaptation", config.get("adaptation")
    if config.trains and not {"phoneme", "chain"} & {*config["stages"]}:
        key, value = "chain.adaptation", set_by_user(config, "chain").get("adaptation")
    if (seconds := convert(float | None, value, key)) is None:
        return recognizer
    require(seconds > 0, f"{key} must be above 0, not {seconds}")
    is_chain = isinstance(recognizer.system.model, ChainModel)
    require(is_chain or not _insisted_on(config, [key]), f"{key} needs a chain model")
    adapted: dict[Any, ChainModel] = {
        model: model.with_adaptation(seconds)
        for model in {system.model for system in recognizer.systems.values()}
        if isinstance(model, ChainModel) and model.adaptation != seconds
    }
    systems = {
        name: replace(system, model=adapted.get(system.model, system.model))
        for name, system in recognizer.systems.items()
    }
    return replace(recognizer, systems=systems)


def _with_rnnlm_weight(recognizer: Recognizer, config: Config) -> Recognizer:
    weight = convert(float | None, config.get("rnnlm_weight"), "rnnlm_weight")
    if weight is None:
        return recognizer
    if recognizer.rescorer is None or names_lm(config):
        raise InputError("rnnlm_weight needs a checkpoint of the rnnlm stage, and no other lm")
    if weight == recognizer.rescorer.weight:
        return recognizer
    return replace(
        recognizer, rescorer=replace(recognizer.rescorer, weight=weight) if weight else None
    )


def names_lm(config: Config) -> bool:
    """Whether the user asks for a language model in place of the checkpoint's."""
    if config.trains:
        return config.gave("lm") and config["lm"] != CHECKPOINTS_LM
    return bool(config.get("lm"))


def with_given_lexicon(
    recognizer: Recognizer, config: Config, corpus: Corpus
) -> tuple[Recognizer, Lexicon]:
    """As `transcribe --lexicon` would make it; and where a new language model looks words up."""
    if names_cmudict(config):
        require(
            names_lm(config), "with ckpt, lexicon=cmudict needs an lm too, whose words it looks up"
        )
        return recognizer, given_lexicon(config) or {}
    if path := convert(Path | None, config["lexicon"], "lexicon"):
        recognizer = recognizer.with_vocabulary(path, probabilities=given_probabilities(config))
    elif config.given_in("data").get("lexicon") and corpus.lexicon != recognizer.lexicon:
        log.warning("data.lexicon is for a new model; lexicon=FILE replaces the checkpoint's")
    return recognizer, recognizer.lexicon


def starting_weights(
    recognizer: Recognizer, config: Config, defaults: SegmentWeights, leader: str = BASELINE
) -> SegmentWeights:
    """For the new systems of a model that is kept or fine-tuned: the leader's, if left unset."""
    system = recognizer.systems.get(leader, recognizer.systems.get(BASELINE, recognizer.system))
    tuned = asdict(BeamSearch().starting_weights(system.weights))
    given = set_by_user(config, "weights")
    return replace(defaults, **{key: tuned[key] for key in tuned if key not in given})


def updated(current: Any, changes: Mapping[str, Any], key: str, other: str) -> Any:
    """`other` is the choice that has the keys which `current` lacks."""
    idle = [f"{key}.{name}" for name in changes if not hasattr(current, name)]
    require(not idle or not other, f"{listing(idle)} needs {other}")
    return build(type(current), asdict(current) | dict(changes), key)


def given_in(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
