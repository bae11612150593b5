"""Voice activity detection (VAD): whether a piece of a recording has any speech.

Features do not depend on the level, so a recogniser takes the loudest of any sound for speech.
The thresholds were chosen on the dev sounds of benchmarks/no_speech.py.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.silero import HOP, RATE, speech_probabilities

_WINDOW_SECONDS, _OVERLAP_SECONDS = 5.0, 0.5
_UNSURE_SECONDS = 0.1, 0.25  # long enough for a word, but too short for the network to judge
_LEVEL = 0.1  # of a window's loud frames, so that quiet speech counts as any other
_SYLLABLE_FRAMES, _LEAST_PROBABILITY = 4, 0.7  # 128 ms
_STEADY_DB = 5.0
_SPECTRA, _VOICE_BANDS = LogMel(RATE), slice(2, 28)  # about 200 to 3,500 Hz
_SMOOTHED_FRAMES, _RISING_BANDS, _FEWEST_FRAMES = 8, 8, 50


def has_speech(waveform: Tensor, rate: int) -> bool:
    """One syllable anywhere is enough. Silero's network alone would take some hums for a voice."""
    if _UNSURE_SECONDS[0] <= len(waveform) / rate < _UNSURE_SECONDS[1]:
        return True
    size, overlap = round(_WINDOW_SECONDS * rate), round(_OVERLAP_SECONDS * rate)
    for start in range(0, max(len(waveform) - overlap, 1), size - overlap):
        window = resample(waveform[start : start + size], rate, RATE)
        if has_syllable(window) and not is_steady(window):
            return True
    return False


def has_syllable(waveform: Tensor) -> bool:
    """By Silero's network, from samples at 16 kHz."""
    if len(waveform) < HOP or waveform.min() == waveform.max():
        return False
    centred = waveform.double() - waveform.double().mean()
    levels = centred.unfold(0, HOP, HOP).square().mean(1).sqrt()
    loud = levels.topk(min(len(levels), 3)).values[-1]  # not the very loudest: that may be a click
    levelled = (centred * _LEVEL / loud.clamp_min(1e-300)).clamp(-1, 1).float()
    # The network lags, so it needs some silence after a word that ends the recording.
    probabilities = speech_probabilities(pad(levelled, (0, _SYLLABLE_FRAMES * HOP)))
    return bool(avg_pool1d(probabilities[None], _SYLLABLE_FRAMES, 1).max() >= _LEAST_PROBABILITY)


def is_steady(waveform: Tensor) -> bool:
    """Whether the spectrum never rises much above its floor, as in hiss and hum. At 16 kHz."""
    decibels = _SPECTRA(waveform, RATE)[:, _VOICE_BANDS].T * 10 / math.log(10)
    if decibels.shape[1] < _FEWEST_FRAMES:  # one vowel can be as steady
        return False
    smooth = avg_pool1d(decibels, _SMOOTHED_FRAMES, 1)
    rises = smooth - torch.quantile(smooth, 0.2, 1, keepdim=True)
    return bool(rises.topk(_RISING_BANDS, 0).values.mean(0).max() < _STEADY_DB)
