"""Bounded pools of noises and rooms, read from files or generated.

Each item follows from the seed and its place in the pool, and is made on first use. Two threads
that make one at the same time get equal results, so there is no lock.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fuzzyasr.data.io.audio import Part
from fuzzyasr.features.waveform.generated_noise import generated_noise
from fuzzyasr.features.waveform.generated_rooms import generated_room
from fuzzyasr.features.waveform.mixing import CLIP_SECONDS, POOL_SIZE, looped
from fuzzyasr.features.waveform.noise_files import read_clip
from fuzzyasr.features.waveform.rooms import ImpulseResponse
from fuzzyasr.utils.backend import Array

RESPONSE_SECONDS = 1.0
_ROOMS = round(POOL_SIZE * CLIP_SECONDS / RESPONSE_SECONDS)


class NoisePool:
    """Clips from `parts`, the audible stretches of each file. Without any they are generated."""

    def __init__(self, parts: Mapping[Path, Sequence[Part]], rate: int, seed: int) -> None:
        self._rate, self._seed = rate, seed
        self._clips: dict[int, Array] = {}
        random = np.random.default_rng(seed)
        # The files take turns, so that one long recording does not crowd out the others.
        turns = sorted(
            (turn + random.random(), path, part)
            for path, clips in parts.items()
            for turn, part in zip(random.permutation(len(clips)), clips, strict=True)
        )
        self._sources = [(path, part) for _, path, part in turns[:POOL_SIZE]]

    def draw(self, length: int, random: np.random.Generator) -> Array:
        """`length` samples of one noise, or of two together."""
        first, second = map(int, random.integers(len(self._sources) or POOL_SIZE, size=2))
        noise = looped(self._clip(first), length, random)
        if random.random() < 0.5:
            noise += looped(self._clip(second), length, random) * random.uniform(0.2, 1)
        return noise

    def _clip(self, place: int) -> Array:
        if place not in self._clips:
            rate, random = self._rate, np.random.default_rng([self._seed, place])
            if self._sources:
                self._clips[place] = read_clip(*self._sources[place], rate)
            else:
                self._clips[place] = generated_noise(round(CLIP_SECONDS * rate), rate, random)
        return self._clips[place]


class RoomPool:
    """Impulse responses from `files`. Without any they are generated."""

    def __init__(self, files: Sequence[Path], rate: int, seed: int) -> None:
        self._rate, self._seed = rate, seed
        self._rooms: dict[int, ImpulseResponse] = {}
        order = np.random.default_rng(seed).permutation(len(files))
        self._files = [files[place] for place in order[:_ROOMS]]

    def draw(self, random: np.random.Generator) -> ImpulseResponse:
        place = int(random.integers(len(self._files) or _ROOMS))
        if place not in self._rooms:
            if self._files:
                room = ImpulseResponse.read(self._files[place], self._rate, RESPONSE_SECONDS)
            else:
                room = generated_room(self._rate, np.random.default_rng([self._seed, place]))
            self._rooms[place] = room
        return self._rooms[place]
