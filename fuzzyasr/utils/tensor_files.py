"""Files of tensors and plain values, which can be read without running any code."""

import io
import pickle
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import atomic, describe

_OF_A_DEVICE = re.compile(r"OutOfMemoryError|AcceleratorError|(?i:cuda|cudnn|cublas|nvidia)|HIP")


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    """By way of memory, since torch hides a full disk behind an error of its own."""
    torch.save(content, buffer := io.BytesIO())
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def load_tensors(path: str | Path, form: str, newest: int, noun: str) -> dict[str, Any]:
    """The content, whose "format" must be `form`. Messages call the file a `noun`."""
    try:
        with Path(path).open("rb") as file:
            require(file.read(2) == b"PK", f"{path}: not a fuzzyasr {noun}")
            with zipfile.ZipFile(file) as archive:
                require(archive.testzip() is None, f"{path}: the {noun} is damaged")
            file.seek(0)
            content = torch.load(file, map_location="cpu", weights_only=True)
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    except zipfile.BadZipFile:
        raise InputError(f"{path}: the {noun} is cut short") from None
    except pickle.UnpicklingError:
        raise InputError(
            f"{path}: refused: it names classes or functions, which our {noun}s never do"
        ) from None
    except RuntimeError:  # a zip file that torch did not write
        content = None
    require(
        isinstance(content, dict) and content.get("format") == form,
        f"{path}: not a fuzzyasr {noun}",
    )
    require(
        isinstance(content.get("version"), int) and content["version"] <= newest,
        f"{path}: format {content.get('version')} is newer than this release's {newest}; "
        "upgrade fuzzyasr",
    )
    return content


@contextmanager
def as_damage(path: str | Path, noun: str = "checkpoint") -> Iterator[None]:
    """Name the file in any error that its content causes."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        if isinstance(error, RuntimeError) and _OF_A_DEVICE.search(cause):
            raise InputError(f"{path}: the device failed while it loaded ({cause})") from None
        raise InputError(f"{path}: the {noun} is damaged ({cause})") from None
