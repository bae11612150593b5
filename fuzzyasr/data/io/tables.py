"""Writes tables that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from fuzzyasr.utils.files import write_text


def write_csv(path: Path, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_text(path, csv_text(head, rows).encode(errors="backslashreplace").decode())


def csv_text(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that would be taken for a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value
        return round(value, 3) if isinstance(value, float) else value

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([head, *(map(cell, row) for row in rows)])
    return text.getvalue()
