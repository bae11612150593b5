"""The one place where text files are decoded."""

import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import describe

LONGEST_LINE = 10_000_000  # characters
_BLOCK = 1 << 20  # characters


def read_text(path: str | Path) -> str:
    """A file's text with composed accents: Unicode or Windows-1252, gzipped or not."""
    # A BOM can stand mid-file where two files were joined.
    return unicodedata.normalize("NFC", _as_written(path).replace("\ufeff", ""))


def _as_written(path: str | Path) -> str:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip file ({error})") from None
    evident, named = encodings.evident_encoding(raw), encodings.named.get()
    for encoding in [evident] if evident else ["utf-8", named or "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and not named:
                _refuse_other_code_pages(path, raw)
            return text.removeprefix("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    raise InputError(f"{path}: {f'not text in UTF-8 or {named}' if named else encodings.NOT_TEXT}")


def _refuse_other_code_pages(path: str | Path, raw: bytes) -> None:
    if encodings.is_other_code_page(raw) or encodings.is_mostly_utf8(raw):
        before = encodings.STRAY_BYTE.split(raw.decode("utf-8", "surrogateescape"), 1)[0]
        line = before.count("\n") + 1
        raise InputError(f"{path}, line {line}: {encodings.OTHER_CODE_PAGE}")


def read_head(path: str | Path) -> str:
    """The ASCII in a file's first lines, without the wait for the rest. Empty if unreadable."""
    try:
        with Path(path).open("rb") as file:
            head = file.read(1 << 16)
        head = zlib.decompressobj(31).decompress(head, _BLOCK) if head[:2] == b"\x1f\x8b" else head
    except (OSError, zlib.error):
        return ""
    return head.replace(b"\0", b"").decode("ascii", "ignore")


def read_lines(
    path: str | Path, strip: bool = True, exact: bool = False
) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number.

    With `exact`, characters beyond ASCII stay as they are, and none of them counts as a space.
    """
    text = re.sub(r"\r\r\n|\r\n|\r", "\n", _as_written(path) if exact else read_text(path))
    number, start, spaces = 0, 0, " \t\f\v" if exact else None
    while start < len(text):  # in blocks, since a list of millions of lines is large
        end = text.find("\n", start + _BLOCK) % (len(text) + 1)
        for line in text[start:end].split("\n"):
            number += 1
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{path}, line {number}: longer than the limit of {LONGEST_LINE:,} characters"
                )
            if stripped := line.strip(spaces):
                yield number, stripped if strip else line
        start = end + 1
