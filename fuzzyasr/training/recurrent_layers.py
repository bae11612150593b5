"""Keeps recurrent layers trainable under cuDNN."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.utils.gpu.transfer import map_leaves


@contextmanager
def safe_for_cudnn(network: nn.Module) -> Iterator[None]:
    """Within this, each GRU, LSTM and plain RNN of the network avoids two of cuDNN's habits.

    Under bfloat16 autocast it would compute in float16, whose gradients underflow with no loss
    scaling. And in evaluation mode, as when an operator learns with the network, it has no
    gradient.
    """
    layers = [module for module in network.modules() if isinstance(module, nn.RNNBase)]
    for layer in layers:
        vars(layer)["forward"] = partial(_forward, layer)
    try:
        yield
    finally:
        for layer in layers:
            del vars(layer)["forward"]


def _forward(layer: nn.RNNBase, *arguments: Any, **keywords: Any) -> Any:
    weight, before = layer.weight_ih_l0, (layer.training, layer.dropout)
    assert isinstance(weight, Tensor)
    if torch.is_grad_enabled() and not layer.training:
        layer.training, layer.dropout = True, 0.0
    try:
        if not _in_bfloat16(kind := weight.device.type):
            return type(layer).forward(layer, *arguments, **keywords)

        def widened(tensor: Tensor) -> Tensor:
            return tensor.to(weight.dtype) if tensor.is_floating_point() else tensor

        keywords = {name: map_leaves(widened, value) for name, value in keywords.items()}
        with torch.autocast(kind, enabled=False):
            return type(layer).forward(layer, *map_leaves(widened, arguments), **keywords)
    finally:
        layer.training, layer.dropout = before


def _in_bfloat16(device_type: str) -> bool:
    return (
        torch.amp.is_autocast_available(device_type)
        and torch.is_autocast_enabled(device_type)
        and torch.get_autocast_dtype(device_type) == torch.bfloat16
    )
