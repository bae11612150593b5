"""Finding and naming a corpus's files."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from fuzzyasr.data.io.compression import one_copy_each, uncompressed
from fuzzyasr.utils.errors import require


def short_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file's name, with as many of its folders as it takes to tell them all apart.

    >>> list(short_names([Path("x/a/1.wav"), Path("x/b/1.wav")]).values())
    ['a_1', 'b_1']
    """
    distinct = list(dict.fromkeys(paths))
    for ending in (False, True):
        for depth in range(max((len(path.parts) for path in distinct), default=1)):
            names = [
                "_".join([*path.parts[-1 - depth : -1], path.name if ending else path.stem])
                for path in distinct
            ]
            if len(set(names)) == len(names):
                return dict(zip(distinct, map(_printable, names), strict=True))
    return {path: _printable(str(path)) for path in distinct}


def _printable(name: str) -> str:
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="backslashreplace"))


def exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on a name that is too long)


def child(folder: Path, *names: str) -> Path | None:
    """The first of `names` that `folder` has, in any case."""
    entries = {path.name.lower(): path for path in sorted(folder.glob("*"))}
    return next((entries[name] for name in names if name in entries), None)


def text_files(folder: Path, pattern: str) -> list[Path]:
    """Those that match, or that would if they were unpacked. Hidden ones are left out."""
    files = one_copy_each(sorted(folder.glob("*")))
    return [path for path in files if path.name[0] != "." and uncompressed(path).match(pattern)]


def files_below(folder: Path) -> Iterator[Path]:
    """In order, through links but each folder once, and without hidden ones."""
    require(folder.is_dir(), f"{folder}: is a file, not a folder")
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        new = (real := Path(parent).resolve()) not in seen
        seen.add(real)
        folders[:] = sorted(name for name in folders if new and name[0] != ".")
        yield from (Path(parent, name) for name in sorted(names) if new and name[0] != ".")


class Endings:
    """Finds the files below `root` that a listing names without their endings.

    Each folder is listed once, since trying every ending is slow where many files are missing.
    """

    def __init__(self, root: Path, endings: Sequence[str]) -> None:
        self._root, self._endings = root, endings
        self._folders: dict[str, dict[str, str]] = {}

    def completed(self, written: str) -> str | None:
        """With the first of the endings that a file has, in any case."""
        folder, slash, stem = written.rpartition("/")
        if (folder := folder + slash) not in self._folders:
            self._folders[folder] = _names_in(self._root / folder)
        names = self._folders[folder]
        return next((folder + names[stem + e] for e in self._endings if stem + e in names), None)


def _names_in(folder: Path) -> dict[str, str]:
    """Each also as a listing would have it: with composed accents and a suffix in lower case."""
    try:
        paths = list(folder.iterdir())
    except (OSError, ValueError):
        return {}
    usual = {unicodedata.normalize("NFC", p.stem + p.suffix.lower()): p.name for p in paths}
    return usual | {path.name: path.name for path in paths}


class AudioPaths:
    """Finds the audio that a listing names. All its relative paths start from one folder."""

    def __init__(self, listing: Path, root: Path | None, written: Sequence[str]) -> None:
        parent = listing.parent
        bases = [
            parent,
            *([root] if root else []),
            parent / "clips",
            *parent.resolve().parents,
            Path(),
        ]
        sample = written[:: max(1, len(written) // 20)]
        hits = Counter({base: sum(exists(_under(base, n)) for n in sample) for base in bases})
        self.base = hits.most_common(1)[0][0] if hits.total() else root or parent

    def __call__(self, written: str) -> Path:
        require(bool(written) and "\0" not in written, "no audio path is given")
        require("://" not in written, f"{written} is an address; download the audio first")
        return _under(self.base, written)


def _under(base: Path, written: str) -> Path:
    written = re.sub(r"^(\$data_root|\{data_root})/", "", written)  # SpeechBrain's
    written = os.path.expanduser(written.replace("\0", ""))  # noqa: PTH111 (Path's can raise)
    # Reading a text file composes its accents, which the file's own name may not have.
    forms = [written, written.replace("\\", "/"), unicodedata.normalize("NFD", written)]
    return base / next((form for form in forms if exists(base / form)), written)
