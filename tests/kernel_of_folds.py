"""A kernel for the tests alone, which takes each column of three costs through an operator."""

import triton.language as tl

from fuzzyasr.search.operators.operators_triton import close, empty, join, phi


def fold_rows(fold, costs, results, BLOCK: tl.constexpr):
    lane = tl.arange(0, BLOCK)
    total = tl.full((BLOCK,), 0, tl.float64) + empty(fold)
    for row in range(3):
        total = join(fold, total, phi(fold, tl.load(costs + row * BLOCK + lane)))
    tl.store(results + lane, close(fold, total, lane * 0 + 3))
