"""The posteriors that a decoder is given: checked, stripped of padding, and turned into costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.search.layouts import Layout
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

_BLOCK_VALUES = 1 << 17


@dataclass(frozen=True)
class Posteriors:
    layout: Layout
    scores: list[Tensor]  # each of shape (frames, columns)

    @classmethod
    def of(cls, layout: Layout, utterances: Any, lengths: Any = None) -> "Posteriors":
        if getattr(utterances, "ndim", None) == 2:
            utterances = [utterances]
        scores = [layout.checked(x, _name(index)) for index, x in enumerate(utterances)]
        return cls(layout, scores if lengths is None else _unpadded(scores, lengths))

    def costs(self) -> tuple[Tensor, Tensor]:
        """The costs of all utterances, end to end and on their device; and their lengths."""
        scores = self.scores
        on_host = scores[0].is_cpu  # elsewhere, one look for NaN serves the whole batch
        if (
            on_host
            or (costs := torch.cat([*map(self.layout.unchecked_costs, scores)])).isnan().any()
        ):
            costs = torch.cat([self.layout.costs(x, _name(n)) for n, x in enumerate(scores)])
        return costs, torch.tensor([len(utterance) for utterance in scores])

    def blocks(self) -> list[list[int]]:
        """Runs of utterances that fit the processor's cache, as the search can outrun memory."""
        ends = np.cumsum([utterance.shape[0] for utterance in self.scores])
        size = min(
            _BLOCK_VALUES // len(self.layout.columns), ends[-1] // (4 * torch.get_num_threads())
        )
        cuts = 1 + np.flatnonzero(np.diff(ends // max(size, 1)))
        return [block.tolist() for block in np.split(np.arange(len(self.scores)), cuts)]

    def block_costs(self, indices: list[int]) -> tuple[Array, Array]:
        """The costs of these utterances, end to end, and their lengths."""
        lengths = [self.scores[index].shape[0] for index in indices]
        costs = np.empty((sum(lengths), len(self.layout.columns)), np.float32)
        for index, start in zip(indices, accumulate(lengths, initial=0), strict=False):
            self.layout.write_costs(self.scores[index], _name(index), costs, start)
        return costs, np.array(lengths)

    def require_transcripts(self, transcripts: Sequence[str]) -> None:
        require(
            not isinstance(transcripts, str) and all(isinstance(text, str) for text in transcripts),
            "transcripts must be a list of strings, one for each utterance",
        )
        require(
            len(self.scores) == len(transcripts) > 0,
            f"{len(self.scores)} utterances need as many transcripts, not {len(transcripts)}",
        )


def _unpadded(scores: list[Tensor], lengths: Any) -> list[Tensor]:
    counts = [float(length) for length in lengths]
    require(len(counts) == len(scores), f"{len(scores)} utterances need as many lengths")
    for index, (count, padded) in enumerate(zip(counts, scores, strict=True)):
        require(
            count.is_integer() and 0 <= count <= len(padded),
            f"{_name(index)}: the length must be 0 to {len(padded)} frames, not {count:g}",
        )
    require(
        not getattr(lengths, "is_floating_point", bool)() or max(counts, default=2) > 1,
        "lengths must be numbers of frames, and not shares of the longest",
    )
    return [padded[: int(count)] for count, padded in zip(counts, scores, strict=True)]


def _name(index: int) -> str:
    return f"posteriors of utterance {index}"
