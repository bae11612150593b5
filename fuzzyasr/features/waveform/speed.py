"""Speed perturbation, which changes tempo and pitch together.

The filter is that of torchaudio's `resample`. That package is not imported, because its build on
PyPI needs CUDA's libraries, and fails to load beside a torch for the CPU alone.
"""

import math
from fractions import Fraction

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

_ZEROS = 16  # of the sinc, on each side
_CUTOFF = 0.99  # as a share of the lower Nyquist frequency


def change_speed(waveform: Tensor, speed: float) -> Tensor:
    """The waveform, of shape (samples,), played `speed` times as fast."""
    ratio = Fraction(speed).limit_denominator(100)  # a polyphase filter grows with the terms
    if ratio == 1 or len(waveform) == 0:
        return waveform
    stride, phases = ratio.as_integer_ratio()  # so many samples become so many
    bandwidth = _CUTOFF * min(stride, phases)
    reach = math.ceil(_ZEROS * stride / bandwidth)
    old_times = torch.arange(-reach, reach + stride).to(waveform) / stride
    new_times = torch.arange(phases).to(waveform) / phases
    lags = (bandwidth * (old_times - new_times[:, None])).clamp(-_ZEROS, _ZEROS)
    angles = math.pi * lags
    sinc = torch.where(lags == 0, 1.0, angles.sin() / angles)
    hann = (angles / _ZEROS / 2).cos() ** 2
    filters = sinc * (hann * (bandwidth / stride))  # (phases, taps)
    padded = pad(waveform, (reach, reach + stride))
    by_phase = conv1d(padded[None, None], filters[:, None], stride=stride)[0]
    return by_phase.T.flatten()[: math.ceil(len(waveform) / ratio)]
