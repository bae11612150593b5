"""A Triton kernel and its launch.

One program handles one utterance, and loops over its frames and over blocks of `BLOCK` items. All
kernels keep one rule, which the tests check: between two barriers, an address that is written is
touched in no other way. Only atomics of one kind, or stores of one value, may meet there.

A program has 256 threads, and a batch takes a fixed number of launches. Only the search, and the
segment sums under an operator, copy their results to the host. So a step of the `chain` stage never
waits for the device, and one of the `generator` stage does. A kernel reports a full buffer, and the
batch runs again with four times the space.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeAlias

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

Pointer: TypeAlias = tl.tensor
Value: TypeAlias = tl.tensor  # a number, or a block of them


def tensors_in(arguments: Any) -> Iterator[Tensor]:
    for argument in arguments:
        if isinstance(argument, Tensor):
            yield argument
        elif isinstance(argument, tuple):
            yield from tensors_in(argument)


class Kernel:
    """Its last parameter is `BLOCK`. Real numbers come in tensors, as Triton would round them.

    Another batch causes no other compilation, since neither a size nor a pointer's alignment is
    compiled in. Triton does compile in the alignment of a tuple's members, so keep that the same.
    """

    block = 256  # items, one for each thread
    observers: ClassVar[list[Callable[["Kernel", tuple[Any, ...]], None]]] = []

    def __init__(self, function: Callable[..., None]) -> None:
        self.module, self.name = function.__module__, function.__name__
        self.jitted = triton.jit(function, **self.unspecialised(function))

    @staticmethod
    def unspecialised(function: Callable[..., None]) -> dict[str, Any]:
        kinds = function.__annotations__
        return {
            "do_not_specialize": [name for name in kinds if kinds[name] is int],
            "do_not_specialize_on_alignment": [name for name in kinds if kinds[name] is Pointer],
        }

    def __call__(self, grid: tuple[int, ...], *arguments: Any) -> None:
        tensors = list(tensors_in(arguments))
        assert all(t.is_contiguous() and t.device == tensors[0].device for t in tensors)
        for observe in self.observers:
            observe(self, arguments)
        # The interpreter computes masked lanes too, and NumPy would warn of their NaNs.
        with torch.cuda.device_of(tensors[0]), np.errstate(all="ignore"):
            self.jitted[grid](*arguments, BLOCK=self.block, **self.options())

    @classmethod
    def options(cls) -> dict[str, int]:
        """Left to itself, the assembler spills registers so that more programs fit at once."""
        return {"num_warps": max(cls.block // 32, 1), "maxnreg": 128}

    @classmethod
    @contextmanager
    def observed(cls, observe: Callable[["Kernel", tuple[Any, ...]], None]) -> Iterator[None]:
        """Have `observe` called before each launch, with the kernel and its arguments."""
        cls.observers.append(observe)
        try:
            yield
        finally:
            cls.observers.remove(observe)
