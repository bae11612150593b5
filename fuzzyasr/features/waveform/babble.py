"""Babble: several other people who talk at once."""

import logging
from collections.abc import Sequence

import numpy as np

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.features.waveform.mixing import CLIP_SECONDS, POOL_SIZE, looped, unit_power
from fuzzyasr.utils.backend import Array

log = logging.getLogger(__name__)

_FEWEST, _MOST = 3, 8  # talkers


class Babble:
    """Mixes clips from a pool of `utterances` that is drawn by `seed`, and decoded on demand."""

    def __init__(self, utterances: Sequence[Utterance], seed: int) -> None:
        self._seed = seed
        self._clips: dict[tuple[int, int], Array] = {}
        shuffled = [utterances[i] for i in np.random.default_rng(seed).permutation(len(utterances))]
        # One utterance of each speaker comes first, so that no speaker can fill the pool.
        firsts = {utterance.speaker: utterance for utterance in shuffled}
        rest = (u for u in shuffled if u is not firsts[u.speaker])
        self.pool = [*firsts.values(), *rest][:POOL_SIZE]
        if len(firsts) == 1 and None not in firsts:
            log.warning("there is only one speaker, so babble is made of the same voice")

    def behind(
        self, utterance: Utterance, length: int, rate: int, random: np.random.Generator
    ) -> Array:
        """`length` samples of 3 to 8 equally loud utterances, by other speakers if any."""
        others = [place for place, u in enumerate(self.pool) if u.id != utterance.id]
        others = [p for p in others if self.pool[p].speaker != utterance.speaker] or others
        babble = np.zeros(length, np.float32)
        if others:
            talkers = int(random.integers(_FEWEST, _MOST + 1))
            for place in random.choice(others, talkers, replace=talkers > len(others)):
                babble += looped(self._clip(int(place), rate), length, random)
        return babble

    def _clip(self, place: int, rate: int) -> Array:
        if (place, rate) not in self._clips:
            waveform, own_rate = read_audio(self.pool[place].path, self.pool[place].part)
            size = min(len(waveform), round(CLIP_SECONDS * own_rate))
            start = np.random.default_rng([self._seed, place]).integers(len(waveform) - size + 1)
            clip = resample(waveform[start : start + size], own_rate, rate)
            self._clips[place, rate] = unit_power(clip.numpy())
        return self._clips[place, rate]
