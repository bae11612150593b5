"""A test between two settings that were each trained with several seeds.

Seeds and speakers are crossed random effects: every model decodes every speaker. The variance of
a difference in mean WER is therefore that over seeds, plus that over speakers, less the part that
both of those contain, which is the noise of one model on one speaker.
benchmarks/false_alarms.py measures how well the test is calibrated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.significance import Comparison, compare


class _Variance(NamedTuple):
    """Of the mean over seeds."""

    over_seeds: float
    noise: float  # the part of `over_seeds` that shrinks with more speakers


def compare_settings(
    baseline: NDArray, other: NDArray, words: NDArray, paired: bool = False
) -> Comparison:
    """Test whether the mean WERs would differ with new seeds and new speakers.

    Args:
        baseline: Numbers of errors, of shape (seeds, speakers), with at least two of each.
        other: The same for the other setting, whose number of seeds may differ.
        words: The number of reference words of each speaker.
        paired: Whether the same row of both comes from one trained model.
    """
    sides = [other - baseline] if paired else [baseline, other]
    variances = [_variance(errors, words) for errors in sides]
    over_seeds, noise = np.sum(variances, axis=0)
    changes = other.mean(0) - baseline.mean(0)
    over_speakers = float(_jackknife(changes, words))
    interaction = max(over_speakers - noise, 0.0)  # the setting suits some speakers more
    variance = over_seeds + interaction
    if variance < 1e-18:  # no spread to scale a t statistic by
        return compare_models(baseline, other, words)

    # Satterthwaite's degrees of freedom. Those of the seeds come from their numbers alone, since
    # two or three seeds cannot tell which side varies more.
    seeds, speaker_df = np.array([len(errors) for errors in sides]), len(words) - 1
    seed_df = np.sum(1 / seeds) ** 2 / np.sum(1 / (seeds**2 * (seeds - 1)))
    doubt = interaction**2 / speaker_df
    if seed_df == 1 and interaction:  # two pairs: the line above would give too many false alarms
        doubt = (over_speakers**2 + noise**2) / speaker_df
    df = max(variance**2 / (over_seeds**2 / seed_df + doubt), 1.0)

    difference, error = float(100 * changes.sum() / words.sum()), float(np.sqrt(variance))
    margin = float(stdtrit(df, 0.975)) * error
    p = float(2 * stdtr(df, -abs(difference) / error))
    return Comparison(difference, [difference - margin, difference + margin], p)


def compare_models(baseline: NDArray, other: NDArray, words: NDArray) -> Comparison:
    """The exact paired test of the mean WERs of these very models, which ignores their seeds."""
    models = len(baseline) * len(other)  # scaling by it keeps the means whole numbers
    totals = baseline.sum(0) * len(other), other.sum(0) * len(baseline)
    return compare(*(as_counts(errors, words * models) for errors in totals))


def as_counts(errors: NDArray, words: NDArray) -> list[Counts]:
    """For the tests that read only the errors and the words."""
    pairs = zip(words.tolist(), errors.tolist(), strict=True)
    return [Counts(correct=said, insertions=wrong) for said, wrong in pairs]


def _variance(errors: NDArray, words: NDArray) -> _Variance:
    seeds, deviations = len(errors), errors - errors.mean(0)
    squares = (100 * deviations.sum(1) / max(words.sum(), 1)) ** 2, _jackknife(deviations, words)
    return _Variance(*(float(square.sum()) / (seeds * (seeds - 1)) for square in squares))


def _jackknife(errors: NDArray, words: NDArray) -> NDArray:
    """The variance of each row's WER, from leaving out one speaker at a time."""
    rates = 100 * (errors.sum(-1, keepdims=True) - errors) / (words.sum() - words).clip(1)
    return (len(words) - 1) * rates.var(-1)
