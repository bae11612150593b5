"""Which form of a dynamic program runs: Numba on the CPU, Triton on CUDA, or plain torch.

The costs of segments have no kernel, and Triton shares the `torch` form. Lattice-free MMI's sums
over segments have no `torch` form.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, TypeVar, get_args

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fuzzyasr.utils.cpu import one_thread
from fuzzyasr.utils.errors import require

Backend = Literal["auto", "torch", "numba", "triton"]
Array = NDArray[Any]
T = TypeVar("T")


_AUTOMATIC = {"cpu": "numba", "cuda": "triton"}


def form_of(backend: str, device: torch.device) -> str:
    """The back end, with "auto" settled by the device."""
    require(
        backend in get_args(Backend),
        f"backend must be auto, torch, numba or triton, not {backend!r}",
    )
    return _AUTOMATIC.get(device.type, "torch") if backend == "auto" else backend


def uses_numba(backend: str, device: torch.device) -> bool:
    return form_of(backend, device) == "numba"


def require_device(device: torch.device | str) -> None:
    require(
        torch.device(device).type != "cuda" or torch.cuda.is_available(),
        f"device {device}: torch finds no CUDA device",
    )


def has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def as_array(tensor: Tensor) -> Array:
    return np.ascontiguousarray(tensor.detach().cpu().numpy())


def as_arrays(tensors: Any) -> Any:
    """A named tuple of tensors as the same tuple of arrays, which Numba can take."""
    return type(tensors)(*map(as_array, tensors))


def frame_mask(lengths: Tensor, frames: int) -> Tensor:
    """(batch, frames): true at the frames that are not padding."""
    return torch.arange(frames, device=lengths.device) < lengths[:, None]


def in_parallel(work: Callable[[int], T], count: int) -> list[T]:
    """`work(0)` to `work(count - 1)` on torch's number of threads, for kernels that free the GIL.

    Unlike `numba.prange`, this balances utterances of unequal length and takes nested tuples.
    """
    threads = min(torch.get_num_threads(), count)
    if threads <= 1:
        return [work(index) for index in range(count)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, range(count)))


def in_parallel_with_torch(work: Callable[[int], T], count: int) -> list[T]:
    """The same for work that calls torch, where each thread would start as many threads again."""
    threads = torch.get_num_threads()
    if min(threads, count) <= 1:
        return [work(index) for index in range(count)]
    # Leaving `one_thread` restores the number that threads which start later will get.
    with one_thread(), ThreadPoolExecutor(threads, initializer=_alone) as pool:
        return list(pool.map(work, range(count)))


def _alone() -> None:
    torch.get_num_threads()  # a thread's first call of torch would undo the setting
    torch.set_num_threads(1)
