"""Simulates experiments, to measure the false alarms and the power of `fuzzyasr compare`.

Each experiment draws new speakers and new seeds. Half of a speaker's errors are those that every
model makes. The rest are a model's own, and come in bursts.

"Small" is 10 speakers and about 770 words at a WER of 5%, like AN4. "Large" is 26 speakers and
20,000 words at 14%. Every model makes errors of its own. On top of those, "seeds ±" is the standard
deviation of a seed's effect on all speakers, and "speakers ±" that of how well a setting suits a
speaker, both in points. In no row of false alarms is one setting better on average.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.seeds import compare_settings
from fuzzyasr.metrics.significance import sign_flip

Test = Callable[[NDArray, NDArray, NDArray], float]  # two sides' errors and the words, to p
_BURST = 1.5  # the mean number of errors in one


@dataclass(frozen=True)
class World:
    """Spreads are standard deviations of the WER, and `gain` is its fall, all in points."""

    speakers: int = 10
    words: int = 773
    wer: float = 5.0
    seed_spread: float = 0.0  # for all speakers alike, on top of each model's own errors
    speaker_spread: float = 0.0  # of how well a setting suits a speaker
    same_models: bool = False  # whether a seed has the same effect on both sides
    gain: float = 0.0

    def experiment(self, seeds: tuple[int, int], random: np.random.Generator) -> list[NDArray]:
        """Each side's errors, of shape (seeds, speakers), and then the speakers' words."""

        def factors(spread: float, *shape: int) -> NDArray:  # log-normal, with mean 1
            sigma = np.sqrt(np.log1p(spread**2))
            return random.lognormal(-(sigma**2) / 2, sigma, shape)

        half = self.wer / 2
        words = np.ceil(self.words / self.speakers * factors(0.3, self.speakers)).astype(int)
        expected = words * half / 100 * factors(0.6, self.speakers)
        common, sides = random.poisson(expected), []
        luck = [factors(self.seed_spread / half, count, 1) for count in seeds]
        if self.same_models:
            luck[1] = luck[0]
        for gain, seed in zip((0, self.gain), luck, strict=True):
            suits = factors(self.speaker_spread / half, self.speakers)
            bursts = random.poisson(expected * seed * suits * (1 - gain / half) / _BURST)
            sides.append(common + bursts + random.poisson(bursts * (_BURST - 1)))
        return [*sides, words]


def ours(baseline: NDArray, other: NDArray, words: NDArray) -> float:
    return compare_settings(baseline, other, words).p


def ours_paired(baseline: NDArray, other: NDArray, words: NDArray) -> float:
    return compare_settings(baseline, other, words, paired=True).p


def speakers_alone(baseline: NDArray, other: NDArray, _: NDArray) -> float:
    """The paired test of the first seed's two models."""
    return sign_flip((other[0] - baseline[0]).tolist())


def seeds_alone(baseline: NDArray, other: NDArray, _: NDArray) -> float:
    """Student's t-test of the seeds' WERs."""
    a, b = baseline.sum(1), other.sum(1)
    df = len(a) + len(b) - 2
    variance = (len(a) * a.var() + len(b) * b.var()) / df * (1 / len(a) + 1 / len(b))
    return float(2 * stdtr(df, -abs(a.mean() - b.mean()) / np.sqrt(variance))) if variance else 1.0


def alarms(world: World, seeds: tuple[int, int], test: Test, trials: int) -> float:
    """The percentage of experiments with p < 0.05."""
    random = np.random.default_rng(0)
    return 100 * sum(test(*world.experiment(seeds, random)) < 0.05 for _ in range(trials)) / trials


def detectable(world: World, seeds: tuple[int, int], test: Test, trials: int) -> str:
    """The gain that is found four times in five, by bisection."""
    low, high = 0.0, world.wer / 2
    for _ in range(7):
        gain = (low + high) / 2
        is_found = alarms(replace(world, gain=gain), seeds, test, trials) >= 80
        low, high = (low, gain) if is_found else (gain, high)
    return f"over {high:.1f}" if high == world.wer / 2 else f"{high:.1f}"


SMALL, LARGE = World(), World(speakers=26, words=20_000, wer=14.0)
NO_GAIN = {
    "small": SMALL,
    "small, seeds ± 0.5": replace(SMALL, seed_spread=0.5),
    "small, seeds ± 1.5": replace(SMALL, seed_spread=1.5),
    "small, seeds ± 0.5, speakers ± 2": replace(SMALL, seed_spread=0.5, speaker_spread=2),
    "large, seeds ± 0.2": replace(LARGE, seed_spread=0.2),
    "large, seeds ± 0.2, speakers ± 1": replace(LARGE, seed_spread=0.2, speaker_spread=1),
    "large, seeds ± 0.2, paired": replace(LARGE, seed_spread=0.2, same_models=True),
}
WITH_GAIN = ("small", "large, seeds ± 0.2", "large, seeds ± 0.2, speakers ± 1")
SEEDS = {"2 seeds": (2, 2), "3": (3, 3), "5": (5, 5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="experiments for each rate")
    trials, rows = parser.parse_args().trials, []
    for name, world in NO_GAIN.items():
        test: Test = ours_paired if world.same_models else ours
        cases = [(seeds, test) for seeds in SEEDS.values()]
        cases += [((1, 1), speakers_alone), ((3, 3), seeds_alone)]
        rates = [f"{alarms(world, *case, trials):.1f}" for case in cases]
        rows.append([name, *rates[:3], *(["", ""] if world.same_models else rates[3:])])
    print(markdown_table(["False alarms, %", *SEEDS, "Speakers alone", "Seeds alone"], rows))
    unequal = alarms(NO_GAIN["small, seeds ± 0.5"], (2, 5), ours, trials)
    print(f"Two seeds against five, with small, seeds ± 0.5: {unequal:.1f}\n")
    rows = [
        [name, *(detectable(NO_GAIN[name], seeds, ours, trials // 5) for seeds in SEEDS.values())]
        for name in WITH_GAIN
    ]
    print(markdown_table(["Gain found 4 times in 5", *SEEDS], rows), end="")


if __name__ == "__main__":
    main()
