"""The beam decoder: frame costs in, words with times out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.backend import Array, Backend, uses_numba
from fuzzyasr.errors import require
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search import beam_numba, beam_torch
from fuzzyasr.search.fold import best_split, compile_operator
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.space import Pruning, SearchSpace, Trace, Weights

_PRODUCT = Product()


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
        if uses_numba(self.backend, costs.device):
            traces = [ends.best() for ends in beam_numba.word_ends(*self._task(costs, lengths))]
        else:
            traces = beam_torch.search(*self._task(costs, lengths))
        return [self._path(trace) for trace in traces]

    @torch.no_grad()
    def n_best(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Path]]:
        """Up to `count` paths with different words for each utterance, found on the CPU."""
        found = beam_numba.word_ends(*self._task(costs, lengths), every_word=True)  # type: ignore[misc]
        lm, weight = self.space.lm, self.weights.lm_weight
        return [[self._path(trace) for trace in ends.n_best(lm, weight, count)] for ends in found]

    def force(self, costs: Tensor, words: Sequence[str]) -> Path:
        """The best path through one utterance that says `words`, with no cost for the words."""
        aligner = replace(
            self,
            space=self.space.saying(words),
            weights=replace(self.weights, word_penalty=0.0),
            pruning=Pruning(beam=math.inf, max_active=10**9),
            backend="numba",
        )
        return aligner(costs, torch.tensor([len(costs)]))[0].renamed(words)

    def states_along(self, costs: Array, span: Span) -> tuple[Array, Array]:
        """For each frame of a span, the output that it reads and the place of its unit."""
        outputs = self.space.units.outputs[list(span.units)].flatten()
        states = self.space.units.states
        if span.unit_ends:  # a segment has no states of its own, so each gets an equal part
            sizes = np.diff([span.start_frame, *span.unit_ends])
            places = np.concatenate(
                [unit * states + np.arange(n) * states // n for unit, n in enumerate(sizes)]
            )
        else:
            frames = costs[span.start_frame : span.end_frame]
            places = best_split(compile_operator(_PRODUCT), frames, outputs)
        return outputs[places], places // states

    def _task(self, costs: Tensor, lengths: Tensor) -> tuple[Any, ...]:
        shape = (int(lengths.sum()), self.space.units.output_count)
        require(costs.shape == shape, f"costs must have shape {shape}, not {tuple(costs.shape)}")
        return (
            costs,
            lengths,
            self.log_prior,
            self.space,
            self.g1,
            self.g2,
            self.weights,
            self.pruning,
        )

    def _path(self, trace: Trace) -> Path:
        pieces, start = [], 0
        for word, node, end in trace.ends.tolist():
            name = None if word == PAUSE else self.space.words[word]
            pieces.append(Span(name, self.space.spelling(node), start, end))
            start = end
        return Path(pieces, trace.cost, trace.scored)
