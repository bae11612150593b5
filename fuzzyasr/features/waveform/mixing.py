"""Adding noise to speech at a signal-to-noise ratio (SNR)."""

import numpy as np

from fuzzyasr.utils.backend import Array

# Noise, babble and rooms each keep at most POOL_SIZE clips in memory: 98 MB at 16 kHz.
POOL_SIZE = 256
CLIP_SECONDS = 6.0


def unit_power(samples: Array) -> Array:
    """In float32, with a mean of 0 and a variance of 1. Silence stays silent."""
    if len(samples) == 0 or samples.min() == samples.max():
        return np.zeros(max(len(samples), 1), np.float32)
    centred = samples - samples.mean(dtype=np.float64)
    return (centred / centred.std()).astype(np.float32)


def looped(clip: Array, length: int, random: np.random.Generator) -> Array:
    """`length` samples from a random place in `clip`, which repeats if need be."""
    return np.resize(np.roll(clip, -random.integers(len(clip))), length)


def at_snr(noise: Array, speech: Array, snr_db: float) -> Array:
    """`noise`, scaled to lie `snr_db` below the power of all of `speech`, pauses included.

    >>> at_snr(np.array([1.0, -1.0]), np.array([5.0, -5.0]), snr_db=20)
    array([ 0.5, -0.5])
    """
    if not (level := float(noise.std())):
        return np.zeros_like(noise)
    return noise * (float(speech.std()) / level * 10 ** (-snr_db / 20))
