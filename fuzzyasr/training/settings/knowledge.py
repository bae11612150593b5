"""The typed settings of the `knowledge` group. conf/knowledge/none.yaml says what they mean."""

import inspect
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from fuzzyasr.fuzzy.trapezoid import Trapezoid
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import PhoneClasses
from fuzzyasr.knowledge.rules.english import RULES
from fuzzyasr.knowledge.rules.segment import Rule
from fuzzyasr.knowledge.sources.base import Source
from fuzzyasr.knowledge.sources.broad_classes import BroadClassDetector
from fuzzyasr.knowledge.sources.plosives import PlosiveDetector
from fuzzyasr.knowledge.sources.rescoring import Rescoring
from fuzzyasr.utils.errors import above_zero, blamed, listing, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import TARGET, Trust, imported, name_of, targets_in


@dataclass(frozen=True)
class PlosiveSettings:
    bands_hz: list[list[float]]
    absence: float
    steps: int


@dataclass(frozen=True)
class BroadClassSettings:
    classes: list[str]
    channels: int
    steps: int


@dataclass(frozen=True)
class KnowledgeSettings:
    use: list[str]
    events_only: bool
    threshold: float
    trust: float
    cohort: int
    own_rules: Mapping[str, Any]  # a function or a class, or its import path; or a `_target_`
    own_sources: Mapping[str, Any]  # a class or its import path, bare or under `_target_`
    plosives: PlosiveSettings | None
    broad_classes: BroadClassSettings | None
    rules: list[str]
    rivals: int
    blocks: int
    fusion2: list[float]
    loss: float
    classes: Mapping[str, list[str]]

    def __post_init__(self) -> None:
        for name, least in (("cohort", 2), ("rivals", 1), ("blocks", 1)):
            value = getattr(self, name)
            require(value >= least, f"knowledge.{name} must be {least} or more, not {value}")
        require(0 <= self.loss < 100, f"knowledge.loss must be in [0, 100), not {self.loss}")
        require(
            len(self.fusion2) == 2 and 0 <= self.fusion2[0] < self.fusion2[1] <= 1,
            f"knowledge.fusion2 must be two rising scores from 0 to 1, not {self.fusion2}",
        )
        unknown = [f'"{name}"' for name in self.rules if name not in RULES]
        require(
            not unknown,
            f"knowledge.rules: no built-in rule {listing(unknown)}; give yours in own_rules",
        )
        # A fault must not wait for the stages before this one to end.
        classes = PhoneClasses(self.classes)
        for name in self.broad_classes.classes if self.broad_classes else ():
            classes.mask(name, [""])
        self.rescoring(), self.all_rules(), self.all_sources()

    def apply(self, knowledge: Knowledge) -> Knowledge:
        """Trained knowledge, with the user's code and with the sources and settings chosen here."""
        with_code = knowledge.with_code(self._own_rules(), self._own_sources())
        return replace(with_code, rescoring=self.rescoring())

    def require_sources(self) -> None:
        """For training, where `use` cannot name a source that only a checkpoint holds."""
        lacking = sorted(set(self.use) - set(self.all_sources()))
        require(not lacking, f"knowledge.use names {listing(lacking)}, which will not be trained")

    def rescoring(self) -> Rescoring:
        use = tuple(dict.fromkeys(self.use))
        return Rescoring(use, self.events_only, self.threshold, self.trust)

    def weight(self) -> Trapezoid:
        return Trapezoid(c=self.fusion2[0], d=self.fusion2[1])

    def all_rules(self) -> dict[str, Rule]:
        return {name: RULES[name] for name in self.rules} | self._own_rules()

    def all_sources(self, sample_rate: int = 16000) -> dict[str, Source]:
        """New and untrained."""
        sources: dict[str, Source] = {}
        if self.plosives:
            sources["plosives"] = PlosiveDetector(**asdict(self.plosives))
        if self.broad_classes:
            settings = asdict(self.broad_classes)
            sources["broad_classes"] = BroadClassDetector(**settings, sample_rate=sample_rate)
        return sources | self._own_sources()

    def _own_rules(self) -> dict[str, Rule]:
        rules = {}
        for name, key, entry in _entries(self.own_rules, "knowledge.own_rules"):
            with blamed(key):
                rule = _spec(entry, key).build() if isinstance(entry, Mapping) else _code(entry)
                rules[name] = Spec.of(rule).build() if inspect.isclass(rule) else rule
            require(callable(rules[name]), f"{key}: {entry} is not a function")
        return rules

    def _own_sources(self) -> dict[str, Source]:
        sources = {}
        for name, key, entry in _entries(self.own_sources, "knowledge.own_sources"):
            with blamed(key):
                spec = _spec(entry if isinstance(entry, Mapping) else {TARGET: entry}, key)
                spec.require_subclass(Source, "fuzzyasr.knowledge.Source")
                sources[name] = spec.build()
        return sources


def _entries(group: Mapping[str, Any], key: str) -> list[tuple[str, str, Any]]:
    require(isinstance(group, Mapping), f"give each by name: +{key}.NAME=module.name")
    return [(str(name), f"{key}.{name}", v) for name, v in group.items() if v is not None]


def _spec(entry: Mapping[str, Any], key: str) -> Spec:
    """These settings are the user's own, so every name in them may be imported."""
    require(TARGET in entry, f"give {key}._target_=module.Class")
    target = entry[TARGET]
    named = {**entry, TARGET: target if isinstance(target, str) else name_of(target)}
    return Spec.read(named, Trust().plus([target, *targets_in(named)]))


def _code(entry: Any) -> Any:
    return imported(entry) if isinstance(entry, str) else entry


@dataclass(frozen=True)
class PronunciationSettings:
    hidden: int = 64
    generators: bool = True
    epochs: int = 15
    learning_rate: float = 3e-3

    def __post_init__(self) -> None:
        above_zero(self, "pronunciation", "hidden epochs learning_rate")
