"""The fuzzy detector of voiceless plosives: Plannerer et al., section 4.

The paper leaves these details open, so the choices are fuzzyasr's own:

- The plosive detector's smoothing: The log of a 2 ms running mean of the power, which may fall by
  at most 1.5 dB per ms. Rises are measured over 5 ms.
- Its trapezoidal membership functions: Only the corners for the length are published, so the others
  start at round values. The stage fits all of them by gradient descent, on the frames'
  cross-entropy and a smooth F-measure of the events.
- Its masses: The mass for a plosive (the paper's a) is the possibility. The mass against (b) is
  `knowledge.plosives.absence` times the remainder.
"""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fuzzyasr.features.phonetic.bands import band_energies, levelled, require_below_nyquist
from fuzzyasr.features.phonetic.lpc import zero_crossings
from fuzzyasr.fuzzy.trapezoid import side
from fuzzyasr.knowledge.phones import NOT
from fuzzyasr.knowledge.sources.base import Example, Source, resized
from fuzzyasr.knowledge.sources.learning import descend, detection_loss
from fuzzyasr.utils.errors import require

log = logging.getLogger(__name__)

CLASS = "voiceless_stop"
BANDS_HZ = ((150.0, 500.0), (1500.0, 2500.0), (2500.0, 3500.0))

# Each relation is one side of a trapezoid: the value at which it is 0, and that at which it is 1.
# The paper gives only the last two.
_RELATIONS = {
    "band 1 falls": (0.0, 6.0),  # dB
    "band 2 falls": (0.0, 6.0),
    "band 3 falls": (0.0, 6.0),
    "band 1 is small": (-15.0, -25.0),  # dB, against the loudest frames
    "band 2 is small": (-25.0, -35.0),
    "spectrum is flat": (35.0, 25.0),  # dB from the weakest band to the strongest
    "band 2 bursts": (1.0, 3.0),  # dB a ms
    "energy rises": (3.0, 9.0),  # dB
    "zero crossings rise": (0.0, 1.0),  # a ms
    "long enough": (20.0, 40.0),  # ms
    "short enough": (200.0, 100.0),
}
_BEGIN, _CLOSURE, _END, _LENGTH = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 11)
_LONGEST_FRAMES = 20
_RATE = 16000  # of the analysis, so that zero crossings mean the same for any audio
_NEVER = -9.0  # far down any trapezoid's side
_SHARPNESS = 6.0  # in the fit, the log odds from one end of a side to the other


