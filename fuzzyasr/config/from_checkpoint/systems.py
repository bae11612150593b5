"""Picks one of a checkpoint's systems, with the operators and the kind of search asked for."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from omegaconf import OmegaConf

from fuzzyasr.config.building import build, convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.composing import CONF
from fuzzyasr.config.from_checkpoint.merging import given_in
from fuzzyasr.config.parts import SearchKind, build_choice, read_spec, search_and_limits
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.recognition.system import best_on_dev
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.settings import Limits
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.trust import TARGET


def starting_system(
    recognizer: Recognizer, config: Mapping[str, Any], operators: bool
) -> Recognizer:
    """The one named; or else, of those with the search asked for, the default or the best."""
    if config["system"]:
        return recognizer.using(convert(str, config["system"], "system"))
    systems, wanted = recognizer.systems, _wanted_search(Config.of(config), recognizer)
    rivals = {name: s for name, s in systems.items() if type(s.search) is wanted} or systems
    if not operators:  # the baseline of a search for operators
        plain = {name: s for name, s in rivals.items() if name not in ("generator", "configured")}
        rivals = plain or rivals
    return recognizer if recognizer.chosen in rivals else recognizer.using(best_on_dev(rivals))


def _wanted_search(config: Config, recognizer: Recognizer) -> Any:
    """The class of the search that the config asks for, or else of the recogniser's."""
    if TARGET in config["search"]:
        return read_spec(config["search"], "search", config.trust).code
    if kind := config["search"]["kind"] or ("beam" if config.chose("search") else None):
        return BeamSearch if convert(SearchKind, kind, "search.kind") == "beam" else StackSearch
    stacks = given_in(config["segmentation"]) or config["anti_phoneme"]
    return StackSearch if stacks else type(recognizer.system.search)


def _starting_limits() -> Limits:
    values: Any = OmegaConf.to_container(OmegaConf.load(CONF / "search/multi_stack.yaml"))
    return build(Limits, {key: value for key, value in values.items() if key != "kind"})


def with_search(recognizer: Recognizer, config: Mapping[str, Any]) -> Recognizer:
    """If the config asks for another kind of search, a new system has it, at its defaults."""
    config, before = Config.of(config), recognizer.system
    wanted = _wanted_search(config, recognizer)
    stacks = given_in(config["segmentation"]) or config["anti_phoneme"]
    require(
        wanted is StackSearch or not stacks, "segmentation and anti_phoneme need search=multi_stack"
    )
    if type(before.search) is wanted:
        return recognizer
    search: Search = BeamSearch()
    if wanted is StackSearch:
        search = StackSearch(_starting_limits())
    elif wanted is not BeamSearch:
        values = {key: value for key, value in given_in(config["search"]).items() if key != "kind"}
        search = search_and_limits(read_spec(values, "search", config.trust))[0].build()
    system = replace(before, search=search, weights=search.starting_weights(before.weights))
    return recognizer.with_system("configured", system)


def with_operators(
    recognizer: Recognizer,
    asked: dict[str, OperatorChoice],
    device: str,
    keep: bool,
    given: Collection[str] = (),
) -> Recognizer:
    """Start from the checkpoint's system that has most of the asked families, and change that.

    It must have the chosen system's kind of search; with `keep`, it must be that system.
    `given` has the dotted keys that the user set.
    """

    def matches(name: str) -> tuple[int, bool]:
        system = recognizer.systems[name]
        kept = sum(_family(getattr(system, slot)) == c.kind.__name__ for slot, c in asked.items())
        return kept, name == recognizer.chosen

    search = recognizer.system.search
    alike = [name for name, system in recognizer.systems.items() if system.searches_like(search)]
    base = recognizer if keep else recognizer.using(max(alike, key=matches))
    current = {slot: getattr(base.system, slot) for slot in asked}
    made: dict[str, Any] = {
        slot: _changed(current[slot], asked[slot], slot, given) for slot in asked
    }
    if all(made[slot] is current[slot] for slot in asked):
        return base
    made = {slot: operator.to(device) for slot, operator in made.items()}
    return recognizer.with_system("configured", replace(base.system, **made))


def _family(operator: Operator) -> str:
    return repr(operator).partition("(")[0]  # a user's operator keeps its name when saved


def _changed(
    current: Operator, choice: OperatorChoice, slot: str, given: Collection[str]
) -> Operator:
    """A parameter with a range keeps its fitted value, unless the user gave another."""
    if _family(current) != choice.kind.__name__:
        require(
            not choice.slopes,
            f"the checkpoint has no generator as {slot}; train with the generator stage "
            f"and {slot}=generator",
        )
        return choice.make()
    keys = [key for key in choice.settings if f"{slot}.{key}" in given]
    if choice.slopes or type(current) is not choice.kind:
        return choice.make() if keys else current
    fitted = {k: v for k, v in current.settings().items() if k in choice.ranges and k not in keys}
    made = choice.make(**fitted)
    return current if made.settings() == current.settings() else made


def refuse_idle_settings(recognizer: Recognizer, config: Mapping[str, Any]) -> None:
    search = recognizer.system.search
    searches_by_beam = isinstance(search, BeamSearch) or search.follows_beam
    require(searches_by_beam or not given_in(config["passes"]), "passes needs search=beam")
    if not (stacks := recognizer.system.stacks):
        return
    weights, changes = recognizer.system.segment_weights, given_in(config["weights"])
    g1 = (
        build_choice(config["g1"], "g1", Config.of(config).trust).kind
        if config.get("g1")
        else Product
    )
    sources = config.get("knowledge", {}).get("use")
    needs = {
        "g1": ("frames", g1 is Product or weights.frame_weight),
        "a knowledge source": ("frames", not sources or weights.frame_weight),
        "weights.anti_weight": (
            "anti-phoneme",
            not changes.get("anti_weight") or stacks.anti_phoneme != "none",
        ),
        "weights.length_power": (
            "segment classifier",
            not changes.get("length_power") or weights.segment_weight,
        ),
    }
    for what, (part, met) in needs.items():
        require(bool(met), f"{what} would change nothing: this system scores with no {part}")
