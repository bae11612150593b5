"""Numba decorators for kernels and their helpers."""

from collections.abc import Callable
from typing import Any

import numba

from fuzzyasr.utils.kernel_cache import KernelCache


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with a cache that notices a change in any module that the function imports."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher._cache = KernelCache(function)
        return dispatcher

    return decorate


# Only compiled code can call these helpers. A wrapper for Python has to unpack every array of a
# nested tuple, and can take longer to compile than the function. So can Numba's own inlining, where
# LLVM's is quick.
_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}

inner = numba.njit(**_OPTIONS)
# It cannot allocate, and may fuse a product with a sum.
inlined = numba.njit(forceinline=True, _nrt=False, fastmath={"contract"}, **_OPTIONS)
