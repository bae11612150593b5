"""The base class of knowledge sources, and the validation of their evidence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from fuzzyasr.knowledge.phones import NOT, PhoneClasses
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import blamed, require

_SLACK_FRAMES = 3  # by which a source's count of frames may differ from the recogniser's


@dataclass(frozen=True, eq=False)
class Example:
    """A training recording with its forced alignment, as `Source.fit` receives it.

    Args:
        waveform: Mono samples, of shape (samples,).
        rate: The sample rate in Hz.
        phones: The name of the phone at each 10 ms frame, of shape (frames,). A pause is the empty
            string.
        classes: The named classes of phones, from `knowledge.classes` in the config.
    """

    waveform: Tensor
    rate: int
    phones: Array  # (frames,), names
    classes: PhoneClasses

    def frames_in(self, name: str) -> Tensor:
        """Mark the frames whose phone is in a class.

        Args:
            name: A class such as "nasal", or its complement, such as "not nasal".

        Returns:
            A boolean tensor of shape (frames,).

        Raises:
            InputError: There is no such class.
        """
        return torch.from_numpy(self.classes.mask(name, self.phones))


class Source(nn.Module):
    """Base class of knowledge sources, which give evidence on classes of phones.

    A subclass defines `evidence`, and `fit` if it learns. A checkpoint keeps its parameters and
    buffers.
    """

    def evidence(self, waveform: Tensor, rate: int) -> Mapping[str, Tensor]:
        """Compute the Dempster-Shafer masses that the source gives to classes of phones.

        Args:
            waveform: Mono samples on the CPU, of shape (samples,).
            rate: The sample rate in Hz.

        Returns:
            For each class that the source supports, such as "nasal" or "not nasal", one mass every
                10 ms, of shape (frames,). The count may differ from the recogniser's by up to 3
                frames. A frame's masses are 0 or more and sum to at most 1; the rest is "no
                decision".
        """
        raise NotImplementedError("a source must define evidence(waveform, rate)")

    def fit(self, examples: Iterable[Example]) -> None:
        """Learn from the training speech. By default this does nothing.

        Args:
            examples: The aligned training recordings.
        """


def masses_of(
    name: str, source: Source, waveform: Tensor, rate: int, frames: int
) -> dict[str, Tensor]:
    """A source's evidence, checked, and with exactly `frames` frames."""
    with blamed(f'source "{name}"'), torch.no_grad():
        evidence = source.eval().evidence(waveform.cpu(), rate)
        require(
            isinstance(evidence, Mapping) and bool(evidence), "it must return masses by class name"
        )
        masses = {}
        for subset, values in evidence.items():
            mass = torch.as_tensor(values).float().cpu()
            require(
                mass.ndim == 1 and abs(len(mass) - frames) <= _SLACK_FRAMES,
                f'"{subset}" needs a mass for each of {frames} frames, not {tuple(mass.shape)}',
            )
            require(not mass.isnan().any(), f'it returned NaN for "{subset}"')
            masses[str(subset)] = resized(mass, frames)
        stacked = torch.stack(list(masses.values()))
        require(
            bool((stacked >= 0).all() and (stacked.sum(0) <= 1 + 1e-4).all()),
            "a frame's masses must be 0 or more, and sum to at most 1",
        )
        return masses


def at_steps(masses: dict[str, Tensor], stride: int) -> dict[str, Tensor]:
    """Each step has the masses of that frame of its `stride` which gives a class most support.

    An event such as a burst is shorter than a step, and a mean would hide it.

    >>> at_steps({"stop": torch.tensor([0.0, 0.5, 0.1, 0.25])}, 3)
    {'stop': tensor([0.5000, 0.2500])}
    """
    if stride == 1:
        return masses
    support = torch.stack([m * (not c.startswith(NOT)) for c, m in masses.items()]).amax(0)
    frames = nn.functional.max_pool1d(support[None], stride, ceil_mode=True, return_indices=True)[1]
    return {subset: mass[frames[0]] for subset, mass in masses.items()}


def resized(values: Tensor, frames: int) -> Tensor:
    """The last dimension, cut or padded with zeros."""
    return nn.functional.pad(values, (0, frames - values.shape[-1]))
