"""Audio files, read by their content."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import describe

LONGEST_RECORDING = 24 * 3600.0  # seconds
_BLOCK = 1 << 20  # samples
_OVERSHOOT = 0.5  # seconds by which a part may pass the end, as in Kaldi: its times are rounded
_NO_LENGTH = 1 << 62  # libsndfile reports more frames than this where a header gives none


class Part(NamedTuple):
    """A stretch of a recording, in seconds."""

    start: float
    end: float | None = None  # None: the recording's


def read_audio(
    path: str | Path, part: Part | None = None, longest: float = LONGEST_RECORDING
) -> tuple[Tensor, int]:
    """Read an audio file as mono samples. The format is detected from the content.

    Args:
        path: A file that libsndfile reads, such as WAV, FLAC, Ogg, MP3 or uncompressed SPHERE.
        part: A `Part(start, end)` in seconds, to read only that segment. An `end` of None is the
            end of the recording.
        longest: The longest duration to accept, in seconds.

    Returns:
        The samples, of shape (samples,), in float32 with full scale at 1. Channels are averaged.
        The sample rate in Hz.

    Raises:
        InputError: The file is missing, empty or not audio, has NaN or infinite samples or is too
            long, or `part` lies outside it.
    """
    blocks, rates = zip(*read_blocks(path, part, longest), strict=True)
    return torch.cat(blocks), rates[0]


def read_blocks(
    path: str | Path, part: Part | None = None, longest: float = LONGEST_RECORDING
) -> Iterator[tuple[Tensor, int]]:
    """Yield what `read_audio` returns, a block at a time. The last block is empty."""
    with _opened(path) as sound:
        rate, done = sound.samplerate, 0
        wanted = _seek(sound, part, path) if part else sound.frames
        too_long = f"{path}: longer than the limit of {longest:g} s; cut it into segments"
        require(wanted <= longest * rate or wanted > _NO_LENGTH, too_long)
        # Until nothing comes, since a header written to a pipe can claim any length.
        while len(block := sound.read(min(_BLOCK, wanted - done), "float32", always_2d=True)):
            mono, done = block.mean(axis=1), done + len(block)
            require(done <= longest * rate, too_long)
            require(bool(np.isfinite(mono).all()), f"{path}: some samples are NaN or infinite")
            yield torch.from_numpy(mono), rate
        yield torch.zeros(0), rate


def sample_rate(path: str | Path) -> int:
    with _opened(path) as sound:
        return int(sound.samplerate)


def _seek(sound: soundfile.SoundFile, part: Part, path: str | Path) -> int:
    """Go to the part's start, and count its samples."""
    rate, seconds = sound.samplerate, sound.frames / sound.samplerate
    end = seconds if part.end is None else part.end
    require(
        part.start < seconds and end <= seconds + _OVERSHOOT,
        f"{path}: lasts {seconds:.2f} s, but the segment is from {part.start:g} to {end:g} s",
    )
    return min(round(end * rate), sound.frames) - sound.seek(round(part.start * rate))


@contextmanager
def _opened(path: str | Path) -> Iterator[soundfile.SoundFile]:
    try:
        with Path(path).open("rb") as file:
            # An open file, not its name: the extension must not decide the format.
            source = file if file.seekable() else io.BytesIO(file.read())
            head = source.read(4096)
            source.seek(0)
            require(bool(head), f"{path}: the file is empty")
            require(
                not (head.startswith(b"NIST_1A") and b"shorten" in head),
                f"{path}: SPHERE compressed with shorten; convert it with `sph2pipe -f wav`",
            )
            with soundfile.SoundFile(_Nameless(_with_true_length(source, head))) as sound:
                yield sound
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".").lower()
        raise InputError(f"{path}: cannot be read as audio ({cause})") from None
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def _with_true_length(source: BinaryIO, head: bytes) -> BinaryIO:
    """Mend a WAV whose writer could not seek back, and left 0 as the length of the samples."""
    mark = head.find(b"data\0\0\0\0")
    if not head.startswith(b"RIFF") or mark < 0 or int.from_bytes(head[4:8], "little") > mark:
        return source
    content = bytearray(source.read())
    content[4:8] = content[mark + 4 : mark + 8] = b"\xff" * 4
    return io.BytesIO(content)


class _Nameless:
    """Hides a file's name from soundfile, which takes `.raw` to mean headerless samples."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.seek, self.tell = file.read, file.seek, file.tell


def resample(waveform: Tensor, rate: int, new_rate: int) -> Tensor:
    if rate == new_rate or len(waveform) == 0:
        return waveform
    from scipy.signal import resample_poly  # takes half a second to import

    common = math.gcd(rate, new_rate)
    samples = resample_poly(waveform.cpu().numpy(), new_rate // common, rate // common)
    return torch.from_numpy(samples).to(waveform)
