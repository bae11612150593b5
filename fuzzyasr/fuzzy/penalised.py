"""A control for the other operators, most of which also make each new phone cost more."""

from torch import Tensor

from fuzzyasr.fuzzy.operator import GeneratedNorm, within

_RAMP = 1e-6  # a t-norm leaves a cost of 0 free, so the penalty sets in over costs up to this


class PenalisedProduct(GeneratedNorm):
    """The product, with `p` more for each cost after the first. As g2, that is a phone penalty.

    >>> import torch
    >>> PenalisedProduct(4.0)(torch.tensor([1.0, 2.0, 0.5])).item()
    11.5
    """

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = within(self, "p", p, "[0, inf)")

    def phi(self, cost: Tensor) -> Tensor:
        return cost + self.p * (cost / _RAMP).clamp_max(1)

    def inverse(self, total: Tensor) -> Tensor:
        return (total - self.p).maximum(total * _RAMP / (_RAMP + self.p))
