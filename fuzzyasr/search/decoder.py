"""The beam decoder: frame costs in, words with times out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from fuzzyasr.backend import Array, Backend, uses_numba
from fuzzyasr.errors import require
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search import beam_numba, beam_torch
from fuzzyasr.search.fold import Fold, best_split, compile_operator
from fuzzyasr.search.space import Pruning, SearchSpace, Weights


class Span(NamedTuple):
    word: str
    node: int  # where it ends in the tree, which tells its pronunciation
    start_frame: int
    end_frame: int  # the first one after it


class Path(NamedTuple):
    spans: list[Span]
    cost: float  # infinite if no path reached the end; `spans` is then the best partial one

    @property
    def words(self) -> list[str]:
        return [span.word for span in self.spans]


@dataclass(frozen=True)
class BeamDecoder:
    """A path costs g2 over its phones of g1 over their frames, plus the terms of `weights`."""

    space: SearchSpace
    log_prior: Tensor  # (units,)
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=Weights)
    pruning: Pruning = field(default_factory=Pruning)
    backend: Backend = "auto"

    @torch.no_grad()
    def __call__(
        self,
        costs: Tensor,  # (frames, outputs), -log p: the utterances end to end
        lengths: Tensor,  # (utterances,), on the CPU
    ) -> list[Path]:
        shape = (int(lengths.sum()), self.space.units.output_count)
        require(costs.shape == shape, f"costs must have shape {shape}, not {tuple(costs.shape)}")
        search = beam_numba.search if uses_numba(self.backend, costs.device) else beam_torch.search
        traces = search(
            costs,
            lengths,
            self.log_prior,
            self.space,
            self.g1,
            self.g2,
            self.weights,
            self.pruning,
        )
        return [Path(self._spans(ends), float(cost)) for cost, ends in zip(*traces, strict=True)]

    def _spans(self, ends: Array) -> list[Span]:
        starts = [0, *ends[:, 2].tolist()]
        return [
            Span(self.space.words[word], node, start, end)
            for (word, node, end), start in zip(ends.tolist(), starts, strict=False)
            if word != PAUSE
        ]

    def outputs_along(self, costs: Array, span: Span) -> Array:
        """The output that each frame of a decoded word reads, given its utterance's costs."""
        chain = self.space.units.outputs[self.space.tree.path(span.node)].flatten()
        return best_split(self._sum, costs[span.start_frame : span.end_frame], chain)

    @cached_property
    def _sum(self) -> Fold:
        return compile_operator(Product())
