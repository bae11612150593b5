"""Turns a recipe's list of names into the stages to run, and checks that they fit together."""

from collections.abc import Iterable
from contextlib import nullcontext

from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.chain import ChainStage
from fuzzyasr.training.stages.cleanup import CleanupStage
from fuzzyasr.training.stages.confidence import ConfidenceStage
from fuzzyasr.training.stages.ctc import CTCStage
from fuzzyasr.training.stages.dictionary import DictionaryStage
from fuzzyasr.training.stages.generator import GeneratorStage
from fuzzyasr.training.stages.hmm import HMMStage
from fuzzyasr.training.stages.knowledge import KnowledgeStage
from fuzzyasr.training.stages.passes import PassesStage
from fuzzyasr.training.stages.phoneme import PhonemeStage, RealignStage
from fuzzyasr.training.stages.posteriors import PosteriorsStage, refusal
from fuzzyasr.training.stages.pronunciation import PronunciationStage
from fuzzyasr.training.stages.rnnlm import RecurrentStage
from fuzzyasr.training.stages.segments.anti_phoneme import AntiPhonemeStage
from fuzzyasr.training.stages.segments.boundary import BoundaryStage
from fuzzyasr.training.stages.segments.classifier import SegmentStage
from fuzzyasr.training.stages.self_training import SelfTrainingStage
from fuzzyasr.training.stages.systems import (
    ConfiguredSystem,
    DefaultSystem,
    SearchSystems,
    TuneStage,
    makes_search_systems,
)
from fuzzyasr.training.stages.tied import TiedStage
from fuzzyasr.training.stages.timing import TimingStage
from fuzzyasr.training.stages.words import WordsStage
from fuzzyasr.utils.errors import InputError, blamed, listing, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.suggestions import did_you_mean

BUILT_IN: dict[str, type[Stage]] = {
    "words": WordsStage,
    "posteriors": PosteriorsStage,
    "ctc": CTCStage,
    "self_training": SelfTrainingStage,
    "hmm": HMMStage,
    "tied": TiedStage,
    "realign": RealignStage,
    "cleanup": CleanupStage,
    "phoneme": PhonemeStage,
    "chain": ChainStage,
    "passes": PassesStage,
    "boundary": BoundaryStage,
    "segment": SegmentStage,
    "anti_phoneme": AntiPhonemeStage,
    "generator": GeneratorStage,
    "dictionary": DictionaryStage,
    "rnnlm": RecurrentStage,
    "tune": TuneStage,
    "knowledge": KnowledgeStage,
    "confidence": ConfidenceStage,
    "pronunciation": PronunciationStage,
    "timing": TimingStage,
}
# Built-in stages keep this order. A step that no user lists goes just before the stage it names.
_ORDER = list(BUILT_IN.values())
_BEFORE = {
    SearchSystems: GeneratorStage,
    ConfiguredSystem: TuneStage,
    DefaultSystem: KnowledgeStage,
}


def listed_stages(recipe: Recipe) -> list[Stage]:
    """A new stage for each entry of `recipe.stages`."""
    require(bool(recipe.stages), "stages is empty; list some, as in stages=[hmm,phoneme,tune]")
    twice = {name for name in recipe.stages if recipe.stages.count(name) > 1}
    require(not twice, f"stages lists {listing(twice)} twice")
    return [_stage(name, recipe) for name in recipe.stages]


def plan(recipe: Recipe, start: Recognizer | None) -> list[Stage]:
    """The listed stages, with the steps that make and choose systems in their places.

    Raises:
        InputError: A stage is unknown or out of order, lacks what it needs, or refuses a setting.
    """
    stages = listed_stages(recipe)
    _require_order(stages, recipe)
    for name, kind in BUILT_IN.items():
        if not any(isinstance(stage, kind) for stage in stages):
            _named(kind(), name).check_absent(recipe)
    for stage in stages if recipe.features.posteriors else ():
        require(not stage.why_no_ctc, refusal(f"the {stage.name} stage", stage.why_no_ctc))
    steps = stages if stages[0].standalone else _with_steps(stages, recipe, start)
    _require_needs(steps, recipe, start)
    for stage in stages:
        with blamed(stage.name) if stage.name not in BUILT_IN else nullcontext():
            stage.check(recipe)
    return steps


