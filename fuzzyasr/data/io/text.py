"""The one place where text files are opened: their compression, encoding, lines and limits."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from fuzzyasr.data.io.compression import read_chunks
from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import InputError, require

LONGEST_LINE = 10_000_000  # characters
BLOCK_BYTES = 1 << 20
_LONGEST_DOCUMENT_LINE = 500_000_000  # JSON and XML may have all of a day's words on one line
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # in the saved output of a terminal's program
_FENCE = re.compile(r"(?m)^ {0,3}(?:`{3,}\w*|~{3,}[a-z]*)[ \t]*$")  # round Markdown's code
_UNPACK = "give plain text, gzip, bzip2 or xz"
_OTHER_FILES = {
    b"PK\3\4": f"a zip file, as Word's and Excel's are; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"a zstd file; {_UNPACK}",
    b"%PDF-": "a PDF file; save it as plain text",
    b"mmap lm ": "a KenLM binary; give the ARPA file that it was built from",
}


def read_text(path: str | Path) -> str:
    """The whole of `read_blocks`, for formats that do not go by lines."""
    return "".join(read_blocks(path, longest=_LONGEST_DOCUMENT_LINE))


def read_lines(
    path: str | Path, strip: bool = True, exact: bool = False
) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number.

    With `exact`, characters beyond ASCII stay as they are, and none of them counts as a space.
    """
    spaces = " \t\f\v" if exact else None
    blocks = (block.removesuffix("\n").split("\n") for block in read_blocks(path, exact))
    for number, line in enumerate(chain.from_iterable(blocks), 1):
        if stripped := line.strip(spaces):
            yield number, stripped if strip else line


def read_blocks(path: str | Path, exact: bool = False, longest: int | None = None) -> Iterator[str]:
    """A file of any size, in blocks of whole lines, with line feeds and with composed accents.

    Args:
        path: Unicode, Windows-1252 or the encoding that the user has named; compressed or not.
        exact: Whether to leave accents, invisible marks and Markdown's fences as they are.
        longest: The most characters in a line, if not `LONGEST_LINE`.
    """
    chunks = read_chunks(path, BLOCK_BYTES)
    head = next(chunks, b"")
    for signature, kind in _OTHER_FILES.items():
        require(not head.startswith(signature), f"{path}: is {kind}")
    named = encodings.named.get()
    evident = encodings.evident_encoding(head) or (named if b"\0" in head else None)
    # Latin-1 keeps the bytes as they are, until whole lines show which encoding they are in.
    wide, narrow = (None, evident) if evident == "utf-8" else (evident, None)
    pieces = codecs.iterdecode(chain([head], chunks), wide or "latin-1")
    not_text = f"{path}: {f'not text in UTF-8 or {named}' if named else encodings.NOT_TEXT}"
    line, longest = 1, longest or LONGEST_LINE
    try:
        for text, is_whole in _whole_lines(_with_line_feeds(pieces), longest):
            require("\0" not in text, not_text)
            if is_whole and not wide and not text.isascii():
                text, narrow = _decoded(text.encode("latin-1"), narrow, path, line)
            require(
                is_whole and (len(text) <= longest or 0 <= text.find("\n") <= longest),
                f"{path}, line {line}: longer than the limit of {longest:,} characters",
            )
            text = text.removeprefix("\ufeff") if line == 1 else text
            yield text if exact else _cleaned(text)
            line += text.count("\n")
    except UnicodeError:
        raise InputError(not_text) from None


def _cleaned(text: str) -> str:
    """A byte order mark can stand mid-file where two files were joined."""
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    text = text.replace("\ufeff", "").replace("\x1a", "")
    text = _FENCE.sub("", text) if "```" in text or "~~~" in text else text
    return unicodedata.normalize("NFC", text)


def _with_line_feeds(pieces: Iterable[str]) -> Iterator[str]:
    """Windows doubles the carriage return of a program that writes its own."""
    waiting = ""  # the returns at the end of a piece, whose line feed may start the next
    for piece in pieces:
        text, waiting = waiting + piece, ""
        if "\r" in text:
            end = len(text.removesuffix("\r").removesuffix("\r"))
            text, waiting = text[:end], text[end:]
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        yield text
    yield "\n" * len(waiting)


def _whole_lines(pieces: Iterable[str], longest: int) -> Iterator[tuple[str, bool]]:
    """Each block, and whether it is whole. Of a line that is too long, only a piece is given."""
    rest, least = list[str](), 0
    for piece in pieces:
        lines, ending, start = piece.rpartition("\n")
        if ending:
            yield "".join([*rest, lines, ending]), True
            rest, least = [], 0
        rest.append(start)
        least += len(start) if start.isascii() else len(start) // 4  # a character has 1 to 4 bytes
        if least > longest or "\0" in start:
            yield start, False
    if last := "".join(rest).rstrip("\x1a"):  # DOS ends a file with Ctrl-Z
        yield last, True


def _decoded(raw: bytes, encoding: str | None, path: str | Path, line: int) -> tuple[str, str]:
    """The text and its encoding, which the first block with more than ASCII settles."""
    if encoding in (None, "utf-8"):
        with suppress(UnicodeError):
            return raw.decode("utf-8"), "utf-8"
    if (named := encodings.named.get()) and encoding != "utf-8":
        return raw.decode(named), named
    text = raw.decode("cp1252", "replace")
    foreign = encoding is None and encodings.is_other_code_page(raw)
    if encoding == "utf-8" or encodings.is_mostly_utf8(raw) or foreign or "\ufffd" in text:
        as_utf8 = raw.decode("utf-8", "surrogateescape")
        fault = encodings.STRAY_BYTE.search(as_utf8) or re.search("[^\0-\x7f]", as_utf8)
        line += as_utf8.count("\n", 0, fault.start() if fault else 0)
        raise InputError(f"{path}, line {line}: {encodings.OTHER_CODE_PAGE}")
    return text, "cp1252"
