"""Synthetic room impulse responses: a direct path, early reflections and a decaying tail."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fuzzyasr.features.waveform.rooms import ImpulseResponse
from fuzzyasr.utils.backend import Array

_OCTAVES = np.arange(-3, 4)  # of the bands' centres, from 1 kHz
_EARLY_SECONDS = 0.05


def generated_room(rate: int, random: np.random.Generator) -> ImpulseResponse:
    """Anything from a near talker in an office to a far one in a hall."""
    return synthetic_response(0.15 * 6 ** random.random(), random.uniform(-6, 12), rate, random)


def synthetic_response(
    rt60: float, drr_db: float, rate: int, random: np.random.Generator
) -> ImpulseResponse:
    """Make one room.

    Args:
        rt60: The seconds in which sound at 1 kHz decays by 60 dB.
        drr_db: The direct-to-reverberant ratio of energies.
        rate: In Hz.
        random: The source of all else.
    """
    times = np.arange(next_fast_len(round(max(rt60, _EARLY_SECONDS) * rate), real=True)) / rate
    tail = _tail(times, rt60, rate, random)
    gap = random.uniform(0.002, 0.015)  # before the first reflection
    # Echoes grow denser with time: a few distinct ones come first, and then the diffuse tail.
    tail *= ((times - gap) / (_EARLY_SECONDS / 2)).clip(0, 1)
    arrivals = (random.uniform(gap, _EARLY_SECONDS, random.integers(4, 13)) * rate).astype(int)
    early = np.zeros_like(tail)
    early[arrivals] = random.normal(size=len(arrivals)) * 1000 ** (-times[arrivals] / rt60)
    echoes = tail / np.linalg.norm(tail) + random.uniform(0.3, 0.8) * early / np.linalg.norm(early)
    samples = echoes / np.linalg.norm(echoes) * 10 ** (-drr_db / 20)
    samples[0] = 1
    return ImpulseResponse(samples.astype(np.float32))


def _tail(times: Array, rt60: float, rate: int, random: np.random.Generator) -> Array:
    """Noise in octave bands, of which the higher die sooner, as walls and air absorb them."""
    spectrum = rfft(random.standard_normal(len(times)))
    octaves = np.log2(rfftfreq(len(times), 1 / rate).clip(min=1) / 1000)
    bands = octaves.round().clip(_OCTAVES[0], _OCTAVES[-1]) == _OCTAVES[:, None]
    band_rt60 = rt60 * random.uniform(0.75, 0.95) ** _OCTAVES.clip(min=-1)
    decays = 1000 ** (-times / band_rt60[:, None])
    return (irfft(spectrum * bands, len(times)) * decays).sum(0)
