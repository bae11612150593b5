"""Reads what a run's folder says about how the run was set up."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import file_digest

CONDITIONS = ("snr_db", "noise", "babble", "room")  # in which eval hears a test set
_NO_SETTINGS = ("seed", "split", "speech", "run_dir", "cache_dir", "wandb", "logger", *CONDITIONS)
_NO_SETTINGS_OF_EVAL = ("data", "audio", "command", "system", "probes", "rejection")
_KEPT_AS_JSON = "g1 g2 lm encoder loss optimizer scheduler callbacks stage trainer"  # in run.json
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Record:
    """All keys are dotted. A run on another run's checkpoint has that run's settings too."""

    origin: str  # the same for all runs that go back to one training from scratch
    seeds: tuple[int, ...] = ()  # of that training, and of each later step that has one
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that change the results
    overrides: Mapping[str, str] = field(default_factory=dict)  # as typed, if it is a sweep's job
    config: Mapping[str, Any] = field(default_factory=dict)  # has the defaults, too
    conditions: Mapping[str, Any] = field(default_factory=dict)
    code: Mapping[str, str] = field(default_factory=dict)  # what tells one version from another
    is_job: bool = False  # whether it, or the run of its checkpoint, is one of a sweep

    def value(self, key: str) -> Any:
        sources = (self.settings, self.overrides, self.config)
        return next((source[key] for source in sources if key in source), "unset")

    def with_products(self) -> "Record":
        """That of the run's system "product", which does not use the run's g1 and g2."""
        operators = [name for name in ("g1", "g2") if f"{name}._target_" in self.settings]

        def others(values: Mapping[str, Any]) -> dict[str, Any]:
            return {key: v for key, v in values.items() if not _is_left_out(key, operators)}

        products = {f"{name}._target_": "fuzzyasr.fuzzy.Product" for name in operators}
        typed = {name: "product" for name in operators if name in self.overrides}
        return replace(
            self,
            settings=others(self.settings) | products,
            overrides=others(self.overrides) | typed,
            config=others(self.config),
        )


def read_mapping(path: Path) -> dict[str, Any]:
    """A JSON or YAML file's content, which is empty if there is no such file."""
    return _read(path, dict)


def _read(path: Path, kind: type) -> Any:
    if not path.is_file():
        return kind()
    try:
        text = path.read_text("utf-8")
        content = json.loads(text) if path.suffix == ".json" else yaml.load(text, _LOADER)
    except (ValueError, yaml.YAMLError):
        raise InputError(f"{path}: is damaged") from None
    require(isinstance(content, kind), f"{path}: is not the file that a run writes")
    return content


def read_record(folder: Path) -> Record:
    """Hypotheses that no run of ours wrote get an empty one."""
    run = read_mapping(folder / "run.json")
    given, config = run.get("settings", {}), _dotted(read_mapping(folder / "config.yaml"))
    left_out = [*_NO_SETTINGS, *(_NO_SETTINGS_OF_EVAL if given.get("command") == "eval" else ())]
    parent = Record(given.get("model") or run.get("id") or str(folder.resolve()))
    if source := _checkpoints_run(config.get("ckpt"), given.get("model")):
        parent, left_out = read_record(source), [*left_out, "ckpt", "model"]

    def kept(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if not _is_left_out(key, left_out)}

    wholes = {k: json.loads(given[k]) for k in _KEPT_AS_JSON.split() if k in given}
    settings = {k: v for k, v in kept(_dotted(given | wholes)).items() if v is not None}
    if settings.get("speaker_means") is True:  # as training scores
        del settings["speaker_means"]
    return Record(
        parent.origin,
        (*parent.seeds, given["seed"]) if "seed" in given else parent.seeds,
        {**parent.settings, **settings},
        {**parent.overrides, **kept(read_mapping(folder / "overrides.json"))},
        {"speaker_means": True, **config, **parent.config},
        {key: given.get(key) for key in CONDITIONS},
        {**parent.code, **_code(folder, given.get("command"))},
        parent.is_job or (folder / "overrides.json").exists(),
    )


def _code(folder: Path, command: str | None) -> dict[str, str]:
    """The user's classes and the commits. A resumed run may have had several commits."""
    versions, starts = read_mapping(folder / "code.json"), _read(folder / "environment.json", list)
    for key, name in (("fuzzyasr", "fuzzyasr"), ("working_folder", "the working folder")):
        states = (start.get(key, {}) for start in starts)
        if commits := dict.fromkeys(filter(None, map(_commit, states))):
            versions[name] = " then ".join(commits)
    suffix = "" if command in (None, "train") else f" for {command}"
    return {name + suffix: version for name, version in versions.items()}


def _commit(state: Mapping[str, Any]) -> str:
    name = (state.get("commit") or "")[:8] or state.get("version", "")
    return f"{name} with edits" if state.get("edited") else name


def _is_left_out(key: str, names: list[str]) -> bool:
    """`model` alone is a checkpoint's digest, and not the group of that name."""
    group = key.split(".")[0]
    return key in names or (group in names and group != "model")


def _checkpoints_run(ckpt: str | None, digest: str | None) -> Path | None:
    """The folder of the run that wrote the checkpoint, if the file there is still that one."""
    path = Path(ckpt or "").expanduser()
    is_in_a_run = path.name == "model.ckpt" and path.with_name("run.json").is_file()
    return path.parent if is_in_a_run and path.is_file() and file_digest(path) == digest else None


def _dotted(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= _dotted(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat
