"""Synthetic noises, for training without recordings of noise.

Each is a random source, filtered by a random spectral envelope and perhaps modulated in level.
"""

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, rfft, rfftfreq

from fuzzyasr.features.waveform.mixing import unit_power
from fuzzyasr.utils.backend import Array


def generated_noise(length: int, rate: int, random: Generator) -> Array:
    """`length` samples at unit power."""
    sources = (_hiss, _hiss, _drifting_bands, _hum, _chirps, _knocks, _crackle)
    source = sources[random.integers(len(sources))](length, rate, random)
    noise = _coloured(source, rate, random)
    if random.random() < 0.5:
        noise *= _modulation(length, rate, random)
    # Sparse sounds lie on a background, as they do in any recording.
    background = _coloured(_hiss(length, rate, random), rate, random)
    return unit_power(noise + background * _amplitude(random.uniform(-30, -5)))


def _hiss(length: int, _rate: int, random: Generator) -> Array:
    return random.standard_normal(length, np.float32)


def _drifting_bands(length: int, rate: int, random: Generator) -> Array:
    """Spectra that fade into one another, like wind, surf or traffic."""
    layers = (_coloured(_hiss(length, rate, random), rate, random) for _ in range(3))
    return np.sum([layer * _modulation(length, rate, random) for layer in layers], axis=0)


def _hum(length: int, rate: int, random: Generator) -> Array:
    """Harmonics of a pitch that wavers, like a motor or a siren."""
    wavering = _wander(length, rate, _log_uniform(0.2, 6, random), random)
    pitch = _log_uniform(40, 1000, random) * np.exp(_log_uniform(1e-3, 0.2, random) * wavering)
    cycles = np.cumsum(pitch / rate) % 1
    harmonics = np.clip(int(rate / 2 / pitch.max()), 1, random.integers(1, 60))
    spectrum = np.r_[0, random.normal(size=harmonics) + 1j * random.normal(size=harmonics)]
    period = irfft(spectrum, 8192)
    return period[(cycles * len(period)).astype(int)]


def _chirps(length: int, rate: int, random: Generator) -> Array:
    """Short gliding tones, like birds, insects or beeps."""
    noise, centre = np.zeros(length), _log_uniform(0.02, 0.4, random)  # cycles a sample
    seconds, glide = _log_uniform(0.02, 0.4, random), random.uniform(0, 0.4)
    for start in _onsets(length, rate, random.uniform(0.2, 1) / seconds, random):
        size = min(length - start, round(seconds * rate * random.uniform(0.5, 1.5)))
        first, last = centre * random.lognormal(0, glide, 2)
        pitch = np.geomspace(first, last, size).clip(max=0.49)
        tone = np.sin(2 * np.pi * pitch.cumsum()) * np.hanning(size)
        noise[start : start + size] += tone * random.lognormal(0, 0.5)
    return noise


def _knocks(length: int, rate: int, random: Generator) -> Array:
    """Bursts that die away, like steps, keys or dishes."""
    noise, decay = np.zeros(length), _log_uniform(0.003, 0.1, random) * rate
    for start in _onsets(length, rate, _log_uniform(1, 12, random), random):
        size = min(length - start, round(6 * decay))
        burst = random.standard_normal(size) * np.exp(-np.arange(size) / decay)
        noise[start : start + size] += burst * random.lognormal(0, 0.6)
    return noise


def _crackle(length: int, rate: int, random: Generator) -> Array:
    """Clicks of very unequal size, like fire or rain."""
    noise, onsets = np.zeros(length), _onsets(length, rate, _log_uniform(10, 2000, random), random)
    noise[onsets] = random.standard_t(3, len(onsets))
    return noise


def _coloured(source: Array, rate: int, random: Generator) -> Array:
    """Filtered by a slope, from about brown to blue, with random peaks and dips."""
    octaves = np.log2(rfftfreq(len(source), 1 / rate).clip(min=40))
    knots = np.linspace(octaves[0], octaves[-1], random.integers(3, 20))
    gains_db = random.uniform(-6, 3) * (knots - knots[0])
    gains_db += random.normal(0, random.uniform(0, 9), len(knots))
    spectrum = rfft(source.astype(np.float32)) * np.interp(octaves, knots, _amplitude(gains_db))
    return unit_power(irfft(spectrum.astype(np.complex64), len(source)))


def _modulation(length: int, rate: int, random: Generator) -> Array:
    """A gain that is periodic or wanders, from the pace of gusts to that of syllables and above."""
    hertz = _log_uniform(0.3, 16, random)
    if random.random() < 0.3:
        return 1 + random.uniform(0.3, 1) * np.sin(2 * np.pi * hertz / rate * np.arange(length))
    return np.exp(random.uniform(0.2, 1) * _wander(length, rate, hertz, random))


def _wander(length: int, rate: int, hertz: float, random: Generator) -> Array:
    """Straight lines between normal values, `hertz` of them in a second."""
    knots = random.standard_normal(2 + int(hertz * length / rate))
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)


def _onsets(length: int, rate: int, per_second: float, random: Generator) -> Array:
    return random.integers(length, size=1 + random.poisson(per_second * length / rate))


def _log_uniform(low: float, high: float, random: Generator) -> float:
    return low * (high / low) ** random.random()


def _amplitude(decibels: Array | float) -> Array:
    return np.power(10.0, decibels / 20)
