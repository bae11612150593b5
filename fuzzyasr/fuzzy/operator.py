"""What an aggregation operator is. All of them work on costs, c = -log p."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn


class Operator(nn.Module):
    """Joins costs into one: `close(join(phi(c1), phi(c2), ...), count)`.

    `phi`, `join` and `close` must not fall as their arguments rise. That is what lets a dynamic
    program keep only the least total.
    """

    logarithmic: ClassVar[bool] = False
    """Whether `phi` gives, and `inverse` takes, the log of the generator's value."""

    def phi(self, cost: Tensor) -> Tensor:
        raise NotImplementedError

    def inverse(self, total: Tensor) -> Tensor:
        raise NotImplementedError

    @property
    def empty(self) -> float:
        """The total of no costs."""
        return -math.inf if self.logarithmic else 0.0

    def join(self, total: Tensor, term: Tensor) -> Tensor:
        return torch.logaddexp(total, term) if self.logarithmic else total + term

    def close(self, total: Tensor, count: Tensor) -> Tensor:
        """The cost of `count` terms that were joined into `total`."""
        return self.inverse(total)

    def forward(self, costs: Tensor) -> Tensor:
        """One cost from those along the last dimension."""
        if costs.shape[-1] == 0:
            return costs.sum(-1)
        total, *terms = self.phi(costs.double()).unbind(-1)
        for term in terms:
            total = self.join(total, term)
        cost = self.close(total, torch.full_like(total, costs.shape[-1]))
        return cost.to(torch.result_type(costs, 1.0))

    def settings(self) -> dict[str, Any]:
        """The arguments that would build this operator again."""
        return {name: value.tolist() for name, value in self.named_parameters()}

    def extra_repr(self) -> str:
        return ", ".join(
            f"{name}={value:.4g}" if isinstance(value, float) else f"{len(value)} {name}"
            for name, value in self.settings().items()
        )


class GeneratedNorm(Operator):
    """A t-norm given by its logarithmic generator `phi` (Gosztolya, eq. 18).

    `phi` rises strictly from `phi(0) = 0`, and `inverse` undoes it.
    """


class Product(GeneratedNorm):
    """The product of probabilities: the sum of costs.

    >>> Product()(torch.tensor([3.0, 4.0]))
    tensor(7.)
    """

    def phi(self, cost: Tensor) -> Tensor:
        return cost

    def inverse(self, total: Tensor) -> Tensor:
        return total
