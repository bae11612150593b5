"""Times rivals by turns, so that a slow spell of the machine falls on all of them."""

import time
from collections.abc import Callable, Mapping
from functools import partial

import torch

Prepare = Callable[[], Callable[[], object]]  # untimed set-up, which returns the call to time


def best_seconds(
    rivals: Mapping[str, Prepare], rounds: int = 5, seconds: float = 0.3
) -> dict[str, float]:
    """Each rival's quickest warm call. In each round it runs for `seconds`, or once."""
    for prepare in rivals.values():
        prepare()()
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, prepare in rivals.items():
            until, calls = time.perf_counter() + seconds, 0
            while calls == 0 or time.perf_counter() < until:
                calls += 1
                call, began = prepare(), time.perf_counter()
                call()
                best[name] = min(best[name], time.perf_counter() - began)
    return best


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def matrix_gflops(size: int = 1024) -> float:
    """Of float32 matrix products on one core."""
    torch.set_num_threads(1)
    left, right, out = torch.randn(3, size, size)
    seconds = best_seconds({"product": lambda: partial(torch.mm, left, right, out=out)})
    return 2 * size**3 / seconds["product"] / 1e9
