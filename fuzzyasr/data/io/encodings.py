"""How the encoding of a text file is told from its bytes."""

import codecs
import re

NOT_TEXT = "not text in UTF-8, UTF-16 or Windows-1252"
OTHER_CODE_PAGE = "neither UTF-8 nor Windows-1252; save it as UTF-8"
STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as the error handler "surrogateescape" keeps it

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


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


def _beyond_ascii(raw: bytes) -> int:
    return len(raw) - len(raw.decode("ascii", "ignore"))
