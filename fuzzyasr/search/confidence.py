"""A word's confidence as a probability: fuzzy aggregation of its frames, and Dempster's rule."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.fuzzy.evidence import combine_with_singletons
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import Record

SOURCES = ("acoustic", "lattice", "language model", "unknown", "length", "neighbours")
LEAST_WORDS = 10  # of each kind, right and wrong, that fitting needs

_KNOTS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # nats
_FLOOR = 1e-4  # of a cost, and of a posterior's distance from 0 and 1
_MOST_COST = 30.0
_SHRINKAGE = 0.5  # nats for each squared parameter
_SINGLETONS = torch.eye(2, dtype=torch.bool)


class WordEvidence(NamedTuple):
    """What is known of some recognised words, in order. A unit is a phone or a label."""

    frame: Array  # (frames,): the place of each of their frames in its utterance
    cost: Array  # (frames,): -log P of what the path reads there
    unit: Array  # (frames,): the number of its unit
    word: Array  # (units,): the number of its word
    posterior: Array  # (words,), in the lattice
    lm_cost: Array  # (words,)
    unknown: Array  # (words,): 1 if the language model lacks it
    first: Array  # (words,): true at the start of an utterance

    @classmethod
    def joined(cls, parts: Sequence["WordEvidence"]) -> "WordEvidence":
        units = np.cumsum([0, *(len(part.word) for part in parts)])
        words = np.cumsum([0, *(len(part.first) for part in parts)])
        moved = (
            part._replace(unit=part.unit + unit, word=part.word + word)
            for part, unit, word in zip(parts, units, words, strict=False)
        )
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def context(self) -> Tensor:
        """(words, sources - 1): the value of every source but the acoustic one."""
        posterior = self.posterior.clip(_FLOOR, 1 - _FLOOR)
        doubt = np.log1p(-posterior)
        before = np.where(self.first, np.log(_FLOOR), np.roll(doubt, 1))
        after = np.where(np.roll(self.first, -1), np.log(_FLOOR), np.roll(doubt, -1))
        length = np.log(np.bincount(self.word, minlength=len(doubt)))
        columns = (doubt - np.log(posterior), self.lm_cost, self.unknown, length)
        return torch.from_numpy(np.column_stack([*columns, np.maximum(before, after)])).double()


class Confidence(nn.Module):
    """Maps `WordEvidence` to the probability that each word is right.

    The learnt generator g1 joins frames into a unit, and g2 joins units into the word's acoustic
    cost. Each source turns its value into masses on "right" and on "wrong", and leaves a learnt
    share undecided. Dempster's rule combines them with the prior.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.g1, self.g2 = (PiecewiseLinear(_KNOTS, [1.0] * len(_KNOTS)) for _ in range(2))
        self.slope, self.offset, self.trust = (
            nn.Parameter(torch.zeros(len(SOURCES), dtype=torch.float64)) for _ in range(3)
        )
        self.prior = nn.Parameter(torch.zeros((), dtype=torch.float64))
        self.register_buffer("mean", torch.zeros_like(self.slope.data))
        self.register_buffer("spread", torch.ones_like(self.slope.data))

    @classmethod
    @torch.inference_mode(False)
    def fit(cls, evidence: WordEvidence, right: Array) -> "Confidence":
        """By maximum likelihood, with the generators shrunk towards the product.

        Raises:
            InputError: There are too few right words, or too few wrong ones.
        """
        counts = int(right.sum()), int((~right).sum())
        require(
            min(counts) >= LEAST_WORDS,
            f"calibration needs at least {LEAST_WORDS} right and {LEAST_WORDS} wrong words, but "
            "this speech gave {} and {}; use more speech, or harder speech".format(*counts),
        )
        model = cls()
        values = model.values(evidence).detach()
        model.mean, model.spread = values.mean(0), values.std(0).clamp_min(0.1)
        shrunk = [p for p in model.parameters() if p is not model.prior]
        fit_log_odds(lambda: model.log_odds(evidence), right, shrunk, [model.prior])
        return model.requires_grad_(False)

    def acoustic(self, evidence: WordEvidence) -> Tensor:
        """(words,): the log of g2 over each word's units of g1 over their frames."""
        costs = torch.from_numpy(evidence.cost).double().clamp(0, _MOST_COST)
        levels = (self.g1, evidence.unit, evidence.word), (self.g2, evidence.word, evidence.first)
        for operator, owner, owners in levels:
            totals = costs.new_zeros(len(owners))
            costs = operator.inverse(
                totals.index_add(0, torch.from_numpy(owner), operator.phi(costs))
            )
        return (costs + _FLOOR).log()

    def values(self, evidence: WordEvidence) -> Tensor:
        """(words, sources)."""
        return torch.column_stack([self.acoustic(evidence), evidence.context()])

    def log_odds(self, evidence: WordEvidence) -> Tensor:
        support = self.slope * (self.values(evidence) - self.mean) / self.spread + self.offset
        decided = (self.trust + 4).sigmoid()[:, None]
        masses = decided * torch.stack([support, -support], -1).sigmoid()
        prior = -torch.stack([self.prior, -self.prior]).log_softmax(0).expand(len(masses), 2)
        costs = combine_with_singletons(prior, ((m, _SINGLETONS) for m in masses.unbind(1)))
        return costs[:, 1] - costs[:, 0]

    @torch.inference_mode()
    def forward(self, evidence: WordEvidence) -> list[float]:
        return self.log_odds(evidence).sigmoid().tolist()

    def record(self) -> Record:
        return dict(self.state_dict())

    @classmethod
    def from_record(cls, record: Record | None) -> "Confidence | None":
        if record is None:
            return None
        (model := cls()).load_state_dict(record)
        return model.requires_grad_(False)


@torch.enable_grad()
def fit_log_odds(
    log_odds: Callable[[], Tensor], right: Array, shrunk: Sequence[Tensor], free: Iterable[Tensor]
) -> None:
    """Maximise the likelihood of `right`, with a Gaussian prior on the `shrunk` parameters."""
    optimizer = torch.optim.LBFGS(
        [*shrunk, *free], max_iter=200, history_size=20, line_search_fn="strong_wolfe"
    )
    targets = torch.from_numpy(right).double()

    def closure() -> Tensor:
        optimizer.zero_grad()
        loss = nn.functional.binary_cross_entropy_with_logits(log_odds(), targets, reduction="sum")
        loss = (loss + _SHRINKAGE * sum(p.square().sum() for p in shrunk)) / len(targets)
        loss.backward()
        return loss

    optimizer.step(closure)
