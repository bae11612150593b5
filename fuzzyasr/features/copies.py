"""Augmented copies of a split's utterances, computed on demand."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.waveform.babble import Babble
from fuzzyasr.features.waveform.mixing import at_snr
from fuzzyasr.features.waveform.pools import NoisePool, RoomPool
from fuzzyasr.features.waveform.speed import change_speed
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation
from fuzzyasr.utils.backend import Array

_STREAM = 0x57415645  # keeps these random numbers apart from others that start from the seed


class AugmentedCopies:
    """A copy follows from the seed, the utterance's index and the copy's number alone.

    Nothing is written to disk, memory is bounded, and several threads may call at once.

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

    def features(self, index: int, copy: int) -> Tensor:
        """(frames, size), without mean normalisation. Copies are numbered from 1."""
        return self._features(self._clean(index), index, copy)

    def all_features(self, index: int) -> list[Tensor]:
        """The `features` of every copy, from one reading of the file."""
        clean = self._clean(index)
        return [self._features(clean, index, copy + 1) for copy in range(self.settings.copies)]

    def normalised(self, index: int, copy: int, by_speaker: bool = True) -> Tensor:
        """The `features`, less the speaker's mean or else the copy's own.

        The speaker's mean in this copy's noise and room is taken to lie as far from the copy's
        own mean as it does in clean speech.
        """
        features = self._front_end.centred(self.features(index, copy))
        if not by_speaker:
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
