"""Augmented copies of a split's utterances, computed on demand."""

import hashlib
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.waveform.babble import Babble
from fuzzyasr.features.waveform.mixing import at_snr
from fuzzyasr.features.waveform.pools import NoisePool, RoomPool
from fuzzyasr.features.waveform.speed import change_speed
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array

_STREAM = 0x57415645  # keeps these random numbers apart from others that start from the seed


class AugmentedCopies:
    """A copy follows from the seed, the utterance's index and the copy's number alone.

    Memory is bounded, and several threads may call at once. Only the features of a costly front
    end are kept on disk.

    Args:
        recordings: The training split.
        settings: How many copies there are, and how they are made.
        seed: Of all random choices.
        indices: The utterances that babble is made of.
    """

    def __init__(
        self,
        recordings: Recordings,
        settings: WaveformAugmentation,
        seed: int,
        indices: Sequence[int],
    ) -> None:
        self.recordings, self.settings, self.seed = recordings, settings, seed
        self._front_end = recordings.cache.front_end
        self._rate = self._front_end.sample_rate
        seeds = np.random.SeedSequence([_STREAM, seed]).generate_state(3).tolist()
        self._noises = NoisePool(settings.noise_parts, self._rate, seeds[0])
        self._rooms = RoomPool(settings.room_files, self._rate, seeds[1])
        talkers = [recordings.utterances[index] for index in indices] if settings.babble else []
        self._babble = Babble(talkers, seeds[2])
        self._key = ""
        if self._front_end.outline:
            sources = [recordings.cache.entry(u.path, u.part) for u in talkers]
            self._key = repr((settings, settings.digest(), seed, sources))
            self._key = hashlib.sha256(self._key.encode()).hexdigest()[:12]
            self._fill(indices)

    def _entry(self, index: int, copy: int) -> Path:
        utterance = self.recordings.utterances[index]
        original = self.recordings.cache.entry(utterance.path, utterance.part)
        return original.with_name(f"{original.name}-{self._key}-{index}-{copy}")

    def _fill(self, indices: Sequence[int]) -> None:
        copies = product(indices, range(1, self.settings.copies + 1))
        lacking = [(index, copy) for index, copy in copies if not self._entry(index, copy).exists()]
        frames = sum(self.recordings.frames[index] for index, _ in lacking)
        self.recordings.cache.require_room(frames, "the augmented copies")
        for index, copy in tqdm(processes.share(lacking), "copies", leave=False, disable=None):
            self.features(index, copy)

    def features(self, index: int, copy: int) -> Tensor:
        """(frames, size), without mean normalisation. Copies are numbered from 1."""
        if not self._key:
            return self._features(self._clean(index), index, copy)
        entry, cache = self._entry(index, copy), self.recordings.cache
        features, _ = cache.kept(entry, lambda: (self.waveform(index, copy), self._rate))
        return features if len(features) else self.recordings.features(index)

    def all_features(self, index: int) -> list[Tensor]:
        """The `features` of every copy, from one reading of the file."""
        if self._key:
            return [self.features(index, copy + 1) for copy in range(self.settings.copies)]
        clean = self._clean(index)
        return [self._features(clean, index, copy + 1) for copy in range(self.settings.copies)]

    def normalised(self, index: int, copy: int, by_speaker: bool = True) -> Tensor:
        """The `features`, less the speaker's mean or else the copy's own.

        The speaker's mean in this copy's noise and room is taken to lie as far from the copy's
        own mean as it does in clean speech.
        """
        features = self._front_end.centred(self.features(index, copy))
        if not (by_speaker and self._front_end.log_spectra):
            return features
        offsets = self.recordings.features(index) - self.recordings.features(index, False)
        return features + offsets[0]

    def waveform(self, index: int, copy: int) -> Tensor:
        """The samples behind `features`, at the front end's rate."""
        return self._augmented(self._clean(index), index, copy)

    def _clean(self, index: int) -> Tensor:
        return resample(*self.recordings.waveform(index), self._rate)

    def _features(self, clean: Tensor, index: int, copy: int) -> Tensor:
        computed = self.recordings.cache.computed
        features = computed(self._augmented(clean, index, copy), self._rate)
        # Speeding up can leave less than one window.
        return features if len(features) else computed(clean, self._rate)

    def _augmented(self, clean: Tensor, index: int, copy: int) -> Tensor:
        if len(clean) == 0:
            return clean
        settings, random = self.settings, np.random.default_rng([_STREAM, self.seed, index, copy])
        speed = settings.speeds[(self.seed + index + copy) % len(settings.speeds)]
        speech = change_speed(clean, speed).numpy()
        if random.random() < settings.room:
            speech = self._rooms.draw(random).applied_to(speech)
        noises: list[Array] = []
        if random.random() < settings.noise:
            noises.append(self._noises.draw(len(speech), random))
        if random.random() < settings.babble:
            utterance = self.recordings.utterances[index]
            noises.append(self._babble.behind(utterance, len(speech), self._rate, random))
        snrs_db = random.uniform(settings.min_snr_db, settings.max_snr_db, len(noises)).tolist()
        scaled = (at_snr(noise, speech, snr) for noise, snr in zip(noises, snrs_db, strict=True))
        return torch.from_numpy(sum(scaled, speech))
