"""Where the recordings in an audio file really begin and end, whatever its header says."""

import io
import os
import re
from collections.abc import Iterator
from typing import BinaryIO

_CHUNK = 1 << 22  # bytes
_FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_OGG = re.compile(rb"OggS\0\x02\0{8}")  # the first page of a stream
_CHUNK_NAME = re.compile(rb"[ -~]{4}")


class Window:
    """A stretch of a file, with a position of its own and no name for a library to guess from."""

    def __init__(self, file: BinaryIO, start: int = 0, end: int | None = None) -> None:
        self._file, self._start, self._position = file, start, 0
        self.size = (file.seek(0, os.SEEK_END) if end is None else end) - start
        self.patches: dict[int, bytes] = {}  # bytes that are read in place of the file's

    def at(self, position: int, count: int) -> bytes:
        count, place = max(min(count, self.size - position), 0), self._start + position
        if isinstance(self._file, io.BytesIO) or not hasattr(os, "pread"):
            self._file.seek(place)
            return self._file.read(count)
        return os.pread(self._file.fileno(), count, place)  # threads and forks share the file

    def read(self, count: int) -> bytes:
        content, start = self.at(self._position, count), self._position
        self._position += len(content)
        for place, patch in self.patches.items():
            if start < place + len(patch) and place < self._position:
                low, high = max(place, start), min(place + len(patch), self._position)
                middle = patch[low - place : high - place]
                content = content[: low - start] + middle + content[high - start :]
        return content

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = min(max(offset + (0, self._position, self.size)[whence], 0), 1 << 62)
        return self._position

    def tell(self) -> int:
        return self._position

    def number(self, position: int) -> int:
        return int.from_bytes(self.at(position, 4), "little")


def starts(file: Window) -> list[int]:
    """The first byte of each WAV, FLAC or Ogg file that was joined into this one."""
    places = [0]
    if (kind := file.at(0, 4)) == b"RIFF":
        while file.at(end := places[-1] + 8 + file.number(places[-1] + 4), 4) == b"RIFF":
            places.append(end)
    elif kind == b"fLaC":
        places += (place for place in _matches(file, _FLAC) if place)
    elif kind == b"OggS":  # streams that play together have their first pages side by side
        firsts = list(_matches(file, _OGG))
        beside = {first + _page_size(file, first) for first in firsts}
        places += (place for place in firsts if place and place not in beside)
    return places


def _matches(file: Window, mark: re.Pattern[bytes]) -> Iterator[int]:
    for first in range(0, file.size, _CHUNK):
        matches = mark.finditer(file.at(first, _CHUNK + 16))
        yield from (first + match.start() for match in matches if match.start() < _CHUNK)


def _page_size(file: Window, start: int) -> int:
    segments = sum(file.at(start + 26, 1))
    return 27 + segments + sum(file.at(start + 27, segments))


def with_true_length(file: Window) -> Window:
    """Mend a WAV whose samples go on after the length in its header, as when a writer stopped."""
    place = 12
    while file.at(0, 4) == b"RIFF" and _is_chunk(file, place):
        end = place + 8 + (size := file.number(place + 4)) + size % 2
        if file.at(place, 4) == b"data":
            ends = (end, end - size % 2)  # some writers leave out the byte that makes it even
            tagged = any(_is_chunk(file, e) or file.at(e, 3) in (b"TAG", b"ID3") for e in ends)
            if not tagged and end + 8 <= file.size:
                file.patches = dict.fromkeys((4, place + 4), b"\xff" * 4)
            break
        place = end
    return file


def _is_chunk(file: Window, place: int) -> bool:
    named = bool(_CHUNK_NAME.fullmatch(file.at(place, 4)))
    return named and place + 8 + file.number(place + 4) <= file.size
