"""Numba decorators for kernels' helpers, which only compiled code can call.

A wrapper for Python has to unpack every array of a nested tuple, and can take longer to compile
than the function. So can Numba's own inlining, where LLVM's is quick.
"""

import numba

_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}

inner = numba.njit(**_OPTIONS)
# It cannot allocate, and may fuse a product with a sum.
inlined = numba.njit(forceinline=True, _nrt=False, fastmath={"contract"}, **_OPTIONS)
