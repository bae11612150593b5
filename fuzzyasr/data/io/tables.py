"""Writes tables that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from fuzzyasr.utils.files import write_text


def write_csv(path: Path, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that would be taken for a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value
        return round(value, 3) if isinstance(value, float) else value

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([head, *(map(cell, row) for row in rows)])
    write_text(path, text.getvalue().encode(errors="backslashreplace").decode())
