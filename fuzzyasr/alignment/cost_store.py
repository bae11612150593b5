"""Keeps a recording's frame costs, so that the model runs once and memory stays bounded."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError

_MOST_IN_MEMORY = 128 << 20  # bytes


class CostStore:
    """Arrays of (frames, outputs), one for each piece. Many of them go to a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        self._shapes: list[tuple[int, ...]] = []
        weakref.finalize(self, self._file.close)

    def append(self, costs: Array) -> None:
        try:
            self._file.write(costs.astype(np.float32, copy=False).tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot keep a long recording's frame costs there "
                f"({error.strerror}); set TMPDIR to another folder"
            ) from None
        self._shapes.append(costs.shape)

    def __len__(self) -> int:
        return len(self._shapes)

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Each piece's frames among those of all, and its costs."""
        start = 0
        for shape in self._shapes:
            costs = np.empty(shape, np.float32)
            self._file.seek(start * costs.strides[0])
            self._file.readinto(costs.data)
            yield slice(start, start := start + len(costs)), costs
