"""The settings of waveform augmentation: speed, noise, babble and rooms.

From a folder, noise is clips of up to 6 s, taken from the files in turn and repeated to fill the
utterance. Digital silence is skipped. Generated noise is hiss, drifting bands, hum, chirps, knocks
and crackle, each with a random spectrum. Half are modulated in level. A copy gets one noise, or a
mixture of two.

A room from a folder is the first second of its response, from the direct path on. That is the first
peak with at least half the height of the highest. It is moved to time 0, so the alignments still
hold. A generated room has a direct path, early reflections, and a tail whose high frequencies die
sooner. Its RT60 is 0.15 to 0.9 s, and its direct-to-reverberant ratio is -6 to 12 dB.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from tqdm.auto import tqdm

from fuzzyasr.data.io.audio import Part
from fuzzyasr.features.waveform.folders import audio_files, folder_digest
from fuzzyasr.features.waveform.noise_files import audible_parts
from fuzzyasr.features.waveform.rooms import ImpulseResponse
from fuzzyasr.utils.errors import InputError, Problems, listing, require

T = TypeVar("T")


@dataclass(frozen=True)
class WaveformAugmentation:
    """How the augmented copies of the training utterances are made.

    A copy's speed is changed first. It may then pass through a room, and get noise and babble.

    Attributes:
        copies: Augmented copies of each training utterance. 0 turns augmentation off.
        speeds: Factors of speed perturbation. The copies of an utterance take them in turn.
        noise: The probability that a copy gets noise.
        babble: The probability that it gets babble, of 3 to 8 utterances by other speakers.
        room: The probability that it is convolved with a room impulse response.
        min_snr_db: The lowest signal-to-noise ratio. Noise and babble each draw their own.
        max_snr_db: The highest.
        noise_dir: A folder of noise recordings, searched recursively. None: generated noises.
        room_dir: A folder of impulse responses, searched recursively. None: generated rooms.
    """

    copies: int = 0
    speeds: Sequence[float] = (0.9, 1.0, 1.1)
    noise: float = 0.35
    babble: float = 0.35
    room: float = 0.2
    min_snr_db: float = 5.0
    max_snr_db: float = 20.0
    noise_dir: Path | None = None
    room_dir: Path | None = None

    def __post_init__(self) -> None:
        require(self.copies >= 0, f"waveform.copies must not be negative, but is {self.copies}")
        require(
            bool(self.speeds) and all(0.5 <= speed <= 2 for speed in self.speeds),
            f"waveform.speeds must be a list of factors from 0.5 to 2, not {list(self.speeds)}",
        )
        for name in ("noise", "babble", "room"):
            value = getattr(self, name)
            require(0 <= value <= 1, f"waveform.{name} must be from 0 to 1, not {value}")
        require(
            -math.inf < self.min_snr_db <= self.max_snr_db < math.inf,
            "waveform.min_snr_db and waveform.max_snr_db must be finite and in order, "
            f"not {self.min_snr_db} and {self.max_snr_db}",
        )

    def check(self) -> None:
        """Read the folders, which is done only once.

        Raises:
            InputError: A folder is missing, has no audio or would go unused, or a file in it is
                unreadable or silent.
        """
        for name, folder in (("noise", self.noise_dir), ("room", self.room_dir)):
            require(
                folder is None or (self.copies > 0 and getattr(self, name) > 0),
                f"waveform.{name}_dir needs waveform.copies and waveform.{name} above 0",
            )
        _ = self.noise_parts, self.room_files

    def digest(self) -> str:
        """Text that changes with the folders' audio, but not with where the folders are."""
        folders = (self.noise_dir, self.room_dir)
        return " ".join(folder_digest(folder) if folder else "generated" for folder in folders)

    @cached_property
    def noise_parts(self) -> dict[Path, list[Part]]:
        """The audible stretches of each file in `noise_dir`."""
        return _read_folder(self.noise_dir, "waveform.noise_dir", audible_parts)

    @cached_property
    def room_files(self) -> list[Path]:
        """The files in `room_dir`."""
        return list(_read_folder(self.room_dir, "waveform.room_dir", _try_response))


def _try_response(path: Path) -> None:
    ImpulseResponse.read(path, rate=16000, seconds=0.1)


def _read_folder(folder: Path | None, key: str, read: Callable[[Path], T]) -> dict[Path, T]:
    if folder is None:
        return {}
    try:
        files = audio_files(folder)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    results, problems = {}, Problems()
    for path in tqdm(files, desc=key, leave=False, disable=None):
        with problems.caught():
            results[path] = read(path)
    require(not problems, f"{key}: {len(problems)} file(s) cannot be used: {listing(problems, 5)}")
    return results
