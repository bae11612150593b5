"""A run's folder belongs to one configuration, and to one process at a time."""

import contextlib
import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.files import remove_scraps, write_text

_FORMAT = 1
_DIGESTS = ("corpus", "audio", "noises_and_rooms")


def short_hash(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:8]


def default_folder(label: str, identity: Mapping[str, Any], guards: Mapping[str, Any]) -> Path:
    """Named by `identity`; or by `guards` too, if that folder holds a run with other guards."""
    folder = Path("runs") / f"{label}-{short_hash(identity)}"
    other = Path("runs") / f"{label}-{short_hash({**identity, 'guards': guards})}"
    if other.exists():
        return other
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):  # `claim` reports those
        recorded = json.loads((folder / "run.json").read_text("utf-8"))["guards"]
        return folder if recorded == _flat(guards) else other
    return folder


def holds(folder: Path, identity: Mapping[str, Any]) -> bool:
    """Whether `folder` has a run with just these settings, whatever its inputs' digests."""
    try:
        recorded = json.loads((folder / "run.json").read_text("utf-8"))["settings"]
        return {k: v for k, v in recorded.items() if k not in _DIGESTS} == _flat(identity)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # `claim` reports those
        return False


@contextmanager
def claim(
    folder: Path, identity: Mapping[str, Any], guards: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """Hold `folder` for the run that `identity` describes, and yield that run's lasting id.

    `guards` are more settings that must not change. A folder that has none on record, because an
    earlier release made it, is not held to them.
    """
    record = folder / "run.json"
    require(not folder.is_file(), f"{folder}: run_dir is a file, not a folder")
    ours = ("model.ckpt", "metrics.json", "config.yaml", "hyp.trn", "ref.trn", "report.html")
    in_the_way = [name for name in ours if (folder / name).exists() and not record.exists()]
    require(
        not in_the_way, f"{folder}: already holds {listing(in_the_way)}; choose another run_dir"
    )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another process is running there") from None
    with lock:
        now, guarded = _flat(identity), _flat(guards or {})
        if not record.exists():
            content = {"format": _FORMAT, "id": uuid.uuid4().hex[:10], "settings": now}
            content |= {"guards": guarded} if guarded else {}
            write_text(record, json.dumps(content, indent=2) + "\n")
        try:
            content = json.loads(record.read_text(encoding="utf-8"))
            run_id, then = content["id"], dict(content["settings"])
            if now == then and "guards" in content:
                now, then = guarded, dict(content["guards"])
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{record}: not a run's record; choose another run_dir") from None
        changes = [
            f"{key} was {then.get(key, 'unset')}, is {now.get(key, 'unset')}"
            for key in now | then
            if then.get(key) != now.get(key)
        ]
        require(
            not changes,
            f"{folder}: holds another configuration's run ({listing(changes, 3)}); "
            "choose another run_dir",
        )
        remove_scraps(folder)
        yield run_id


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in json.loads(json.dumps(settings)).items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
