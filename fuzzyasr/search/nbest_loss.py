"""Losses over N-best lists. Each path's cost is exact and differentiable, for any g1 and g2."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.backend import Array, as_array, frame_mask
from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.language import follow
from fuzzyasr.search.decoder import BeamDecoder, Path, Span
from fuzzyasr.search.fold import LEAST_COST
from fuzzyasr.search.mmi import SequenceLoss
from fuzzyasr.search.space import Weights

Errors = Callable[[Sequence[str], Sequence[str]], int]  # of a reference and a hypothesis


def acoustic_costs(
    decoder: BeamDecoder,
    costs: Tensor,  # (frames, outputs), of one utterance
    paths: Sequence[Path],
    g1: Operator,
    g2: Operator,
) -> Tensor:  # (paths,)
    """g2 over each path's phones of g1 over their frames, with the states' frames held fixed."""
    values = as_array(costs)
    phones: dict[Span, list[int]] = {}
    segments: list[Array] = []
    for span in dict.fromkeys(span for path in paths for span in path.pieces):
        outputs, unit = decoder.states_along(values, span)
        flat = np.arange(span.start_frame, span.end_frame) * costs.shape[1] + outputs
        phones[span] = list(range(len(segments), len(segments) + len(span.units)))
        segments += np.split(flat, np.flatnonzero(np.diff(unit)) + 1)
    along = [np.array([p for span in path.pieces for p in phones[span]]) for path in paths]
    return _aggregate(g2, _aggregate(g1, costs.flatten(), segments), along)


def _aggregate(operator: Operator, costs: Tensor, groups: Sequence[Array]) -> Tensor:
    counts = np.array([len(group) for group in groups])
    steps = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    places = torch.as_tensor(np.concatenate(groups)[(counts.cumsum() - counts)[:, None] + steps])
    chosen = costs[places.to(costs.device)].double().clamp(LEAST_COST, 1e30)
    return operator.of_terms(operator.phi(chosen), torch.as_tensor(counts, device=costs.device))


class NBestLoss(SequenceLoss):
    """The expected number of word errors or, without `errors`, MMI.

    The list is the decoder's N best under the present operators, and the reference's best path.
    """

    def __init__(self, decoder: BeamDecoder, count: int, errors: Errors | None) -> None:
        super().__init__()
        self.decoder, self.count, self.errors = decoder, count, errors

    def forward(
        self,
        frame_costs: Tensor,  # (batch, frames, outputs)
        lengths: Tensor,
        transcripts: Sequence[Sequence[str]],
        g1: Operator,
        g2: Operator,
    ) -> Tensor:
        """An utterance whose transcript has no path gets a loss of 0, and no gradient."""
        scale = self.log_scale.exp().item()
        weights = Weights(1 / scale, self.word_penalty.item() / scale, self.prior_scale.item())
        decoder = replace(self.decoder, g1=g1, g2=g2, weights=weights)
        packed = frame_costs[frame_mask(lengths, frame_costs.shape[1])]
        lists, losses = decoder.n_best(packed, lengths.cpu(), self.count), []
        for costs, words, rivals in zip(
            packed.split(lengths.tolist()), transcripts, lists, strict=True
        ):
            right = decoder.force(costs, words)
            paths = [right, *(path for path in rivals if path.words != list(words))]
            if (
                right.cost == math.inf
                or (log_p := self.log_posteriors(costs, paths, g1, g2)) is None
            ):
                losses.append(0 * self.log_scale.double())
            elif self.errors is None:
                losses.append(-log_p[0])
            else:
                errors = log_p.new_tensor([self.errors(words, path.words) for path in paths])
                losses.append(log_p.exp() @ errors)
        return torch.stack(losses)

    def log_posteriors(
        self, costs: Tensor, paths: Sequence[Path], g1: Operator, g2: Operator
    ) -> Tensor | None:
        """Over `paths`; None if the first is impossible."""
        acoustic = acoustic_costs(self.decoder, costs, paths, g1, g2)
        possible = acoustic < 1e20  # an impossible phone enters g2 as 1e30
        if not possible[0]:
            return None
        values = as_array(costs)
        lm_cost, words, prior = acoustic.new_tensor([self._outside(p, values) for p in paths]).T
        inner = torch.where(possible, acoustic, 0.0) + self.prior_scale * prior
        total = self.log_scale.exp() * inner + lm_cost + self.word_penalty * words
        return torch.where(possible, -total, -torch.inf).log_softmax(0)

    def _outside(self, path: Path, costs: Array) -> tuple[float, int, float]:
        space, log_prior = self.decoder.space, as_array(self.decoder.log_prior)
        lm_cost, history, prior = 0.0, space.lm.start, 0.0
        for span in path.pieces:
            prior += log_prior[list(span.units)][self.decoder.states_along(costs, span)[1]].sum()
            if span.word is not None:
                cost, history = follow(space.lm, history, space.words.index(span.word))
                lm_cost += cost
        return lm_cost + space.lm.final_cost[history], len(path.words), prior