def _stage(name: str, recipe: Recipe) -> Stage:
    if name in BUILT_IN and name not in recipe.stage:
        return _named(BUILT_IN[name](), name)
    require(
        name in recipe.stage or "." in name,
        f'no stage "{name}"{did_you_mean(name, [*BUILT_IN, *recipe.stage])}'
        f" (there are {listing(BUILT_IN, 20)}; name your own as module.Class)",
    )
    require(name.replace(".", "_").isidentifier(), f'"{name}" cannot be the name of a stage')
    spec = recipe.stage.get(name) or Spec(name, {}, recipe.trust.plus(name))
    spec.require_subclass(Stage, "fuzzyasr.training.Stage")
    stage = _named(spec.call(), name)
    for attribute in ("needs", "provides", "discards"):
        require(
            not isinstance(getattr(stage, attribute), str),
            f"{spec.target}: `{attribute}` must be a list of names, not one string",
        )
    return stage


def _named(stage: Stage, name: str) -> Stage:
    vars(stage)["name"] = name  # it may be a frozen dataclass
    return stage


def _place(stage: Stage, recipe: Recipe) -> float | None:
    if isinstance(stage, GeneratorStage) and recipe.generator_first:
        return _ORDER.index(BoundaryStage) - 0.5
    return next((place for place, kind in enumerate(_ORDER) if isinstance(stage, kind)), None)


def _require_order(stages: list[Stage], recipe: Recipe) -> None:
    places = [place for stage in stages if (place := _place(stage, recipe)) is not None]
    for stage in stages if stages[1:] else ():
        require(not stage.standalone, f"the {stage.name} stage must be the only one in stages")
    chained = [name for name, kind in BUILT_IN.items() if not kind.standalone]
    require(
        places == sorted(places),
        f"stages must keep the order {', '.join(chained)}; got {listing(s.name for s in stages)}",
    )


def _with_steps(stages: list[Stage], recipe: Recipe, start: Recognizer | None) -> list[Stage]:
    """A user's stage stays right behind the stage that is listed before it."""
    new_systems = makes_search_systems(recipe, stages, start.systems if start else {})
    reranks = new_systems or any(stage.reranking for stage in stages)
    steps = list(stages)
    for step in [*[SearchSystems()] * new_systems, ConfiguredSystem(), DefaultSystem(reranks)]:
        limit = _ORDER.index(_BEFORE[type(step)])
        later = (i for i, stage in enumerate(steps) if (_place(stage, recipe) or 0) >= limit)
        steps.insert(next(later, len(steps)), step)
    return steps


def _require_needs(steps: Iterable[Stage], recipe: Recipe, start: Recognizer | None) -> None:
    present = {thing for kind in _ORDER if start and kind().is_in(start) for thing in kind.provides}
    for stage in steps:
        for thing, reason in stage.requirements(recipe).items():
            if thing not in present:
                raise InputError(_missing(thing, reason, recipe))
        for thing, message in stage.conflicts(recipe).items():
            require(thing not in present, message)
        if "blanks" in present and "blanks" not in stage.discards:
            require(
                not stage.why_no_ctc,
                f"the {stage.name} stage cannot follow CTC: {stage.why_no_ctc}",
            )
        present = (present - set(stage.discards)) | set(stage.provides)
    require("model" in present, _missing("model", "", recipe))


def _missing(thing: str, reason: str, recipe: Recipe) -> str:
    if thing == "model":
        return (
            "stages must start with hmm or ctc, or be words alone, unless ckpt=FILE gives a model; "
            f"got {listing(recipe.stages)}"
        )
    makers = [name for name, kind in BUILT_IN.items() if thing in kind.provides]
    makers.sort(key=lambda name: not BUILT_IN[name].needs)  # a stage that can be added comes first
    if makers:
        return f"{reason} needs the {makers[0]} stage"
    return f'{reason} needs "{thing}", which no stage before it provides'
