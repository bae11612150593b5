"""Arrays that are kept in memory while they are few, and on disk after that."""

import tempfile
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import describe


class _Extent(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class Scratch:
    """Named lists of arrays. Those beyond the first `memory_bytes` go to a file in `folder`.

    The file has no name, so it goes away even if the process is killed.
    """

    def __init__(self, memory_bytes: int, folder: str | Path | None = None) -> None:
        self.disk_bytes = 0
        self._free_bytes = memory_bytes
        self._folder = Path(folder or tempfile.gettempdir())
        self._file: IO[bytes] | None = None
        self._parts: defaultdict[Hashable, list[Array | _Extent]] = defaultdict(list)

    def close(self) -> None:
        self._parts.clear()
        if self._file:
            with suppress(OSError):  # on a full disk, closing repeats the write that failed
                self._file.close()

    def append(self, name: Hashable, array: Array) -> None:
        if array.nbytes <= self._free_bytes:
            self._free_bytes -= array.nbytes
            self._parts[name].append(array.copy())
        else:
            self._parts[name].append(self._write(array, self.disk_bytes))
            self.disk_bytes += array.nbytes

    def put(self, name: Hashable, array: Array) -> None:
        """Make `array` the only one of its name, in the old one's place if it is as large."""
        match self._parts[name]:
            case [_Extent(offset, array.shape, array.dtype)]:
                self._write(array, offset)
            case _:
                self.drop(name)
                self.append(name, array)

    def scatter(self, name: Hashable, array: Array, buckets: Array) -> None:
        """Append each row to `(name, its bucket)`. Rows of one bucket keep their order."""
        rows, sizes = buckets.argsort(kind="stable"), np.bincount(buckets)
        ends = sizes.cumsum()
        for bucket in np.flatnonzero(sizes).tolist():
            self.append((name, bucket), array[rows[ends[bucket] - sizes[bucket] : ends[bucket]]])

    def drop(self, name: Hashable) -> None:
        parts = self._parts.pop(name, [])
        self._free_bytes += sum(part.nbytes for part in parts if isinstance(part, np.ndarray))

    def parts(self, name: Hashable) -> Iterator[Array]:
        for part in self._parts[name]:
            yield self._read(part) if isinstance(part, _Extent) else part

    def get(self, name: Hashable) -> Array:
        """The arrays of that name joined end to end, as a copy. Empty if there are none."""
        parts = self._parts[name]
        if not parts:
            return np.zeros(0, np.int32)
        rows = sum(part.shape[0] for part in parts)
        joined, start = np.empty((rows, *parts[0].shape[1:]), parts[0].dtype), 0
        for part in self.parts(name):
            joined[start : start + len(part)] = part
            start += len(part)
        return joined

    def _write(self, array: Array, offset: int) -> _Extent:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.seek(offset)
            self._file.write(array.ravel().view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot hold the n-gram counts ({describe(error)}); "
                "choose another scratch folder"
            ) from None
        return _Extent(offset, array.shape, array.dtype)

    def _read(self, extent: _Extent) -> Array:
        assert self._file
        array = np.empty(extent.shape, extent.dtype)
        self._file.seek(extent.offset)
        self._file.readinto(array.ravel().view(np.uint8).data)  # type: ignore[attr-defined]
        return array
