"""Files in gzip, bzip2 or xz, which are told by their content when they are read."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import describe

# Real text shrinks far less. One repeated line shrinks a thousand times, or a million in bzip2.
_MOST_EXPANSION, _ANY_EXPANSION_BYTES = 200, 20_000_000


class _Format(NamedTuple):
    name: str
    signature: bytes  # a pattern
    reader: Callable[[BinaryIO], Any]
    writer: Callable[[BinaryIO], Any]


# With no name or time in it, the same text always gives the same bytes.
# The usual levels of gzip and xz would take longer than it takes to estimate a language model.
_FORMATS = {
    ".gz": _Format("gzip", b"\x1f\x8b", gzip.open, lambda f: gzip.GzipFile("", "wb", 2, f, 0)),
    ".bz2": _Format("bzip2", b"BZh[1-9](1AY|\x17rE)", bz2.open, lambda f: bz2.BZ2File(f, "wb")),
    ".xz": _Format("xz", b"\xfd7zXZ", lzma.open, partial(lzma.open, mode="wb", preset=1)),
}


def suffix_of(path: str | Path) -> str:
    """The suffix that tells a file's form, in lower case.

    >>> suffix_of("a.TextGrid"), suffix_of("a.ctm.XZ")
    ('.textgrid', '.ctm')
    """
    return uncompressed(Path(path)).suffix.lower()


def stem_of(path: Path) -> Path:
    """The path without that suffix, and without its compression's.

    >>> stem_of(Path("a.b.srt.gz")).name
    'a.b'
    """
    return uncompressed(path).with_suffix("")


def uncompressed(path: Path) -> Path:
    """The path that the file would have if it were unpacked."""
    return path.with_suffix("") if path.suffix.lower() in _FORMATS else path


def as_stored(path: Path) -> Path:
    """The path of a compressed copy if there is only that, and otherwise `path`."""
    names = (f"{path}{suffix}" for suffix in ("", *_FORMATS))
    return Path(next(filter(os.path.exists, names), path))


def one_copy_each(files: Iterable[Path]) -> list[Path]:
    """Without the compressed copies of files that are also there in another form."""
    copies: dict[Path, Path] = {}
    for file in files:
        if (name := uncompressed(file)) == file or name not in copies:
            copies[name] = file
    return list(copies.values())


def compressing(file: BinaryIO, path: str | Path) -> BinaryIO:
    """A stream into `file`, in the format that the suffix of `path` names, if any."""
    form = _FORMATS.get(Path(path).suffix.lower())
    return form.writer(file) if form else file


def read_chunks(path: str | Path, size: int) -> Iterator[bytes]:
    """The content, `size` bytes at a time. The file is never rewound, as it may be a pipe."""
    try:
        with Path(path).open("rb") as file:
            head = file.peek(8)
            if form := next((f for f in _FORMATS.values() if re.match(f.signature, head)), None):
                yield from _expanded(path, file, form, size)
            else:
                yield from iter(lambda: file.read(size), b"")
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def _expanded(path: str | Path, file: BinaryIO, form: _Format, size: int) -> Iterator[bytes]:
    expanded = 0
    try:
        with form.reader(file) as stream:
            while chunk := stream.read(size):
                expanded += len(chunk)
                is_checked = expanded > _ANY_EXPANSION_BYTES and file.seekable()
                require(
                    not is_checked or expanded <= _MOST_EXPANSION * file.tell(),
                    f"{path}: expands beyond the limit of {_MOST_EXPANSION} times its size; "
                    "if that is right, unpack it first",
                )
                yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: damaged {form.name} file ({error})") from None
    # The readers of bzip2 and xz stop in silence at a later stream whose start is damaged.
    require(not file.read(size).strip(b"\0"), f"{path}: damaged {form.name} file (it ends early)")
