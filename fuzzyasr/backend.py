"""Which form of a dynamic program runs: batched torch, or Numba on the CPU."""

from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fuzzyasr.errors import require

Backend = Literal["auto", "torch", "numba"]
Array = NDArray[Any]


def uses_numba(backend: str, device: torch.device) -> bool:
    require(
        backend in ("auto", "torch", "numba"),
        f"backend must be auto, torch or numba, not {backend!r}",
    )
    return backend == "numba" or (backend == "auto" and device.type == "cpu")


def as_array(tensor: Tensor) -> Array:
    return np.ascontiguousarray(tensor.detach().cpu().numpy())


def frame_mask(lengths: Tensor, frames: int) -> Tensor:
    """(batch, frames): true at the frames that are not padding."""
    return torch.arange(frames, device=lengths.device) < lengths[:, None]
