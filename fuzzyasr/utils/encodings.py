"""How the encoding of a text file is told from its bytes, and HTML's escapes."""

import codecs
import html
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fuzzyasr.utils.errors import InputError

_ADVICE = "name its encoding, as in encoding=cp1251 or --encoding cp1251"
NOT_TEXT = f"not text in UTF-8, UTF-16 or Windows-1252; if it is text, {_ADVICE}"
OTHER_CODE_PAGE = f"neither UTF-8 nor Windows-1252; save it as UTF-8, or {_ADVICE}"
STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as the error handler "surrogateescape" keeps it
_ENTITY = re.compile(r"&(?:[a-zA-Z]\w{1,30}|#\d{1,7}|#[xX][\da-fA-F]{1,6});")

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


named: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def assuming(encoding: str | None) -> Iterator[None]:
    """Read the files that are not Unicode in `encoding`, and not as Windows-1252."""
    try:
        b"a".decode(str(encoding or "utf-8"), "ignore")
    except (LookupError, ValueError):
        raise InputError(f'"{encoding}" is not the name of an encoding, as cp1251 is') from None
    token = named.set(str(encoding) if encoding else named.get())
    try:
        yield
    finally:
        named.reset(token)


def evident_encoding(head: bytes) -> str | None:
    """The encoding that a file's start shows. With None it is UTF-8 or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for encoding in ("utf-16-le", "utf-16-be") if b"\0" in head else ():
        # With no BOM, UTF-16 shows in its spaces and line ends; a stray zero byte makes none.
        if len(re.findall("[ \t\n]", head[:4096].decode(encoding, "ignore"))) > 1:
            return encoding
    return None


def is_other_code_page(raw: bytes) -> bool:
    """Almost any bytes are valid Windows-1252, but its languages have few accents in a row."""
    return 2 * sum(map(len, re.findall(rb"[\xa0-\xff]{4,}", raw))) > _beyond_ascii(raw)


def is_mostly_utf8(raw: bytes) -> bool:
    """If so, bytes that are not UTF-8 are damage, and no sign of Windows-1252."""
    return 4 * len(STRAY_BYTE.findall(raw.decode("utf-8", "surrogateescape"))) < _beyond_ascii(raw)


def unescaped(text: str) -> str:
    """With the characters that HTML's entities stand for, accents composed.

    >>> unescaped("caf&eacute; &#38; R&regular")
    'café & R&regular'
    """
    return unicodedata.normalize("NFC", _ENTITY.sub(lambda entity: html.unescape(entity[0]), text))


def _beyond_ascii(raw: bytes) -> int:
    return len(raw) - len(raw.decode("ascii", "ignore"))
