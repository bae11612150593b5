"""Losses over N-best lists. Each path's cost is exact and differentiable, for any g1 and g2."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import Operator
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.operators.operator_tables import LEAST_COST
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array, as_array, frame_mask

Errors = Callable[[Sequence[str], Sequence[str]], int]  # of a reference and a hypothesis
PathCosts = Callable[[Sequence[Path]], tuple[Tensor, ...]]  # the arguments of `log_posteriors`


def acoustic_costs(
    decoder: BeamDecoder,
    costs: Tensor,  # (frames, outputs), of one utterance
    paths: Sequence[Path],
    g1: Operator,
    g2: Operator,
) -> tuple[Tensor, Tensor]:  # (paths,) each
    """g2 over each path's phones of g1 over their frames, with the states' frames held fixed; and
    the sum of the frames' log priors.
    """
    values, log_prior = as_array(costs), as_array(decoder.log_prior)
    priors: dict[Span, float] = {}
    phones: dict[Span, list[int]] = {}
    segments: list[Array] = []
    for span in dict.fromkeys(span for path in paths for span in path.pieces):
        outputs, unit = decoder.states_along(values, span)
        priors[span] = float(log_prior[list(span.units)][unit].sum())
        flat = np.arange(span.start_frame, span.end_frame) * costs.shape[1] + outputs
        phones[span] = list(range(len(segments), len(segments) + len(span.units)))
        segments += np.split(flat, np.flatnonzero(np.diff(unit)) + 1)
    along = [np.array([p for span in path.pieces for p in phones[span]]) for path in paths]
    acoustic = aggregate(g2, aggregate(g1, costs.flatten(), segments), along)
    return acoustic, acoustic.new_tensor([sum(map(priors.__getitem__, p.pieces)) for p in paths])


def aggregate(operator: Operator, costs: Tensor, groups: Sequence[Array]) -> Tensor:
    """One cost for each group of places in `costs`."""
    counts = np.array([len(group) for group in groups])
    steps = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    places = torch.as_tensor(np.concatenate(groups)[(counts.cumsum() - counts)[:, None] + steps])
    chosen = costs[places.to(costs.device)].double().clamp(LEAST_COST, 1e30)
    return operator.of_terms(operator.phi(chosen), torch.as_tensor(counts, device=costs.device))


class SequenceLoss(nn.Module):
    """Base class of the sequence losses.

    It learns its own acoustic scale, insertion penalty and prior scale, so that an operator gains
    nothing by imitating them.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_scale = nn.Parameter(torch.tensor(math.log(0.25)))
        self.word_penalty = nn.Parameter(torch.tensor(0.0))
        self.prior_scale = nn.Parameter(torch.tensor(0.5))


class ListLoss(SequenceLoss):
    """The expected number of word errors or, without `errors`, MMI.

    The list is the decoder's N best under the present operators, and the reference's best path.
    """

    def __init__(self, space: SearchSpace, count: int, errors: Errors | None) -> None:
        super().__init__()
        self.space, self.count, self.errors = space, count, errors

    def weights(self) -> Weights:
        """Return the weights under which a decoder ranks paths as this loss does."""
        scale = self.log_scale.exp().item()
        return Weights(1 / scale, self.word_penalty.item() / scale, self.prior_scale.item())

    @torch.no_grad()
    def start_at(self, weights: Weights) -> None:
        scale = 1 / weights.scale
        self.log_scale.fill_(math.log(scale))
        self.word_penalty.fill_(weights.word_penalty * scale)
        self.prior_scale.fill_(weights.prior_scale)

    def of_list(self, right: Path, rivals: Sequence[Path], costs: PathCosts) -> Tensor:
        """An utterance whose transcript has no path gets a loss of 0, and no gradient."""
        paths = [right, *(path for path in rivals if path.words != right.words)]
        if right.cost == math.inf or (log_p := self.log_posteriors(paths, *costs(paths))) is None:
            return 0 * self.log_scale.double()
        if self.errors is None:
            return -log_p[0]
        return log_p.exp() @ log_p.new_tensor([self.errors(right.words, p.words) for p in paths])

    def log_posteriors(
        self, paths: Sequence[Path], acoustic: Tensor, prior: Tensor, extra: Tensor | float = 0.0
    ) -> Tensor | None:
        """Over `paths`; None if the first is impossible."""
        lm_cost, words = acoustic.new_tensor(
            [(self.space.lm_cost(path.words), len(path.words)) for path in paths]
        ).T
        possible = (acoustic < 1e20) & (lm_cost < torch.inf)  # an impossible phone is 1e30 in g2
        if not possible[0]:
            return None
        inner = torch.where(possible, acoustic, 0.0) + self.prior_scale * prior
        total = self.log_scale.exp() * inner + lm_cost + self.word_penalty * words + extra
        return torch.where(possible, -total, -torch.inf).log_softmax(0)


class NBestLoss(ListLoss):
    """Over the lists of the beam search."""

    def __init__(self, decoder: BeamDecoder, count: int, errors: Errors | None) -> None:
        super().__init__(decoder.space, count, errors)
        self.decoder = decoder

    def forward(
        self,
        frame_costs: Tensor,  # (batch, frames, outputs)
        lengths: Tensor,
        transcripts: Sequence[Sequence[str]],
        g1: Operator,
        g2: Operator,
    ) -> Tensor:
        decoder = replace(self.decoder, g1=g1, g2=g2, weights=self.weights())
        packed = frame_costs[frame_mask(lengths, frame_costs.shape[1])]
        lists, losses = decoder.n_best(packed, lengths.cpu(), self.count), []
        for costs, words, rivals in zip(
            packed.split(lengths.tolist()), transcripts, lists, strict=True
        ):
            path_costs = partial(acoustic_costs, decoder, costs, g1=g1, g2=g2)
            losses.append(self.of_list(decoder.force(costs, words), rivals, path_costs))
        return torch.stack(losses)
