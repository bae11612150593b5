"""The audio files in a user's folder of noises or impulse responses."""

import glob
import hashlib
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import describe, file_digest


def audio_files(folder: Path) -> list[Path]:
    """At any depth, in a fixed order. Links are followed, and hidden files are left out."""
    require(folder.is_dir(), f"{folder}: no such folder")
    names = glob.glob("**", root_dir=folder, recursive=True)  # noqa: PTH207, rglob skips links
    paths = (folder / name for name in sorted(names))
    files = [path for path in paths if path.suffix.lower() in AUDIO and not path.is_dir()]
    require(bool(files), f"{folder}: the folder has no audio files ({', '.join(AUDIO)})")
    return files


def folder_digest(folder: Path) -> str:
    """Changes with the audio files' content and order, but not when the folder is moved."""
    digest = hashlib.sha256()
    for path in audio_files(folder):
        try:
            digest.update(file_digest(path).encode())
        except OSError as error:
            raise InputError(f"{path}: {describe(error)}") from None
    return digest.hexdigest()[:12]
