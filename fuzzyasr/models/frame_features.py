"""A batch of speech as the searches and the segment-based models see it."""

from collections.abc import Callable
from functools import cached_property
from itertools import starmap
from typing import Literal

import torch
from torch import Tensor

from fuzzyasr.features.cepstra import delta, mfcc
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.utils.backend import frame_mask

View = Literal["network", "spectra", "cepstra", "deltas"]


class FrameFeatures:
    """What can be computed for each frame of a batch. Each property is computed at most once.

    Every result is (frames, values), with the utterances laid end to end.

    Args:
        model: The acoustic model.
        features: The front end's features, padded to (batch, frames, size).
        lengths: Shape (batch,). The number of real frames in each utterance.

    Attributes:
        lengths: The number of frames of each result in each utterance. It is lower than
            that of the features if the model has a `stride`.
    """

    def __init__(self, model: AcousticModel, features: Tensor, lengths: Tensor) -> None:
        self.model, self.features, self.lengths = model.eval(), features, model.steps(lengths)
        self._frames = lengths
        self._real = frame_mask(lengths, features.shape[1])
        # Each takes an utterance's place in the batch and its costs, and gives those to search.
        self.adjustments: list[Callable[[int, Tensor], Tensor]] = []

    def __getitem__(self, view: View) -> Tensor:
        return getattr(self, view)

    @cached_property
    def spectra(self) -> Tensor:
        """The front end's features as they are."""
        return self._at_steps(self.features)

    @cached_property
    def cepstra(self) -> Tensor:
        return self._at_steps(self._cepstra())

    @cached_property
    def deltas(self) -> Tensor:
        return self._at_steps(delta(self._cepstra(), self._frames))

    def _at_steps(self, padded: Tensor) -> Tensor:
        return padded[:, :: self.model.stride][self._real[:, :: self.model.stride]]

    def _cepstra(self) -> Tensor:
        return mfcc(self.features, self._frames, min(13, self.features.shape[-1]), 0)

    @cached_property
    @torch.no_grad()
    def network(self) -> Tensor:
        """The phoneme classifier's last hidden states."""
        return self.model.states(self.features[self._real], self._frames).float()

    @cached_property
    @torch.no_grad()
    def costs(self) -> Tensor:
        """-log p of each output."""
        if self.features.numel() == 0:
            return self.features.new_zeros(0, self.model.units.output_count)
        if self.model.has_states:
            return self.model.costs_from(self.network)
        costs = self.model(self.features, self._frames)
        return costs[frame_mask(self.lengths, costs.shape[1])]

    @cached_property
    def searched(self) -> Tensor:
        """The costs after the evidence of any knowledge sources."""
        costs = self.costs
        for adjust in self.adjustments:
            costs = torch.cat(list(starmap(adjust, enumerate(costs.split(self.lengths.tolist())))))
        return costs
