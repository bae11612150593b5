"""The checkpoint file: only tensors and plain values, so that reading it runs no code."""

import io
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from fuzzyasr.checkpoint.migrations import VERSION, migrated
from fuzzyasr.checkpoint.vocabulary import pack_lexicon, unpack_lexicon
from fuzzyasr.data.io.text import describe
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import atomic
from fuzzyasr.utils.specs import Record, require_plain

FORMAT = "fuzzyasr"


def save_tensors(path: Path, content: Record) -> None:
    """By way of memory, since torch hides a full disk behind an error of its own."""
    torch.save(content, buffer := io.BytesIO())
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def write(path: Path, content: Record) -> None:
    if "lexicon" in content:
        content = content | {"lexicon": pack_lexicon(content["lexicon"])}
    require_plain(content, f"{path} cannot be written: ")
    save_tensors(path, {"format": FORMAT, "version": VERSION, **content})


def read(path: str | Path) -> Record:
    """The content in the present format. Its "version" stays that of the file."""
    try:
        with Path(path).open("rb") as file:
            require(file.read(2) == b"PK", f"{path}: not a fuzzyasr checkpoint")
            with zipfile.ZipFile(file) as archive:
                require(archive.testzip() is None, f"{path}: the checkpoint is damaged")
            file.seek(0)
            content = torch.load(file, map_location="cpu", weights_only=True)
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    except zipfile.BadZipFile:
        raise InputError(f"{path}: the checkpoint is cut short") from None
    except pickle.UnpicklingError:
        raise InputError(
            f"{path}: refused: it names classes or functions, which our checkpoints never do"
        ) from None
    except RuntimeError:  # a zip file that torch did not write
        content = None
    require(
        isinstance(content, dict) and content.get("format") == FORMAT,
        f"{path}: not a fuzzyasr checkpoint",
    )
    require(
        isinstance(content.get("version"), int) and content["version"] <= VERSION,
        f"{path}: format {content.get('version')} is newer than this release's {VERSION}; "
        "upgrade fuzzyasr",
    )
    with as_damage(path):
        if content["version"] >= 4 and "lexicon" in content:
            content["lexicon"] = unpack_lexicon(content["lexicon"])
        return migrated(content)


@contextmanager
def as_damage(path: str | Path) -> Iterator[None]:
    """Name the file in any error that its content causes."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise InputError(f"{path}: the checkpoint is damaged ({cause})") from None
