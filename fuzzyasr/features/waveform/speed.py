"""Speed perturbation, which changes tempo and pitch together."""

from fractions import Fraction

from torch import Tensor


def change_speed(waveform: Tensor, speed: float) -> Tensor:
    """The waveform played `speed` times as fast."""
    from torchaudio.functional import resample  # slow to import, and seldom needed

    ratio = Fraction(speed).limit_denominator(100)  # a polyphase filter grows with the terms
    if ratio == 1 or len(waveform) == 0:
        return waveform
    return resample(waveform, ratio.numerator, ratio.denominator, lowpass_filter_width=16)
