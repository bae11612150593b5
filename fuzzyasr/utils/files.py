"""Atomic writes, which leave either the old file or the whole new one."""

import atexit
import errno
import hashlib
import logging
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock

from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_KEPT_OF_A_NAME = 200  # bytes, so that a scratch name fits wherever the name itself does


def default_cache() -> Path:
    """`FUZZYASR_CACHE`, or `fuzzyasr` in the user's cache folder if that can be written."""
    if chosen := os.environ.get("FUZZYASR_CACHE"):
        return Path(chosen).expanduser()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fuzzyasr"
    nearest = next(
        path for path in (folder, *folder.absolute().parents) if os.access(path, os.F_OK)
    )
    return folder if nearest.is_dir() and os.access(nearest, os.W_OK) else temporary_cache()


@cache
def temporary_cache() -> Path:
    """A folder that lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="fuzzyasr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    log.warning(
        "no cache folder can be written, so a temporary one serves; "
        "to keep the work, set FUZZYASR_CACHE and NUMBA_CACHE_DIR"
    )
    return folder


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds.

    `durable=False` skips the wait for the disk, for files that can be computed again.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    name = os.fsencode(path.name)[:_KEPT_OF_A_NAME].decode(errors="ignore")
    scratch = path.with_name(f".{name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with writing(path, scratch):
            yield scratch
            if durable:
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def writing(path: Path, scratch: Path | None = None) -> Iterator[None]:
    """Name `path` in an error that names no file, as that of a full disk, or only its `scratch`."""
    try:
        yield
    except OSError as error:
        if error.filename2 and error.errno in _NO_ROOM:  # a copy names its source first
            error.filename = error.filename2
        named = error.filename and Path(str(error.filename))
        if error.errno and not named:
            raise OSError(error.errno, error.strerror, str(path)) from None
        if named and scratch and named.is_relative_to(scratch):
            final = path / named.relative_to(scratch)
            raise OSError(error.errno, error.strerror, str(final)) from None
        raise
    except Exception as error:
        # Libraries in Rust, such as safetensors, have the system's error only in their message.
        hidden = re.search(r"\(os error (\d+)\)", str(error))
        if hidden and (number := int(hidden[1])) in _NO_ROOM:
            raise OSError(number, os.strerror(number), str(path)) from None
        raise


@contextmanager
def keeping_temporarily(what: str) -> Iterator[None]:
    """If the disk fills, say that it is the temporary folder's, and not that of any input."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"{tempfile.gettempdir()}: cannot keep {what} there ({error.strerror}); "
            "set TMPDIR to another folder"
        ) from None


def remove_scraps(folder: Path) -> None:
    """Delete the partial files of killed writers. No other process may be writing in `folder`."""
    for scratch in folder.glob(".*.????????.partial"):
        scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def has_files(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def build_folder(folder: Path, fill: Callable[[Path], object]) -> None:
    """Make `folder` by `fill`, unless it has files already. It appears whole or not at all."""
    if has_files(folder):
        return
    folder = folder.resolve()
    require(
        not os.path.ismount(folder),
        f"{folder}: is a mount point, which cannot be made whole; name a new folder inside it",
    )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{folder.name}.lock")):
        if has_files(folder):  # another job made it while this one waited
            return
        scratch = folder.with_name(f".{folder.name}.partial")
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        try:
            with writing(folder, scratch):
                fill(scratch)
                scratch.replace(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def describe(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if isinstance(error, IsADirectoryError):
        return "is a folder, not a file"
    return (error.strerror or str(error)).lower()
