"""Features on disk, one file an utterance, so that a corpus need not fit in memory."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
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
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import atomic, describe

LONGEST_UTTERANCE = 300.0  # seconds; the memory to train on one grows with its square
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

    def load(self, audio: Path, part: Part | None = None) -> tuple[Tensor, int]:
        """A recording's features and its own sample rate, computed now if they are not on disk."""
        entry = self._entry(audio, part)
        try:
            flat = np.fromfile(entry, np.float32)
            rate, frames = map(int, flat[:2])
            return torch.from_numpy(flat[2:].reshape(frames, self.front_end.size)), rate
        except (OSError, ValueError):  # absent or damaged
            waveform, rate = self.waveform(audio, part)
        features = self.computed(waveform, rate)
        with atomic(entry, durable=False) as scratch:
            header = np.array([rate, len(features)], np.float32)
            scratch.write_bytes(header.tobytes() + features.numpy().tobytes())
        return features, rate

    def computed(self, waveform: Tensor, rate: int) -> Tensor:
        """The features of any samples, on the CPU. A loader's worker cannot use a GPU."""
        device = "cpu" if get_worker_info() else self.device
        return self.front_end.computed_on(device, waveform, rate).cpu()

    def fill(self, utterances: Sequence[Utterance]) -> None:
        """Share the computing among the run's processes. Faults are left for `load` to report."""
        if processes.count() > 1:
            for utterance in processes.share(utterances):
                with contextlib.suppress(InputError):
                    if not self._entry(utterance.path, utterance.part).exists():
                        self.load(utterance.path, utterance.part)
            processes.gathered(None)

    def waveform(self, audio: Path, part: Part | None = None) -> tuple[Tensor, int]:
        waveform, rate = read_audio(audio, part, LONGEST_UTTERANCE)
        if self.room:
            waveform = self.room.applied_to(waveform, rate)
        if self.noise:
            waveform = self.noise.added_to_part(waveform, rate, audio, part)
        return waveform, rate

    def _entry(self, audio: Path, part: Part | None) -> Path:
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
