"""An operator's tables on a device, and `operator_tables`' functions of them for Triton kernels."""

from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl

from fuzzyasr.search.operators import operator_tables
from fuzzyasr.search.operators.curve import Curve
from fuzzyasr.search.operators.operator_tables import Fold
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.gpu.blocks_triton import INF
from fuzzyasr.utils.gpu.kernel_triton import Pointer, Value
from fuzzyasr.utils.gpu.transfer import uploaded

_PLAIN, _SOFT = tl.constexpr(operator_tables.PLAIN), tl.constexpr(operator_tables.SOFT)
_ORDINAL = tl.constexpr(operator_tables.ORDINAL)
_KIND, _SHARPNESS, _SOFTNESS, _FADE, _MEAN, _EMPTY = map(tl.constexpr, range(6))
_SHIFT, _LOWEST, _SPAN, _POINTS, _LINES = map(tl.constexpr, range(5))


class DeviceFold(NamedTuple):
    numbers: Pointer
    phi: Pointer
    inverse: Pointer

    @classmethod
    def of(cls, fold: Fold, device: torch.device) -> "DeviceFold":
        parts = np.array(fold[:6], np.float64), _flat(fold.phi), _flat(fold.inverse)
        return uploaded(cls(*map(torch.from_numpy, parts)), device)


def _flat(curve: Curve) -> Array:
    sizes = curve.shift, curve.lowest, curve.span, len(curve.xs)
    return np.concatenate([sizes, curve.lines.ravel(), curve.xs, curve.ys])


@triton.jit
def _height(curve: Pointer, x: Value) -> Value:
    span = tl.load(curve + _SPAN).to(tl.int64)
    size = tl.abs(x).to(tl.int64, bitcast=True) >> tl.load(curve + _SHIFT).to(tl.int64)
    size = tl.minimum(tl.maximum(size - tl.load(curve + _LOWEST).to(tl.int64), 0), span)
    line = curve + _LINES + 4 * size + tl.where(x < 0, 2, 0)
    y = tl.load(line) + tl.load(line + 1) * x
    lacking = y != y
    if tl.max(lacking.to(tl.int32), 0) > 0:
        points = tl.load(curve + _POINTS).to(tl.int32)
        xs = curve + _LINES + 4 * (span + 1)
        low, count = tl.full(x.shape, 0, tl.int32), points - 1
        while count > 1:
            half = count >> 1
            low += tl.where(tl.load(xs + low + half) <= x, half, 0)
            count -= half
        left, bottom = tl.load(xs + low), tl.load(xs + points + low)
        share = (x - left) / (tl.load(xs + low + 1) - left)
        between = bottom + (tl.load(xs + points + low + 1) - bottom) * tl.maximum(share, 0.0)
        y = tl.where(lacking, tl.where(x < tl.load(xs + points - 1), between, INF), y)
    return y


@triton.jit
def empty(fold: DeviceFold) -> Value:
    return tl.load(fold.numbers + _EMPTY)


@triton.jit
def phi(fold: DeviceFold, cost: Value) -> Value:
    if tl.load(fold.numbers + _KIND) != _PLAIN:
        cost = _height(fold.phi, cost)
    return cost


@triton.jit
def join(fold: DeviceFold, total: Value, term: Value) -> Value:
    kind, result = tl.load(fold.numbers + _KIND), total + term
    if kind == _ORDINAL:
        result = tl.where(tl.minimum(total, term) >= 0, result, tl.maximum(total, term))
    if kind == _SOFT:
        faded = total + tl.load(fold.numbers + _FADE)
        gap = tl.abs(faded - term) * tl.load(fold.numbers + _SHARPNESS)
        extra = tl.where(gap < 40, tl.log(1 + tl.exp(-gap)), 0.0)
        result = tl.where(empty(fold) > 0, tl.minimum(faded, term), tl.maximum(faded, term))
        result += extra * tl.load(fold.numbers + _SOFTNESS)
    return result


@triton.jit
def close(fold: DeviceFold, total: Value, count: Value) -> Value:
    kind = tl.load(fold.numbers + _KIND)
    if kind != _PLAIN:
        times = tl.full(total.shape, 1, tl.float64)
        if tl.load(fold.numbers + _MEAN) != 0:
            times = count.to(tl.float64)
            softly = total - tl.log(times) * tl.load(fold.numbers + _SOFTNESS)
            total = tl.where(kind < _SOFT, total / times, softly)
        total = times * _height(fold.inverse, total)
    return total
