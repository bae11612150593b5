"""A folder of outputs that remembers what it wrote, so as to resume and to replace nothing else."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import file_digest, writing

_LONGEST_NAME = 255  # bytes


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]  # as `file_digest`


class OutputFolder:
    """Each `job`, such as "align", keeps its own records, and leaves the others' outputs alone."""

    def __init__(self, path: Path, job: str) -> None:
        require(path.is_dir() or not path.exists(), f"{path}: is a file, not a folder")
        self.path, self._real, self._inputs = path, path.resolve(), set[tuple[int, int]]()
        self._job = job

    def protect(self, inputs: Iterable[str | Path | None]) -> None:
        self._inputs |= {key for path in inputs if path and (key := _identity(path))}

    def target(self, name: str, suffix: str) -> Path:
        folder, _, stem = name.rpartition("/")
        if len(raw := os.fsencode(stem)) + len(suffix) > _LONGEST_NAME:
            stem = f"{raw[:220].decode(errors='ignore')}_{digest(raw)}"
        return self.path / folder / (stem + suffix)

    def has_written(self, path: Path) -> bool:
        """Whether a file is an output, even if it has been edited since."""
        real = path.parent.resolve() / path.name
        is_inside = real.is_relative_to(self._real)
        return is_inside and bool(self.record(self.path / real.relative_to(self._real)))

    def is_input(self, target: Path) -> bool:
        return _identity(target) in self._inputs

    def record(self, target: Path) -> dict[str, Any]:
        """What was noted when `target` was written. It is empty if that is not known."""
        try:
            record = json.loads(self._record_path(target).read_bytes())
        except (OSError, ValueError):
            return {}
        return record if isinstance(record, dict) and "digests" in record else {}

    def is_as_written(self, target: Path, record: dict[str, Any]) -> bool:
        """An empty file counts, since a power cut can leave one."""
        return bool(record) and _is_one_of(target, [*record["digests"], digest(b"")])

    def is_free(self, target: Path) -> bool:
        if not os.path.lexists(target):
            return True
        return not self.is_input(target) and self.is_as_written(target, self.record(target))

    def require_no_input(self, target: Path) -> None:
        require(
            not self.is_input(target),
            f"{target}: is an input, and would be overwritten; choose another --output-dir",
        )

    def require_replaceable(self, target: Path, text: str) -> None:
        """A file that has this very text may be anyone's, since nothing of it is lost."""
        self.require_no_input(target)
        why = "has been edited" if self.record(target) else "is not known as an earlier output"
        require(
            self.is_free(target) or _is_one_of(target, [digest(_encoded(text))]),
            f"{target}: {why}, and is not replaced; move it to {self._job} again",
        )

    def other_recording(self, target: Path, audio: str) -> str | None:
        """The recording whose output `target` is, if that is another one and is still there."""
        other = self.record(target).get("audio")
        is_other = other and other != os.path.realpath(audio) and Path(other).is_file()
        return other if is_other and target.exists() else None

    def write(self, target: Path, text: str, audio: str | None = None, **notes: Any) -> None:
        """A run that is killed at any point leaves the old file or the new, and knows it again."""
        self.require_replaceable(target, text)
        content, notes["audio"] = _encoded(text), audio and os.path.realpath(audio)
        old = [file_digest(target)] if target.exists() else []
        self._note(target, digests=[digest(content), *old])
        self._replace(target, target, content)
        self._note(target, digests=[digest(content)], **notes)

    def _note(self, target: Path, **record: Any) -> None:
        self._replace(target, self._record_path(target), json.dumps(record).encode())

    def _key(self, target: Path) -> str:
        return hashlib.sha256(os.fsencode(target.relative_to(self.path).as_posix())).hexdigest()[
            :24
        ]

    def _record_path(self, target: Path) -> Path:
        """A file for each output, so that processes need no lock."""
        return self.path / f".fuzzyasr-{self._job}" / self._key(target)

    def _replace(self, target: Path, path: Path, content: bytes) -> None:
        # Its name is short and always the same, so that the next run clears up after a killed one.
        scratch = path.with_name(f".{self._key(target)}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with writing(target, scratch):
                scratch.write_bytes(content)
                scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _is_one_of(path: Path, digests: list[str]) -> bool:
    return path.is_file() and not path.is_symlink() and file_digest(path) in digests


def _identity(path: str | Path) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
