"""Adapts a network to one recording's speaker and channel, in the pass that scores it.

Each batch normalisation takes a weighted mean of its statistics from training and those of the
recording. It needs no transcript, no gradient and no second pass.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn

_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d)
_share: ContextVar[float] = ContextVar("share", default=0.0)  # so that threads can share a model


def make_adaptable(network: nn.Module) -> bool:
    """Let `adapting` reach the network's batch normalisations. Returns whether it has any."""
    norms = [m for m in network.modules() if isinstance(m, _NORMS) and m.track_running_stats]
    for norm in norms:
        norm.register_forward_hook(_normalise_again)
    return bool(norms)


@contextmanager
def adapting(share: float) -> Iterator[None]:
    """Within this, the input's own statistics have the weight `share`, from 0 to 1."""
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def _normalise_again(norm: Any, inputs: tuple[Tensor, ...], output: Tensor) -> Tensor:
    if norm.training or not (share := _share.get()):
        return output
    values, others = inputs[0].detach().float(), [0, *range(2, inputs[0].ndim)]
    own_mean = values.mean(others)
    shift = own_mean - norm.running_mean
    own_variance = values.square().mean(others) - own_mean.square()
    variance = torch.lerp(norm.running_var, own_variance, share) + share * (1 - share) * shift**2
    mean = norm.running_mean + share * shift
    return nn.functional.batch_norm(inputs[0], mean, variance, norm.weight, norm.bias, eps=norm.eps)
