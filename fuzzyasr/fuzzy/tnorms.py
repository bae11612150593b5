"""The t-norm families of Gosztolya and Kocsor, section 3.1, by their logarithmic generators."""

import math

import torch
from torch import Tensor, nn

from fuzzyasr.errors import require
from fuzzyasr.fuzzy.operator import GeneratedNorm


def _positive(owner: object, p: float) -> nn.Parameter:
    require(0 < p < math.inf, f"{type(owner).__name__}: p must be in (0, inf), not {p}")
    return nn.Parameter(torch.tensor(float(p), dtype=torch.float64), requires_grad=False)


class AczelAlsina(GeneratedNorm):
    """Aczél-Alsina t-norm: the p-norm of the costs. `p = 1` is the product.

    >>> AczelAlsina(2.0)(torch.tensor([3.0, 4.0]))
    tensor(5.)
    """

    logarithmic = True

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = _positive(self, p)

    def phi(self, cost: Tensor) -> Tensor:
        return self.p * cost.log()

    def inverse(self, total: Tensor) -> Tensor:
        return (total / self.p).exp()


class Dombi(GeneratedNorm):
    """Dombi t-norm: the p-norm of the odds against.

    >>> Dombi(1.0)(-torch.tensor([0.5, 0.5]).log()).neg().exp()
    tensor(0.3333)
    """

    logarithmic = True

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = _positive(self, p)

    def phi(self, cost: Tensor) -> Tensor:
        return self.p * (cost + (-torch.expm1(-cost)).log())

    def inverse(self, total: Tensor) -> Tensor:
        return torch.logaddexp(total / self.p, torch.zeros_like(total))
