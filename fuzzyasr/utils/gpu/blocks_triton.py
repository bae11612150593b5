"""Steps on a block of lanes that several kernels take."""

import triton
import triton.language as tl

from fuzzyasr.utils.gpu.kernel_triton import Pointer, Value

INF = tl.constexpr(float("inf"))


@triton.jit
def real(number: tl.constexpr) -> Value:
    """A float64, since a plain number in a kernel is a float32."""
    return tl.full((), number, tl.float64)


@triton.jit
def appended(kept: Value, count: Value) -> tuple[Value, Value]:
    """Where each kept lane goes at the end of a list of `count`, and the new count."""
    ones = kept.to(tl.int32)
    return count + tl.cumsum(ones, 0) - 1, count + tl.sum(ones, 0)


@triton.jit
def spread(
    values: Pointer,
    sums: Pointer,
    source: Pointer,
    target: Pointer,
    probability: Pointer,
    arcs: Value,
    BLOCK: tl.constexpr,
) -> None:
    """Along each arc, add its source's value times its probability to its target's sum."""
    for start in range(0, arcs, BLOCK):
        arc = start + tl.arange(0, BLOCK)
        live = arc < arcs
        value = tl.load(values + tl.load(source + arc, live, 0), live, 0.0)
        value *= tl.load(probability + arc, live, 0.0)
        # Atomic, since several arcs have one target. Their order changes only the rounding.
        tl.atomic_add(sums + tl.load(target + arc, live, 0), value, value != 0, sem="relaxed")
