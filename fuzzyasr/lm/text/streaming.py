"""A text file of any size, decoded one block of lines at a time."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from fuzzyasr.data.io.text import LONGEST_LINE
from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import describe

BLOCK_BYTES = 1 << 20
_ARCHIVES = {b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"PK\3\4": "zip", b"\x28\xb5\x2f\xfd": "zstd"}


def read_blocks(path: str | Path) -> Iterator[str]:
    """What `read_text` gives, in blocks of whole lines. Every line ends with a line feed."""
    chunks = _chunks(path)
    head = next(chunks, b"")
    for mark, kind in _ARCHIVES.items():
        require(not head.startswith(mark), f"{path}: is a {kind} file; give plain text or gzip")
    # Latin-1 keeps the bytes as they are, until a whole line shows which encoding they are in.
    evident = encodings.evident_encoding(head)
    wide, narrow = (None, evident) if evident == "utf-8" else (evident, None)
    line = 1
    try:
        for text in _whole_lines(codecs.iterdecode(chain([head], chunks), wide or "latin-1")):
            require("\0" not in text, f"{path}: {encodings.NOT_TEXT}")
            require(
                text.index("\n") <= LONGEST_LINE,
                f"{path}, line {line}: longer than the limit of {LONGEST_LINE:,} characters; "
                "give one sentence a line",
            )
            if not wide and not text.isascii():
                text, narrow = _decoded(text.encode("latin-1"), narrow, path, line)
            # A mark can stand mid-file where two files were joined; DOS ends a file with Ctrl-Z.
            yield unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\x1a", ""))
            line += text.count("\n")
    except UnicodeError:
        raise InputError(f"{path}: {encodings.NOT_TEXT}") from None


def _chunks(path: str | Path) -> Iterator[bytes]:
    try:
        with Path(path).open("rb") as file:  # read once and never rewound, as it may be a pipe
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            yield from iter(partial(stream.read, BLOCK_BYTES), b"")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip file ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def _whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """A line that is too long is given unfinished, for the caller to refuse."""
    newlines, rest = io.IncrementalNewlineDecoder(None, translate=True), ""
    for piece in pieces:
        lines, ending, rest = (rest + newlines.decode(piece)).rpartition("\n")
        if ending:
            yield lines + ending
        if len(rest) > LONGEST_LINE:
            break
    if rest:
        yield rest + "\n"


def _decoded(raw: bytes, encoding: str | None, path: str | Path, line: int) -> tuple[str, str]:
    """The text and its encoding, which the first block with more than ASCII settles."""
    as_utf8 = raw.decode("utf-8", "surrogateescape")
    stray = encodings.STRAY_BYTE.search(as_utf8)
    if not stray and encoding in (None, "utf-8"):
        return as_utf8, "utf-8"
    if (named := encodings.named.get()) and encoding != "utf-8":
        try:
            return raw.decode(named), named
        except UnicodeError:
            raise InputError(f"{path}: not text in UTF-8 or {named}") from None
    text = raw.decode("cp1252", "replace")
    foreign = encoding is None and encodings.is_other_code_page(raw)
    if encoding == "utf-8" or encodings.is_mostly_utf8(raw) or foreign or "\ufffd" in text:
        fault = stray or re.search("[^\0-\x7f]", as_utf8)
        line += as_utf8.count("\n", 0, fault.start() if fault else 0)
        raise InputError(f"{path}, line {line}: {encodings.OTHER_CODE_PAGE}")
    return text, "cp1252"
