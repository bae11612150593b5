"""Builds the parts that a config names by `_target_`, be they ours or the user's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, Literal

import torch

from fuzzyasr.checkpoint.records import pack_front_end
from fuzzyasr.config.building import build, convert, require_group
from fuzzyasr.config.composed import Config
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC, PretrainedEncoder
from fuzzyasr.fuzzy import Operator
from fuzzyasr.fuzzy.memberships import Membership
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.multi_stack.settings import Limits
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.operators.records import pack_operator
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.settings import Pruning
from fuzzyasr.training.settings.trainer import TrainerSettings
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.errors import blamed, listing, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import TARGET, Trust

SearchKind = Literal["beam", "multi_stack"]


def read_spec(values: Any, key: str, trust: Trust | None = None) -> Spec:
    """The class is imported now. With no `trust`, the values are the caller's own."""
    require_group(values, key)
    require(TARGET in values, f"give {key}.{TARGET}=module.Class")
    spec = Spec.read(values, trust or Config(values).trust)
    with blamed(key):
        require(callable(spec.code), f"{spec.target} is not a class or a function")
    return spec


def read_specs(values: Any, key: str, trust: Trust) -> dict[str, Spec]:
    """Of a group that holds one `_target_`, or several by name. A null entry is left out."""
    require_group(values := values or {}, key)
    if TARGET in values:
        return {key: read_spec(values, key, trust)}
    return {
        name: read_spec(v, f"{key}.{name}", trust) for name, v in values.items() if v is not None
    }


def build_choice(values: Mapping[str, Any], key: str, trust: Trust | None = None) -> OperatorChoice:
    require_group(values, key)
    if TARGET not in values:
        return build(OperatorChoice.generator, values, key)
    spec = read_spec(values, key, trust)
    settings = dict(spec.settings)
    learn = convert(bool, settings.pop("learn", False), f"{key}.learn")
    ranges, given = {}, settings.pop("ranges", None) or {}
    require(isinstance(given, Mapping), f"give each range by name: {key}.ranges.NAME=[low,high]")
    for name, ends in given.items():
        if ends is not None:
            ends = convert(list[float], ends, f"{key}.ranges.{name}")
            require(len(ends) == 2, f"{key}.ranges.{name} must be [low,high], or null")
            ranges[name] = (ends[0], ends[1])
    with blamed(key):
        spec.require_subclass(Operator, "fuzzyasr.fuzzy.Operator")
    kind: Any = spec.code
    operator = build(kind, settings, key)
    with blamed(spec.target):  # a fault must not wait for the work to end
        compile_operator(operator), pack_operator(operator)
    return OperatorChoice(kind, settings, ranges, learn)


def build_membership(values: Mapping[str, Any], trust: Trust) -> Membership:
    spec = read_spec(values, "hmm.rule", trust)
    spec.require_subclass(Membership, "fuzzyasr.hmm.Membership")
    rule, distances = spec.call(), torch.tensor([[0.5, 3.0, 1.0], [2.0, 1.0, torch.inf]])
    with blamed(spec.target):
        weights = rule.calibrated(distances.amin(0)).memberships(distances)
        require(
            weights.shape == distances.shape and bool((weights >= 0).all() and weights[1, 2] == 0),
            "for distances of (clusters, observations), a rule must give memberships of the same "
            "shape, none of them negative or NaN, and 0 at an infinite distance",
        )
    return rule


def build_front_end(values: Mapping[str, Any], trust: Trust | None = None) -> FrontEnd:
    require_group(values, "features")
    if TARGET in values:
        spec = read_spec(values, "features", trust)
        spec.require_subclass(FrontEnd, "fuzzyasr.features.FrontEnd")
        (front_end := spec.build()).check()
        front_end(torch.rand(8000, generator=torch.Generator()) - 0.5, 16000)  # before the corpus
        return front_end
    return build(front_end_maker(values), values, "features")


def front_end_maker(values: Mapping[str, Any]) -> Callable[..., FrontEnd]:
    """Of the built-in front ends, which their keys tell apart."""
    if "name" not in values:
        return LogMel
    if "states" in values:
        return FrozenLayers.named
    return PretrainedEncoder.named if "layers" in values else PretrainedCTC.named


def front_end_config(front_end: FrontEnd) -> dict[str, Any]:
    """The `features` group that would build it."""
    record = pack_front_end(front_end)
    if TARGET in record or record.pop("kind") == "LogMel":
        return record
    keys = [
        key for key in ("name", "layers", "states", "language", "revision", "pad") if key in record
    ]
    return {key: [*record[key]] if key in ("layers", "states") else record[key] for key in keys}


def build_method(config: Config) -> tuple[Pruning, Search]:
    """The beam search's limits, and the search that training is to end with."""
    require_group(config["search"], "search")
    values = dict(config["search"])
    kind = convert(SearchKind, values.pop("kind", "beam"), "search.kind")
    if kind == "multi_stack":
        segmentation = build(Segmentation, config["segmentation"], "segmentation")
        kinds = config["anti_phoneme"]["kinds"]
        return Pruning(), StackSearch(build(Limits, values, "search"), segmentation, "none", kinds)
    idle = config.typed_in(["segmentation"])
    require(not idle, f"{listing(idle)} needs search=multi_stack")
    if TARGET not in values:
        return build(Pruning, values, "search"), BeamSearch()
    spec, limits = search_and_limits(read_spec(values, "search", config.trust))
    return build(Pruning, limits, "search"), spec.build()


def search_and_limits(spec: Spec) -> tuple[Spec, dict[str, Any]]:
    """Beside a user's search, keys of the beam search go to the beam search that it is given."""
    spec.require_subclass(Search, "fuzzyasr.search.Search")
    names = [field.name for field in fields(Pruning) if not spec.takes(field.name)]
    settings = {key: value for key, value in spec.settings.items() if key not in names}
    limits = {key: v for key, v in spec.settings.items() if key in names and v is not None}
    return replace(spec, settings=settings), limits


def build_trainer(values: Mapping[str, Any]) -> TrainerSettings:
    """Keys that are not our own are arguments of Lightning's `Trainer`. Null leaves one unset."""
    require_group(values, "trainer")
    ours = set(inspect.signature(TrainerSettings).parameters) - {"arguments"}
    arguments = {k: v for k, v in values.items() if k not in ours and v is not None}
    settings = {key: value for key, value in values.items() if key in ours}
    return build(TrainerSettings, settings | {"arguments": arguments}, "trainer")
