"""T-norm families that can reach probability 0: an infinite cost, which no path survives.

Near that bound a generator cannot tell a cost of 40 from one of 1,000. So calling one of these
folds the family's formula for two costs, which can. The search uses the generator.
"""

import functools
import math

import torch
from torch import Tensor

from fuzzyasr.fuzzy.operator import Joining, Operator, PNorm, within
from fuzzyasr.fuzzy.stable import log1m_exp, log1p_ratio, log_expm1_ratio, log_odds, softplus


class _Folded(Operator):
    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        raise NotImplementedError

    def _exactly(self, costs: Tensor) -> Tensor:
        def step(a: Tensor, b: Tensor) -> Tensor:
            possible = a.maximum(b) < torch.inf
            cost = self._pair(torch.where(possible, a, 1.0), torch.where(possible, b, 1.0))
            return torch.where(possible, cost, torch.inf)

        return functools.reduce(step, costs.unbind(-1))


def _bounded(a: Tensor, b: Tensor, log_slack: Tensor | float = 0.0) -> Tensor:
    """The cost of xy - (1 - x)(1 - y) / slack. With a slack of 1, that is x + y - 1."""
    return a + b - log1m_exp(log_odds(a) + log_odds(b) - log_slack)


class Lukasiewicz(_Folded):
    """max(x + y - 1, 0) (Gosztolya and Kocsor, eq. 5).

    >>> Lukasiewicz()(-torch.tensor([[0.9, 0.6], [0.4, 0.5]]).log()).neg().exp()
    tensor([0.5000, 0.0000])
    """

    def phi(self, cost: Tensor) -> Tensor:
        return -torch.expm1(-cost)

    def inverse(self, total: Tensor) -> Tensor:
        return -log1m_exp(total.log())

    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        return _bounded(a, b)


class SchweizerSklar(_Folded):
    """Gosztolya and Kocsor, eq. 6. Strict up to 0, which is the product; 1 is Łukasiewicz's."""

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = within(self, "p", p, "(-inf, inf)")

    @property
    def joining(self) -> Joining:
        return Joining(sharpness=torch.ones_like(self.p))

    def phi(self, cost: Tensor) -> Tensor:
        """log((1 - x^p) / p)"""
        cost = cost.clamp_max(1e30)
        return cost.log() + log_expm1_ratio(-self.p * cost)

    def inverse(self, total: Tensor) -> Tensor:
        size = torch.where(self.p == 0, 1e-300, self.p.abs())
        scaled = total + size.log()
        small = scaled < -1
        plain = torch.where(small, total, 0.0).exp()
        near = plain * log1p_ratio(torch.where(small, -self.p * plain, 0.0))
        far = torch.where(self.p < 0, softplus(scaled), -log1m_exp(scaled))
        gone = far == torch.inf
        far = torch.where(gone | small, 0.0, far) / torch.where(small, 1.0, size)
        return torch.where(small, near, torch.where(gone, torch.inf, far))

    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        if self.p > 0:
            return _bounded(self.p * a, self.p * b) / self.p
        return self.inverse(self.join(self.phi(a), self.phi(b)))


class Yager(_Folded, PNorm):
    """Gosztolya and Kocsor, eq. 8: a p-norm of 1 - x. 1 is Łukasiewicz's, inf the minimum."""

    def phi(self, cost: Tensor) -> Tensor:
        return log1m_exp(-cost)

    def inverse(self, total: Tensor) -> Tensor:
        return -log1m_exp(total)

    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        high, low = a.maximum(b), a.minimum(b)
        if self.p == math.inf:
            return high
        # The norm is (1 - x) * (1 + ratio)^(1/p), with x the lesser probability.
        log_ratio = self.p * (self.phi(low) - self.phi(high)).nan_to_num(0.0, neginf=-torch.inf)
        growth = log_odds(softplus(log_ratio.clamp_min(-40)) / self.p)
        growth = torch.where(log_ratio < -40, log_ratio - self.p.log(), growth)
        return high - log1m_exp(log_odds(high) + growth)


class SugenoWeber(_Folded):
    """Gosztolya and Kocsor, eq. 10. 0 is Łukasiewicz's, and inf the product."""

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = within(self, "p", p, "(-1, inf]")

    def phi(self, cost: Tensor) -> Tensor:
        """-log((1 + p x) / (1 + p)) / k, for k = p / (1 + p)."""
        k, lack = 1 - 1 / (1 + self.p), -torch.expm1(-cost)
        near = lack * log1p_ratio(-(k * lack).clamp_max(0.5))
        safe = k.clamp_min(0.5)
        far = -torch.logaddexp(-self.p.log1p() + 0 * lack, safe.log() - cost) / safe
        return torch.where(k * lack < 0.5, near, far)

    def inverse(self, total: Tensor) -> Tensor:
        scaled = (1 - 1 / (1 + self.p)) * total.clamp_max(1e30)
        spent = total.clamp_max(1e30).log() + log_expm1_ratio(scaled) - self.p.log1p()
        return scaled - log1m_exp(spent)

    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        return _bounded(a, b, self.p.log1p())


class MayorTorrens(_Folded):
    """Gosztolya and Kocsor, eq. 12: Łukasiewicz's below probability p, and the minimum above.

    0 is the minimum. It has no generator, and p cannot be learnt by gradient.
    """

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = within(self, "p", p, "[0, 1]").item()
        self._edge = -math.log(self.p) if self.p else math.inf  # as a cost

    @property
    def joining(self) -> Joining:
        return Joining(ordinal=True)

    def phi(self, cost: Tensor) -> Tensor:
        if self.p == 0:
            return -1 / cost
        past = cost - self._edge
        return torch.where(past < 0, past, -torch.expm1(-past.clamp_min(0)))

    def inverse(self, total: Tensor) -> Tensor:
        if self.p == 0:
            return 1 / total.abs()
        return self._edge + torch.where(total < 0, total, -log1m_exp(total.clamp_min(1e-300).log()))

    def _pair(self, a: Tensor, b: Tensor) -> Tensor:
        inside = _bounded((a - self._edge).clamp_min(0), (b - self._edge).clamp_min(0))
        return torch.where(a.minimum(b) >= self._edge, self._edge + inside, a.maximum(b))
