"""The keys of the `data` config that say where files lie, and so do not tell runs apart."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fuzzyasr.data.forms.base import SPLITS
from fuzzyasr.data.forms.manifest import Manifest

PLACES = (*SPLITS, "lexicon")


def anchored(values: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """With paths that hold from any working folder. Those in `root` can still move with it."""

    def one(value: Any) -> Any:
        if isinstance(value, list):
            return [one(each) for each in value]
        path = Path(str(value)).expanduser()
        inside = root and not path.is_absolute() and (Path(str(root)).expanduser() / path).exists()
        return value if inside or not path.exists() else str(path.absolute())

    return {key: one(value) if key in PLACES and value else value for key, value in values.items()}


def without_splits_elsewhere(trained: Mapping[str, Any], root: Path) -> dict[str, Any]:
    """A new root replaces the splits that lay outside the old, unless it has only their audio."""
    if trained.get("name") == "manifest" and not any(
        Manifest().usual(root, name) for name in SPLITS
    ):
        return dict(trained)
    return {k: v for k, v in trained.items() if k not in SPLITS or not _is_absolute(v)}


def _is_absolute(value: Any) -> bool:
    return (
        any(map(_is_absolute, value)) if isinstance(value, list) else Path(str(value)).is_absolute()
    )
