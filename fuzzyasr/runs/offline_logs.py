"""An offline W&B run's log, which names its artifacts' files by their absolute paths.

The file is a header of seven bytes and then a LevelDB log: records in pieces, each within a block.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import atomic

_BLOCK, _HEAD = 32768, struct.Struct("<IHB")  # a piece's checksum, length and kind
_WHOLE, _FIRST, _MIDDLE, _LAST = 1, 2, 3, 4


def records_in(log: Path) -> Iterator[Any]:
    """Up to the first that is damaged, which is where a killed run stopped writing."""
    from wandb.proto.wandb_internal_pb2 import Record  # type: ignore[attr-defined]

    content, at, pieces = log.read_bytes(), _HEAD.size, b""
    require(content.startswith(b":W&B"), f"{log}: not the log of a W&B run")
    while (at := at + _padding(at)) + _HEAD.size <= len(content):
        checksum, size, kind = _HEAD.unpack_from(content, at)
        piece, at = content[(start := at + _HEAD.size) : start + size], start + size
        if checksum != zlib.crc32(bytes([kind]) + piece):
            return
        pieces += piece
        if kind in (_WHOLE, _LAST):
            yield Record.FromString(pieces)
            pieces = b""


def relocate(log: Path) -> None:
    """Point the log at the artifacts' files that lie beside it."""
    records, moved = list(records_in(log)), False
    for record in records:
        for entry in record.artifact.manifest.contents:
            here = (
                log.resolve().parent / "artifacts/staging" / PureWindowsPath(entry.local_path).name
            )
            if here.is_file() and str(here) != entry.local_path:
                entry.local_path, moved = str(here), True
    if moved:
        with log.open("rb") as file, atomic(log) as scratch:
            scratch.write_bytes(_written(file.read(_HEAD.size), records))


def _written(header: bytes, records: Iterable[Any]) -> bytes:
    content = bytearray(header)
    for record in records:
        rest, first = record.SerializeToString(), True
        while rest or first:
            content += bytes(_padding(len(content)))
            room = _BLOCK - len(content) % _BLOCK - _HEAD.size
            piece, rest = rest[:room], rest[room:]
            kind = (_FIRST if first else _MIDDLE) if rest else (_WHOLE if first else _LAST)
            content += _HEAD.pack(zlib.crc32(bytes([kind]) + piece), len(piece), kind) + piece
            first = False
    return bytes(content)


def _padding(place: int) -> int:
    """A block's last bytes are left empty if no piece's head fits there."""
    return left if (left := _BLOCK - place % _BLOCK) < _HEAD.size else 0
