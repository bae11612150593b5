"""Reverberation by a room impulse response (RIR), with the direct path at time 0."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fuzzyasr.data.io.audio import read_blocks, resample
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

_PULSE_SECONDS = 0.002  # a measured direct path spreads about this far on each side of its peak


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    samples: Array
    direct: int = 0  # the sample at which the direct path arrives

    @classmethod
    def read(cls, path: Path, rate: int, seconds: float) -> Self:
        """The `seconds` that follow the direct path, at `rate` Hz."""
        block, own_rate = next(read_blocks(path))  # 21 s at 48 kHz
        require(bool(block.any()), f"{path}: the impulse response is silent")
        samples = resample(block / block.abs().max(), own_rate, rate).numpy()
        size, pulse = np.abs(samples), round(_PULSE_SECONDS * rate)
        # The first strong peak, since reflections that arrive together can be stronger.
        onset = int(np.argmax(size >= size.max() / 2))
        direct = onset + int(size[onset : onset + pulse].argmax())
        start = max(0, direct - pulse)
        return cls(samples[start : direct + round(seconds * rate)].copy(), direct - start)

    def applied_to(self, speech: Array) -> Array:
        """As long and as loud as `speech`, and not delayed, so that alignments still hold."""
        from scipy.signal import oaconvolve  # takes half a second to import

        if len(speech) == 0:
            return speech
        heard = oaconvolve(speech, self.samples)[self.direct : self.direct + len(speech)]
        return heard * (float(speech.std()) / (float(heard.std()) or 1))
