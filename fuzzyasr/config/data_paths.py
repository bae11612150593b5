"""The keys of the `data` config that say where files lie, and so do not tell runs apart."""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from fuzzyasr.config.composed import Config
from fuzzyasr.config.manifests import SCORED, are_manifests, as_list
from fuzzyasr.data.corpora.forms.base import SPLITS
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.trust import TARGET

log = logging.getLogger(__name__)

PLACES = (*SPLITS, "lexicon")
UNTRANSCRIBED = "untranscribed"  # it is no part of the corpus, so a checkpoint does not keep it


def anchored(values: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """With paths that hold from any working folder. Those in `root` can still move with it."""

    def one(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(one, value))
        path = Path(str(value)).expanduser()
        inside = root and not path.is_absolute() and (Path(str(root)).expanduser() / path).exists()
        return value if inside or not path.exists() else str(path.absolute())

    return {key: one(value) if key in PLACES and value else value for key, value in values.items()}


def data_with_checkpoint(
    config: Config, trained: Mapping[str, Any], fresh: bool = False
) -> dict[str, Any]:
    """The `data` group of a command that starts from a checkpoint, which was trained on `trained`.

    A user's own YAML file that says where a corpus lies stands alone, and so does any corpus with
    its own `train` if `fresh`. Nothing of the checkpoint's corpus is then mixed into it.
    """
    given = config.given_in("data")
    values = config["data"] if config.chose("data") or not config.trains else given
    if _kind(trained) != Manifest.name and (files := _only_manifests(config, trained)):
        return {**values, "name": Manifest.name, **files}
    stands_alone = "data" in config.origins.own_groups and any(
        given.get(k) for k in ("root", *PLACES)
    )
    if stands_alone or (fresh and given.get("train")):
        kind = {key: trained[key] for key in ("name", TARGET) if key in trained}
        return dict(values) if _kind(values) else {"root": None, **values, **kind}
    merged = trained_data(trained, values, given)
    inherited = [f"data.{k}={merged[k]}" for k in SPLITS if merged.get(k) and not given.get(k)]
    if not inherited and any(are_manifests(given.get(k)) for k in SCORED):
        inherited = [f"the other splits of {_kind(trained)}"]
    if _kind(merged) == _kind(trained) and inherited and any(map(given.get, ("root", *SPLITS))):
        log.info("as in the checkpoint: %s", listing(inherited))
    return merged


def _only_manifests(config: Config, trained: Mapping[str, Any]) -> dict[str, Any]:
    """The manifests by split, if the command reads nothing else, and so needs no other corpus."""
    if config.trains or config.get("lm") or _kind(config["data"]) not in (None, Manifest.name):
        return {}
    entries = [str(entry) for entry in as_list(config.get("split", "test"))]
    needed = {entry for entry in entries if not are_manifests(entry)}
    if "trials" in config or config.gave("spelling"):
        needed.add("dev")
    keys = () if TARGET in trained else SCORED  # a user's reader may take such files itself
    files = {key: value for key in keys if are_manifests(value := config["data"].get(key))}
    if not needed <= files.keys():
        return {}
    return files or ({"test": entries[0]} if entries else {})


def trained_data(
    trained: Mapping[str, Any], values: Mapping[str, Any], given: Collection[str] | None = None
) -> dict[str, Any]:
    """`values` if they name another kind of corpus; or else `trained`, but for the `given` keys."""
    if _kind(values) not in (None, _kind(trained)):
        return dict(values)
    # The folder that it was trained from may be on another machine; nothing is fetched into it.
    present = bool(trained.get("root")) and Path(trained["root"]).is_dir()
    if trained.get("root") and not present and not values.get("root"):
        log.warning("%s, which it was trained from, is gone; set data.root", trained["root"])
    known = {key: value for key, value in trained.items() if key != "url"}
    given = [key for key in values if values[key] is not None] if given is None else given
    changes = {key: value for key, value in values.items() if key in given}
    if changes.get("root"):
        known = without_splits_elsewhere(known, Path(str(changes["root"])).expanduser())
    changes = anchored(changes, changes.get("root"))  # lest a namesake in the old root be taken
    return dict(values) | known | {"root": trained["root"] if present else None} | changes


def _kind(values: Mapping[str, Any]) -> str | None:
    return values.get(TARGET) or values.get("name")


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
