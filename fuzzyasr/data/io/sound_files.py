"""Opens an audio file so that all of it is read.

libsndfile reads a file if its header accounts for the whole of it. Otherwise the file is first
decoded into a temporary one: by PyAV, where libsndfile cannot reach its end or open it. Both are
imported on first use, since the decoder and the kernels need neither.
"""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from fuzzyasr.data.io import containers, pyav
from fuzzyasr.data.io.containers import Window
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import describe, keeping_temporarily

if TYPE_CHECKING:
    from soundfile import SoundFile

LONGEST_RECORDING = 24 * 3600.0  # seconds
LOWEST_RATE, HIGHEST_RATE = 1_000, 768_000  # Hz; resampling from beyond takes too much memory
BLOCK = 1 << 20  # samples
_NO_LENGTH = 1 << 62  # libsndfile reports more frames than this where a header gives none
_MP3_PADDING = 4 * 1152  # samples that an encoder may add, and a decoder drop


class _Decoded(NamedTuple):
    samples: BinaryIO  # float32, with the channels interleaved
    rate: int
    channels: int


@contextmanager
def opened(path: str | Path) -> Iterator["SoundFile"]:
    """A sound that can seek, and whose `frames` is its true length. Its name plays no part."""
    import soundfile

    try:
        with Path(path).open("rb") as file:
            if file.seekable():
                stat = os.fstat(file.fileno())
                key = stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
                source: BinaryIO = file
                decoded = _of_file(str(path), key)
            else:
                decoded = _decoded(source := io.BytesIO(file.read()), path)
            with _raw(decoded) if decoded else soundfile.SoundFile(_whole(source)) as sound:
                require_rate(path, sound.samplerate)
                yield sound
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".").lower()
        raise InputError(f"{path}: cannot be read as audio ({cause})") from None
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def require_rate(name: object, rate: int) -> None:
    require(
        LOWEST_RATE <= rate <= HIGHEST_RATE,
        f"{name}: a sample rate of {rate:,} Hz is outside the limits of "
        f"{LOWEST_RATE:,} to {HIGHEST_RATE:,} Hz",
    )


def _whole(source: BinaryIO) -> Window:
    return containers.with_true_length(Window(source))


def _raw(decoded: _Decoded) -> "SoundFile":
    import soundfile

    return soundfile.SoundFile(
        Window(decoded.samples), "r", decoded.rate, decoded.channels, "FLOAT", "CPU", "RAW"
    )


@lru_cache(4)
def _of_file(path: str, _: object) -> _Decoded | None:
    """The latest few are kept, since the segments of one recording are read one after another."""
    with Path(path).open("rb") as file:
        return _decoded(file, path)


def _decoded(source: BinaryIO, name: object) -> _Decoded | None:
    """None if libsndfile can read the file as it is."""
    head = (whole := Window(source)).read(4096)
    require(bool(head), f"{name}: the file is empty")
    require(
        not (head.startswith(b"NIST_1A") and b"shorten" in head),
        f"{name}: SPHERE compressed with shorten; convert it with `sph2pipe -f wav`",
    )
    edges = pairwise([*containers.starts(whole), whole.size])
    members = [containers.with_true_length(Window(source, *edge)) for edge in edges]
    if len(members) == 1 and _read_to_its_end(members[0], seeking=True):
        return None
    with keeping_temporarily(f"the samples of {name}"), ExitStack() as until_decoded:
        decoded = _written(members, until_decoded.enter_context(tempfile.TemporaryFile()), name)
        until_decoded.pop_all()
    return decoded


def _written(members: list[Window], file: BinaryIO, name: object) -> _Decoded:
    form, frames = None, 0
    for member in members:
        for block, rate, gap in _blocks(member, name):
            require_rate(name, rate)
            form, frames = form or (rate, block.shape[1]), frames + gap + len(block)
            require(
                form == (rate, block.shape[1]),
                f"{name}: joins recordings whose rates or channels differ; keep them apart",
            )
            require(frames <= LONGEST_RECORDING * rate, too_long(name, LONGEST_RECORDING))
            if gap:  # a hole in a file reads as zeros, and takes no room
                file.seek(gap * block.shape[1] * np.dtype(np.float32).itemsize, os.SEEK_CUR)
            file.write(np.ascontiguousarray(block, np.float32).data)
    file.flush()
    if form is None:
        raise InputError(f"{name}: cannot be read as audio (it has no samples)")
    return _Decoded(file, *form)


def too_long(name: object, seconds: float) -> str:
    return f"{name}: longer than the limit of {seconds:g} s; cut it into segments"


def _read_to_its_end(member: Window, seeking: bool = False) -> bool:
    """Whether libsndfile's idea of the length is the true one."""
    import soundfile

    member.seek(0)
    with suppress(soundfile.LibsndfileError), soundfile.SoundFile(member) as sound:
        if sound.frames > _NO_LENGTH or (seeking and not sound.seekable()):
            return False
        if sound.format != "MP3":
            return True
        # Its length is a guess from the first frame, or what the first of two joined files says.
        return -1152 <= pyav.length(member) - sound.frames <= _MP3_PADDING
    return False


def _blocks(member: Window, name: object) -> Iterator[pyav.Block]:
    import soundfile

    if not _read_to_its_end(member):
        yield from pyav.blocks(member, name)
        return
    member.seek(0)
    with soundfile.SoundFile(member) as sound:
        read = partial(sound.read, BLOCK, "float32", always_2d=True)
        while len(block := read()):
            yield pyav.Block(block, sound.samplerate)
