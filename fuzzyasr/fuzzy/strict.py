"""T-norm families that never reach probability 0 from probabilities above it.

Their generators overflow at ordinary costs, so `phi` gives a log, and `joining` says so.
"""

import torch
from torch import Tensor

from fuzzyasr.fuzzy.operator import Joining, Operator, PNorm, within
from fuzzyasr.fuzzy.stable import log1p_ratio, log_expm1_ratio, log_odds, softplus


class AczelAlsina(PNorm):
    """The p-norm of the costs (Gosztolya and Kocsor, eq. 11). 1 is the product, inf the minimum.

    >>> AczelAlsina(2.0)(torch.tensor([3.0, 4.0]))
    tensor(5.)
    """

    def phi(self, cost: Tensor) -> Tensor:
        return cost.log()

    def inverse(self, total: Tensor) -> Tensor:
        return total.exp()


class Dombi(PNorm):
    """The p-norm of the odds against (Gosztolya and Kocsor, eq. 9). inf is the minimum.

    >>> Dombi(1.0)(-torch.tensor([0.5, 0.5]).log()).neg().exp()
    tensor(0.3333)
    """

    def phi(self, cost: Tensor) -> Tensor:
        return log_odds(cost)

    def inverse(self, total: Tensor) -> Tensor:
        return softplus(total)


class GeneralizedDombi(Operator):
    """Gosztolya, eqs. 13 and 14, whose generator is log(1 + gamma * odds^alpha) / gamma.

    `gamma = 0` is Dombi's t-norm, `alpha = 1` Hamacher's, and both at 1 the product.
    """

    def __init__(self, alpha: float, gamma: float) -> None:
        super().__init__()
        self.alpha = within(self, "alpha", alpha, "(0, inf)")
        self.gamma = within(self, "gamma", gamma, "[0, inf)")

    @property
    def joining(self) -> Joining:
        return Joining(sharpness=torch.ones_like(self.gamma))

    def phi(self, cost: Tensor) -> Tensor:
        return _damped(self.alpha * log_odds(cost), self.gamma)

    def inverse(self, total: Tensor) -> Tensor:
        return softplus(_undamped(total, self.gamma) / self.alpha)


class Hamacher(Operator):
    """Gosztolya and Kocsor, eq. 7. 0 is Hamacher's product, 1 the product, and 2 Einstein's."""

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = within(self, "p", p, "[0, inf)")

    @property
    def joining(self) -> Joining:
        return Joining(sharpness=torch.ones_like(self.p))

    def phi(self, cost: Tensor) -> Tensor:
        return _damped(log_odds(cost), self.p)

    def inverse(self, total: Tensor) -> Tensor:
        return softplus(_undamped(total, self.p))


def _log_times(gamma: Tensor, log_x: Tensor) -> Tensor:
    return torch.where(gamma > 0, log_x + gamma.clamp_min(1e-300).log(), -torch.inf)


def _damped(log_x: Tensor, gamma: Tensor) -> Tensor:
    """log(log(1 + gamma * x) / gamma), from log x."""
    scaled = _log_times(gamma, log_x)
    small = log_x + log1p_ratio(scaled.clamp_max(0).exp()).log()
    large = softplus(scaled.clamp_min(0)).log() - gamma.clamp_min(1e-300).log()
    return torch.where(scaled < 0, small, large)


def _undamped(total: Tensor, gamma: Tensor) -> Tensor:
    return total + log_expm1_ratio(_log_times(gamma, total).exp())
