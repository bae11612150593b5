"""Times the counter-example generator on as many points as AN4 has segments, and as wide."""

import argparse
import time

import torch

from benchmarks.timing import verdict
from fuzzyasr.models import CounterExamples


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark counter_examples", description=__doc__)
    parser.add_argument("--points", type=int, default=30_000)
    parser.add_argument("--dimensions", type=int, default=241)
    options = parser.parse_args()
    torch.manual_seed(0)
    centres = 2 * torch.randn(100, options.dimensions)
    points = centres[torch.randint(100, (options.points,))]
    began = time.perf_counter()
    generator = CounterExamples(points + torch.randn_like(points))
    first = time.perf_counter() - began
    print(f"boundary and nearest points: {first:.1f} s: {verdict(first <= 120)}")
    for outer_test in (False, True):
        began = time.perf_counter()
        generator(10.0, 0.01, outer_test)
        print(f"a new dist and curv, {outer_test=}: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
