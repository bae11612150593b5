"""The Muon optimiser, for a whole network."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import require

_QUINTIC = (3.4445, -4.775, 2.0315)  # Jordan's coefficients of the Newton-Schulz iteration
_ITERATIONS = 5
_SMALLEST_SIDE = 16  # a narrower matrix is more like a few vectors
_ADAM_SIZE = 0.2  # the root mean square of a typical AdamW update, at a rate of 1


class Muon(torch.optim.AdamW):
    """Steps each weight matrix along its orthogonalised momentum, and all else by AdamW.

    That is Keller Jordan's Muon, scaled as in Liu et al., "Muon is scalable for LLM training".
    Unlike `torch.optim.Muon`, it takes every kind of parameter, and is quick on any CPU.

    Args:
        params: All the parameters. A convolution's kernel counts as a matrix.
        lr: The learning rate of the matrices.
        adam_lr_scale: The learning rate of the other parameters, as a share of `lr`.
        momentum: Nesterov's, for the matrices.
        weight_decay: Decoupled. Vectors, such as biases, have none.
        output_layer: Matrices that AdamW updates even so. A training stage supplies its own.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 0.015,
        adam_lr_scale: float = 0.33,
        momentum: float = 0.9,
        weight_decay: float = 0.2,
        output_layer: Iterable[Tensor] | None = None,
    ) -> None:
        require(0 <= momentum < 1, f"momentum must be in [0, 1), not {momentum}")
        last = set(output_layer or ())
        kinds: list[list[Tensor]] = [[], [], []]
        vectors, others, matrices = kinds
        for weight in params:
            wide = weight.ndim > 1 and min(weight.flatten(1).shape) >= _SMALLEST_SIDE
            kinds[(weight.ndim > 1) + (wide and weight not in last)].append(weight)
        groups: list[dict[str, Any]] = [
            {"params": matrices, "lr": lr, "muon_momentum": momentum},
            {"params": others},
            {"params": vectors, "weight_decay": 0.0},
        ]
        super().__init__(
            groups, lr * adam_lr_scale, (0.9, 0.98), weight_decay=weight_decay, fused=True
        )
        self._step_supports_amp_scaling = False  # the matrices need unscaled gradients

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        """Take one step, after calling `closure` if there is one."""
        with torch.enable_grad():
            loss = closure() if closure else None
        group, *others = self.param_groups
        self._step_matrices(group)
        self.param_groups = others
        try:
            super().step()
        finally:
            self.param_groups = [group, *others]
        return loss

    @torch.no_grad()
    def _step_matrices(self, group: dict[str, Any]) -> None:
        by_shape, momentum = defaultdict(list), group["muon_momentum"]
        for weight in group["params"]:
            if weight.grad is not None:
                if not (state := self.state[weight]):
                    state.update(step=torch.zeros(()), velocity=torch.zeros_like(weight))
                state["velocity"].lerp_(weight.grad, 1 - momentum)
                update = weight.grad.lerp(state["velocity"], momentum).flatten(1)
                by_shape[update.shape].append((weight, update))
        for shape, pairs in by_shape.items():
            weights, updates = zip(*pairs, strict=True)
            size = group["lr"] * _ADAM_SIZE * max(shape) ** 0.5
            for weight, update in zip(weights, orthogonalised(torch.stack(updates)), strict=True):
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(update.reshape(weight.shape), alpha=-size)


def orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the singular values of (batch, rows, columns) near to 1, and keep the vectors."""
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    x = x.bfloat16() if has_bfloat16(x.device) else x
    x, (linear, cubic, quintic) = x.mT.contiguous() if tall else x, _QUINTIC
    for _ in range(_ITERATIONS):
        gram = x @ x.mT
        factor = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        factor.diagonal(dim1=1, dim2=2).add_(linear)
        x = factor @ x
    return x.mT if tall else x
