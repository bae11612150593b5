"""A composed config as plain values, which remembers what the user set."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fuzzyasr.utils.errors import require
from fuzzyasr.utils.trust import Trust, targets_in


@dataclass(frozen=True)
class Origins:
    """Keys are dotted. A group's bare name stands for the choice of its file."""

    typed: Mapping[str, str] = field(default_factory=dict)  # on the command line
    given: frozenset[str] = frozenset()  # typed, or set by an experiment or a user's YAML file
    own_groups: frozenset[str] = frozenset()  # whose chosen file is the user's
    referenced: frozenset[str] = frozenset()  # by an interpolation
    sweep_folder: Path | None = None  # of this job, if it is one of a multirun
    presets: frozenset[str] = frozenset()  # given by a built-in experiment, and by nothing else


class Config(dict[str, Any]):
    """`trust` has the `trust` key and all that the config names, but nothing from a checkpoint."""

    def __init__(
        self, values: Mapping[str, Any], origins: Origins | None = None, trust: Trust | None = None
    ) -> None:
        super().__init__(values)
        self.origins = origins or Origins()
        listed = self.get("trust") or []
        listed = listed if isinstance(listed, list) else [listed]
        require(
            all(isinstance(name, str) for name in listed),
            f"trust must be a list of names such as [mine.BiLSTM], not {listed}",
        )
        self.named_code = list(dict.fromkeys(self._named_code()))
        self.trust = (trust or Trust()).plus([*listed, *self.named_code])

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Config":
        return values if isinstance(values, Config) else cls(values)

    @property
    def trains(self) -> bool:
        """Whether it is the config of `fuzzyasr train`."""
        return "stages" in self

    def gave(self, key: str) -> bool:
        """Whether the user set this key, or any key under it."""
        return any(_under(given, key) for given in self.origins.given)

    def chose(self, group: str) -> bool:
        return group in self.origins.given

    def given_in(self, group: str) -> dict[str, Any]:
        """The entries of a group that the user set one by one."""
        return {k: v for k, v in self.get(group, {}).items() if self.gave(f"{group}.{k}")}

    def typed_in(self, groups: Iterable[str]) -> list[str]:
        groups = list(groups)
        return [key for key in self.origins.typed if any(_under(key, group) for group in groups)]

    def _named_code(self) -> Iterator[str]:
        yield from targets_in(self)
        stages, knowledge = self.get("stages"), self.get("knowledge")
        yield from (s for s in stages if "." in str(s)) if isinstance(stages, list) else ()
        for key in ("own_rules", "own_sources") if isinstance(knowledge, Mapping) else ():
            entries = self["knowledge"].get(key)
            values = entries.values() if isinstance(entries, Mapping) else ()
            yield from (name for name in values if isinstance(name, str))


def _under(key: str, group: str) -> bool:
    return key == group or key.startswith(f"{group}.")
