"""Audio files, read by their content.

torch is imported on first use, so that the text readers beside this one do not wait for it.
"""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from fuzzyasr.data.io.sound_files import BLOCK, LONGEST_RECORDING, opened, too_long
from fuzzyasr.utils.errors import require

if TYPE_CHECKING:
    from soundfile import SoundFile
    from torch import Tensor

_OVERSHOOT = 0.5  # seconds by which a part may pass the end, as in Kaldi: its times are rounded
_LARGEST = 1e32  # of a sample, so that sums of them stay within float32
_OPPOSED = -0.5  # the correlation below which a channel is taken to be inverted


class Part(NamedTuple):
    """A stretch of a recording, in seconds."""

    start: float
    end: float | None = None  # None: the recording's

    @property
    def channel(self) -> int | None:
        """The only channel that is read, counted from 0. None mixes them all."""
        return next(iter(self[2:]), None)


class ChannelPart(Part):
    """A stretch of one channel. That is a third item, so that `Part` stays a pair."""

    def __new__(cls, start: float, end: float | None, channel: int) -> Self:
        return tuple.__new__(cls, (start, end, channel))

    def __repr__(self) -> str:
        return f"ChannelPart{tuple(self)}"


def read_audio(
    path: str | Path, part: Part | None = None, longest: float = LONGEST_RECORDING
) -> tuple["Tensor", int]:
    """Read an audio file as mono samples. The format is detected from the content.

    Args:
        path: A file such as WAV, FLAC, Ogg, MP3, M4A, WebM or uncompressed SPHERE.
        part: A `Part(start, end)` in seconds, to read only that segment. An `end` of None is the
            end of the recording.
        longest: The longest duration to accept, in seconds.

    Returns:
        The samples, of shape (samples,), in float32 with full scale at 1. Channels are averaged,
            after any that is inverted has been turned over.
        The sample rate in Hz.

    Raises:
        InputError: The file is missing, empty or not audio, has NaN or infinite samples or is too
            long, or `part` lies outside it.
    """
    import torch

    blocks, rates = zip(*read_blocks(path, part, longest), strict=True)
    return torch.cat(blocks), rates[0]


def read_blocks(
    path: str | Path, part: Part | None = None, longest: float = LONGEST_RECORDING
) -> Iterator[tuple["Tensor", int]]:
    """Yield what `read_audio` returns, a block at a time. The last block is empty."""
    import torch

    with opened(path) as sound:
        rate, done, channel = sound.samplerate, 0, part.channel if part else None
        wanted = _seek(sound, part, path) if part else sound.frames
        require(wanted <= longest * rate, too_long(path, longest))
        require(
            channel is None or channel < sound.channels,
            f"{path}: has {sound.channels} channel(s), and so none numbered {channel} from 0",
        )
        while len(block := sound.read(min(BLOCK, wanted - done), "float32", always_2d=True)):
            require(
                bool(np.abs(block).max() < _LARGEST),
                f"{path}: some samples are NaN or infinite, or beyond {_LARGEST:g}",
            )
            done += len(block)
            yield (
                torch.from_numpy(_mixed(block) if channel is None else block[:, channel].copy()),
                rate,
            )
        require(
            done == wanted or sound.format == "MP3",
            f"{path}: is cut short or damaged, after {done / rate:.2f} s of {wanted / rate:.2f} s",
        )
        yield torch.zeros(0), rate


def _mixed(block: Any) -> Any:
    if block.shape[1] > 1:
        products = np.einsum("ti,tj->ij", block, block, dtype=np.float64)
        loudest, levels = products.diagonal().argmax(), np.sqrt(products.diagonal())
        opposed = products[loudest] < _OPPOSED * levels * levels[loudest]
        block = np.where(opposed ^ opposed[0], -block, block)
    return block.mean(axis=1)


def write_wav(path: Path, samples: Any, rate: int) -> None:
    """By way of memory, since libsndfile hides a full disk behind an error of its own."""
    import soundfile

    soundfile.write(content := io.BytesIO(), samples, rate, format="WAV")
    path.write_bytes(content.getbuffer())


def sample_rate(path: str | Path) -> int:
    with opened(path) as sound:
        return int(sound.samplerate)


def channel_count(path: str | Path) -> int:
    with opened(path) as sound:
        return int(sound.channels)


def _seek(sound: "SoundFile", part: Part, path: str | Path) -> int:
    """Go to the part's start, and count its samples."""
    rate, seconds = sound.samplerate, sound.frames / sound.samplerate
    end = seconds if part.end is None else part.end
    require(
        part.start < seconds and end <= seconds + _OVERSHOOT,
        f"{path}: lasts {seconds:.2f} s, but the segment is from {part.start:g} to {end:g} s",
    )
    return min(round(end * rate), sound.frames) - sound.seek(round(part.start * rate))


def resample(waveform: "Tensor", rate: int, new_rate: int) -> "Tensor":
    if rate == new_rate or len(waveform) == 0:
        return waveform
    import torch
    from scipy.signal import resample_poly  # takes half a second to import

    common = math.gcd(rate, new_rate)
    samples = resample_poly(waveform.cpu().numpy(), new_rate // common, rate // common)
    return torch.from_numpy(samples).to(waveform)
