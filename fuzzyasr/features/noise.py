"""What test audio is heard through: noise or babble at a stated SNR, and a room."""

import hashlib
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import Part, read_audio, resample
from fuzzyasr.features.waveform.babble import Babble
from fuzzyasr.features.waveform.mixing import at_snr
from fuzzyasr.features.waveform.rooms import ImpulseResponse
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import file_digest

_RESPONSE_SECONDS = 10.0


@dataclass(frozen=True, repr=False)
class Noise:
    """White noise, or a random stretch of `file`, repeated if it is short."""

    snr_db: float  # of the whole recording's power, pauses included
    file: Path | None = None

    def __post_init__(self) -> None:
        require(math.isfinite(self.snr_db), f"snr_db must be a finite number, not {self.snr_db}")
        if self.file:
            require(bool(self._recording[0].diff().any()), f"{self.file}: the noise is silent")

    def added_to_part(self, waveform: Tensor, rate: int, audio: Path, part: Part | None) -> Tensor:
        """`waveform` is that part of the file `audio`."""
        return self.added_to(waveform, rate, f"{audio.name} {part.start}" if part else audio.name)

    def added_to(self, waveform: Tensor, rate: int, name: str) -> Tensor:
        """`name` is the seed, so that every system hears the same noise in an utterance."""
        random = torch.Generator().manual_seed(zlib.crc32(name.encode()))
        if self.file:
            if rate not in self._resampled:
                self._resampled[rate] = resample(*self._recording, rate)
            source = self._resampled[rate]
            start = torch.randint(len(source), (), generator=random)
            noise = source[(start + torch.arange(len(waveform))) % len(source)]
        else:
            noise = torch.randn(len(waveform), generator=random)
        if len(waveform) < 2 or noise.std() == 0:
            return waveform
        return waveform + noise * (waveform.std() / noise.std() * 10 ** (-self.snr_db / 20))

    @cached_property
    def _recording(self) -> tuple[Tensor, int]:
        return read_audio(str(self.file))

    @cached_property
    def _resampled(self) -> dict[int, Tensor]:
        return {}

    @cached_property
    def _source(self) -> str:
        return file_digest(self.file) if self.file else "white"

    def __repr__(self) -> str:
        return f"Noise({self.snr_db}, {self._source})"


@dataclass(frozen=True, repr=False)
class BabbleNoise:
    """Babble for each of `utterances`, made of the other speakers among them."""

    snr_db: float
    utterances: Sequence[Utterance]

    def added_to_part(self, waveform: Tensor, rate: int, audio: Path, part: Part | None) -> Tensor:
        """`waveform` is that part of the file `audio`. Its utterance's id is the seed."""
        if len(waveform) < 2:
            return waveform
        utterance = self._by_place[audio, part]
        random = np.random.default_rng(zlib.crc32(utterance.id.encode()))
        babble = self._babble.behind(utterance, len(waveform), rate, random)
        return waveform + torch.from_numpy(at_snr(babble, waveform.numpy(), self.snr_db))

    @cached_property
    def _by_place(self) -> dict[tuple[Path, Part | None], Utterance]:
        return {(utterance.path, utterance.part): utterance for utterance in self.utterances}

    @cached_property
    def _babble(self) -> Babble:
        return Babble(sorted(self.utterances, key=lambda utterance: utterance.id), seed=0)

    @cached_property
    def _source(self) -> str:
        talkers = [(u.id, u.speaker, u.part) for u in self.utterances]
        files = sorted(map(file_digest, {utterance.path for utterance in self._babble.pool}))
        return hashlib.sha256(repr((talkers, files)).encode()).hexdigest()[:12]

    def __repr__(self) -> str:
        return f"BabbleNoise({self.snr_db}, {self._source})"


@dataclass(frozen=True, repr=False)
class Room:
    """Reverberation by the impulse response in `file`."""

    file: Path
    _responses: dict[int, ImpulseResponse] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        self._response(16000)  # a faulty file is refused now

    def applied_to(self, waveform: Tensor, rate: int) -> Tensor:
        return torch.from_numpy(self._response(rate).applied_to(waveform.numpy()))

    def _response(self, rate: int) -> ImpulseResponse:
        if rate not in self._responses:
            self._responses[rate] = ImpulseResponse.read(self.file, rate, _RESPONSE_SECONDS)
        return self._responses[rate]

    @cached_property
    def _source(self) -> str:
        return file_digest(self.file)

    def __repr__(self) -> str:
        return f"Room({self._source})"