class PlosiveDetector(Source):
    """A fuzzy detector of voiceless plosives (Plannerer et al., section 4).

    Every 10 ms it gives the possibility, from 0 to 1, that the frame lies in the closure of a
    voiceless plosive. It works without training, and `fit` adapts it to a corpus.

    Args:
        bands_hz: The three frequency bands whose energies it follows, each as (low, high) in Hz,
            above 0 and below 8000.
        absence: The weight, from 0 to 1, of the evidence against a plosive where none is detected.
        steps: The number of gradient steps in `fit`. With 0, `fit` does nothing.

    Raises:
        InputError: An argument is out of range.
    """

    corners: Tensor  # (relations, 2)

    def __init__(
        self,
        bands_hz: Sequence[Sequence[float]] = BANDS_HZ,
        absence: float = 0.3,
        steps: int = 300,
    ) -> None:
        super().__init__()
        require(
            len(bands_hz) == 3
            and all(len(band) == 2 and 0 < band[0] < band[1] < _RATE / 2 for band in bands_hz),
            "plosives.bands_hz must be three pairs [low,high] above 0 and below the analysis's "
            f"Nyquist frequency, {_RATE // 2} Hz; got {bands_hz}",
        )
        require(0 <= absence <= 1, f"plosives.absence must be from 0 to 1, not {absence}")
        require(steps >= 0, f"plosives.steps must be 0 or more, not {steps}")
        self.bands_hz = [(float(low), float(high)) for low, high in bands_hz]
        self.absence, self.steps = absence, steps
        self.register_buffer("corners", torch.tensor(list(_RELATIONS.values())))

    def forward(
        self,
        waveform: Tensor,  # (samples,) or (batch, samples)
        rate: int,
        lengths: Tensor | None = None,  # (batch,), in samples
    ) -> Tensor:  # (frames,) or (batch, frames); 0 at padding
        """Compute the possibility of a plosive's closure at each 10 ms frame.

        Args:
            waveform: Mono audio, of shape (samples,) or (batch, samples).
            rate: The sample rate in Hz.
            lengths: The number of real samples in each row, of shape (batch,). None takes all.

        Returns:
            Values from 0 to 1, of shape (frames,) or (batch, frames), with 0 at padding.

        Raises:
            InputError: A shape is wrong, a sample is not finite, or a band lies above the audio's
                Nyquist frequency.
        """
        require(
            waveform.ndim in (1, 2),
            f"audio must be (samples,) or (batch, samples), not {tuple(waveform.shape)}",
        )
        rows = list(torch.atleast_2d(waveform))
        if lengths is not None:
            require(len(lengths) == len(rows), f"{len(rows)} recordings need as many lengths")
            rows = [row[:length] for row, length in zip(rows, lengths.tolist(), strict=True)]
        cues, frames = self.cues(rows, rate)
        possible = _possibility(cues, self.corners.cpu(), frames).clamp(0, 1).to(waveform.device)
        return possible if waveform.ndim == 2 else possible[0]

    def evidence(self, waveform: Tensor, rate: int) -> dict[str, Tensor]:
        """Turn the possibility into masses for Dempster's rule.

        Args:
            waveform: Mono samples, of shape (samples,).
            rate: The sample rate in Hz.

        Returns:
            Masses of shape (frames,). "voiceless_stop" gets the possibility, and "not
                voiceless_stop" gets `absence * (1 - possibility)`.
        """
        possible = self(waveform, rate)
        return {CLASS: possible, NOT + CLASS: self.absence * (1 - possible)}

    def cues(self, waveforms: Sequence[Tensor], rate: int) -> tuple[Tensor, Tensor]:
        """Measure the acoustic cues that the first nine of `relations` judge.

        Args:
            waveforms: Mono recordings, each of shape (samples,).
            rate: Their sample rate in Hz.

        Returns:
            The cues, of shape (9, batch, frames), in the units of `relations`.
            The number of real frames in each recording, of shape (batch,).
        """
        rows = [torch.from_numpy(levelled(row, rate, _RATE)) for row in waveforms]
        for band in self.bands_hz:
            require_below_nyquist(*band, rate / 2)
        frames = torch.tensor([len(row) * 100 // _RATE for row in rows])
        if not frames.any():
            return torch.zeros(_END.stop, len(rows), 0), frames
        samples = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True).numpy()
        parts = (
            *band_energies(samples, _RATE, [*self.bands_hz, None]),
            zero_crossings(samples, _RATE),
        )
        energy, rise, crossings = (torch.from_numpy(part.astype(np.float32)) for part in parts)
        times, last = torch.arange(energy.shape[-1]), (frames[:, None] - 1).clamp_min(0)

        def at(values: Tensor, *offsets: int) -> Tensor:
            frame_indices = [
                (times + by).clamp_min(0).minimum(last).expand_as(values) for by in offsets
            ]
            return torch.stack([values.gather(-1, index) for index in frame_indices])

        bands, total = energy[:3], energy[3]
        ranked = total.masked_fill(times > last, -torch.inf).sort(descending=True).values
        loud = ranked.gather(-1, last.clamp(max=4))  # not the very loudest: that may be a click
        cues = [
            *(at(bands, -3, -4, -5).amax(0) - bands),
            *(bands[:2] - loud),
            bands.amax(0) - bands.amin(0),
            at(rise[1], 1, 2, 3).amax(0),
            at(total, 3, 4, 5, 6, 7).mean(0) - total,
            at(crossings, 2, 3, 4).mean(0) - at(crossings, -2, -1, 0).mean(0),
        ]
        return torch.stack(cues), frames

    def fit(self, examples: Iterable[Example]) -> None:
        """Fit the trapezoids' sides by gradient descent, so that aligned stops are detected.

        If the examples have no phone of the class `voiceless_stop`, it warns and changes nothing.

        Args:
            examples: The aligned training recordings.
        """
        pairs = [
            (resized(self.cues([e.waveform], e.rate)[0][:, 0], len(e.phones)), e.frames_in(CLASS))
            for e in (examples if self.steps else ())
        ]
        if not any(stops.any() for _, stops in pairs):
            if self.steps:
                log.warning("plosives: no phone of the class %s was said; left unfitted", CLASS)
            return
        cues, stops = (torch.cat(part, -1) for part in zip(*pairs, strict=True))
        middle, half = self.corners.mean(1), self.corners.diff()[:, 0] / 2
        shift, stretch = (torch.zeros_like(middle, requires_grad=True) for _ in range(2))

        def corners() -> Tensor:
            moved, reach = middle + 2 * half * shift, half * stretch.exp()
            return torch.stack([moved - reach, moved + reach], 1)

        def loss_at(frame_indices: Tensor) -> Tensor:
            log_odds = _SHARPNESS * (_possibility(cues[:, frame_indices], corners()) - 0.5)
            return detection_loss(log_odds, stops[frame_indices])

        descend([shift, stretch], loss_at, len(stops), self.steps, learning_rate=0.05)
        self.corners = corners().detach()

    @property
    def relations(self) -> dict[str, list[float]]:
        """For each fuzzy relation, the value at which it is 0 and the value at which it is 1.

        Levels are in dB, the burst in dB per ms, zero crossings per ms, and durations in ms.
        """
        return dict(zip(_RELATIONS, self.corners.tolist(), strict=True))

    def settings(self) -> dict[str, Any]:
        """Return the arguments that would build this detector again, unfitted."""
        return {"bands_hz": self.bands_hz, "absence": self.absence, "steps": self.steps}


def _possibility(cues: Tensor, corners: Tensor, frames: Tensor | None = None) -> Tensor:
    """The paper's P(t), (batch, frames), before it is cut off at 0 and 1.

    Cutting off commutes with min and max, and leaving it to the end keeps the gradient.
    """
    count, spans = cues.shape[-1], _LONGEST_FRAMES + 1
    if count == 0:
        return cues[0]
    degrees = side(cues, *corners[: _END.stop].T[..., None, None])
    if frames is not None:
        degrees = degrees.masked_fill(torch.arange(count) >= frames[:, None], _NEVER)
    begin, closure, end = (degrees[rule].amin(0) for rule in (_BEGIN, _CLOSURE, _END))
    length = side(10 * torch.arange(spans), *corners[_LENGTH].T[..., None]).amin(0)

    def ahead(degree: Tensor) -> Tensor:
        return functional.pad(degree, (0, spans - 1), value=_NEVER).unfold(-1, spans, 1)

    # (batch, t, λ): the paper's PL, and then its highest over the closures of λ frames or more.
    whole = ahead(closure).cummin(-1).values.minimum(ahead(end))
    whole = whole.minimum(begin[..., None]).minimum(length)
    reaching = whole.flip(-1).cummax(-1).values.flip(-1).unbind(-1)
    moved = [functional.pad(at, (i, 0), value=_NEVER)[:, :count] for i, at in enumerate(reaching)]
    return torch.stack(moved).amax(0)
