"""A control for the operators, most of which also make each new phone cost more."""

from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.training.choices import Choice

_STEP = 1e-6


class PhonePenalty(PiecewiseLinear):
    """As g2, the product with `p` more for each phone after the first.

    >>> import torch
    >>> round(PhonePenalty(4.0)(torch.tensor([1.0, 2.0, 0.5])).item(), 4)
    11.5
    """

    def __init__(self, p: float) -> None:
        super().__init__([_STEP], [1 + p / _STEP])
        self.p = p


METHOD = "phone_penalty.g2"
CHOICE = Choice(PhonePenalty, {"p": 0.0}, {"p": (0.0, 20.0)})
