"""Membership rules: how much each observation counts towards each cluster or state."""

import math
from dataclasses import dataclass

from torch import Tensor

from fuzzyasr.errors import require


class Membership:
    """Turns squared distances (clusters, observations) into weights for the M-step."""

    def weights(self, distances: Tensor) -> Tensor:
        raise NotImplementedError


@dataclass(frozen=True)
class FuzzyEntropy(Membership):
    """Tran and Wagner, eq. 3. With d² = -log P, `n = 1` gives the posteriors of Baum-Welch.

    >>> import torch
    >>> FuzzyEntropy(n=2.0).weights(-torch.tensor([[0.9], [0.1]]).log()).flatten()
    tensor([0.7500, 0.2500])
    """

    n: float = 1.0

    def __post_init__(self) -> None:
        require(0 < self.n < math.inf, f"FuzzyEntropy: n must be in (0, inf), not {self.n}")

    def weights(self, distances: Tensor) -> Tensor:
        return (distances * (-1 / self.n)).softmax(0)
