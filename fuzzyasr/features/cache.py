"""Features on disk, one file an utterance, so that a corpus need not fit in memory."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import get_worker_info

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import Part, read_audio
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.noise import BabbleNoise, Noise, Room
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import atomic, describe

LONGEST_UTTERANCE = 300.0  # seconds; the memory to train on one grows with its square
_SPARE_BYTES = 5e8  # for checkpoints
_RECIPE = 1  # raise this when the same settings come to give other features


@dataclass(frozen=True)
class FeatureCache:
    folder: Path
    front_end: FrontEnd
    noise: Noise | BabbleNoise | None = None
    room: Room | None = None
    device: torch.device | str = "cpu"  # where features are computed

    @property
    def condition(self) -> object:
        """The noise and the room, for digests. With no room it is what earlier releases used."""
        return (self.noise, self.room) if self.room else self.noise

    @property
    def outlined(self) -> "FeatureCache":
        """With the cheap stand-in for a costly front end."""
        return replace(self, front_end=self.front_end.outline or self.front_end)

    def load(self, audio: Path, part: Part | None = None) -> tuple[Tensor, int]:
        """A recording's features and its own sample rate, computed now if they are not on disk."""
        return self.kept(self.entry(audio, part), lambda: self.waveform(audio, part))

    def kept(self, entry: Path, samples: Callable[[], tuple[Tensor, int]]) -> tuple[Tensor, int]:
        """The features in the file `entry`, which is made from `samples` if need be."""
        kind = self.front_end.stored_as
        try:
            content = np.fromfile(entry, np.uint8)
            rate, frames = map(int, content[:8].view(np.float32))
            values = content[8:].view(kind).reshape(frames, self.front_end.size)
            return torch.from_numpy(values).float(), rate
        except (OSError, ValueError):  # absent or damaged
            waveform, rate = samples()
        features = self.computed(waveform, rate)
        with atomic(entry, durable=False) as scratch:
            header = np.array([rate, len(features)], np.float32)
            scratch.write_bytes(header.tobytes() + features.numpy().astype(kind).tobytes())
        return features, rate

    def require_room(self, frames: int, what: str) -> None:
        needed = frames * self.front_end.bytes_a_frame
        place = next(
            path for path in (self.folder, *self.folder.absolute().parents) if path.exists()
        )
        free = shutil.disk_usage(place).free
        require(
            not needed or needed + _SPARE_BYTES < free,
            f"{self.folder}: the features of {what} need {needed / 1e9:.1f} GB, and the disk has "
            f"{free / 1e9:.1f} GB free; make room, or give another cache_dir",
        )

    def lacking_frames(self, utterances: Sequence[Utterance]) -> int:
        """Of a costly front end, those that are not on disk yet. Faults are left for `load`."""
        frames, outlined = 0, self.outlined
        for utterance in utterances if self.front_end.outline else ():
            with contextlib.suppress(InputError):
                if not self.entry(utterance.path, utterance.part).exists():
                    frames += len(outlined.load(utterance.path, utterance.part)[0])
        return frames

    def computed(self, waveform: Tensor, rate: int) -> Tensor:
        """The features of any samples, on the CPU. A loader's worker cannot use a GPU."""
        device = "cpu" if get_worker_info() else self.device
        return self.front_end.computed_on(device, waveform, rate).cpu()

    def fill(self, utterances: Sequence[Utterance]) -> None:
        """Share the computing among the run's processes. Faults are left for `load` to report."""
        if processes.count() > 1:
            self.require_room(self.lacking_frames(utterances), "the corpus")
            for utterance in processes.share(utterances):
                with contextlib.suppress(InputError):
                    if not self.entry(utterance.path, utterance.part).exists():
                        self.load(utterance.path, utterance.part)
            processes.gathered(None)

    def waveform(self, audio: Path, part: Part | None = None) -> tuple[Tensor, int]:
        waveform, rate = read_audio(audio, part, LONGEST_UTTERANCE)
        if self.room:
            waveform = self.room.applied_to(waveform, rate)
        if self.noise:
            waveform = self.noise.added_to_part(waveform, rate, audio, part)
        return waveform, rate

    def entry(self, audio: Path, part: Part | None) -> Path:
        try:
            stat = audio.stat()
        except OSError as error:
            raise InputError(f"{audio}: {describe(error)}") from None
        # The change time catches a rewrite that restores the size and modification time.
        file = (
            str(audio.absolute()),
            stat.st_size,
            stat.st_mtime_ns,
            stat.st_ctime_ns,
            *(part or ()),
            *self.front_end.file_stamps(),
        )
        text = f"({_RECIPE}, {self.front_end.cache_key}, {self.condition!r}, {file!r})"
        key = hashlib.sha256(text.encode()).hexdigest()
        return self.folder / "features" / key[:2] / key[2:32]
