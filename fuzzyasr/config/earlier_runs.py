"""Runs of this very config that have begun already, and must go on as they began."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.identity import checkpoint_facts, identity_of
from fuzzyasr.config.vocabulary import names_librispeech
from fuzzyasr.runs.folder import holds


def earlier_runs(config: Config) -> Iterator[tuple[Path, Mapping[str, Any]]]:
    """Each folder that this training run may resume, with the config that it recorded."""
    named = config.origins.sweep_folder or convert(Path | None, config["run_dir"], "run_dir")
    lm = {k: v for k, v in config["lm"].items() if k != "text_words" or names_librispeech(config)}
    identity = identity_of({**config, "lm": lm}, "train", checkpoint_facts(config))
    for folder in [named] if named else sorted(Path("runs").glob("*")):
        if holds(folder, identity):
            recorded = recorded_in(folder)
            if named or recorded.get("data") == config["data"]:  # paths are not in the identity
                yield folder, recorded


def recorded_in(folder: Path) -> Mapping[str, Any]:
    try:
        return dict(yaml.safe_load((folder / "config.yaml").read_text("utf-8")))
    except (OSError, ValueError, TypeError, yaml.YAMLError):
        return {}
