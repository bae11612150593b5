"""Fits an aligner's timing to boundaries that people have placed."""

import logging
from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.boundaries.kinds import values_of
from fuzzyasr.alignment.boundaries.labelled import Example
from fuzzyasr.alignment.boundaries.learning import learn_classifier
from fuzzyasr.alignment.boundaries.memberships import memberships
from fuzzyasr.metrics.timing_scores import NINETY_PERCENT
from fuzzyasr.models.timing import ANY, SPREAD_UNIT, Terms, Timing
from fuzzyasr.recognition.system import System
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

log = logging.getLogger(__name__)

FEWEST_PHONES = 50
FOLDS = 3

_DEGREES, _WEIGHTS = (2.0, 3.0, 4.0, 6.0, 9.0, 14.0), (0.0, 0.5, 1.0, 1.5, 2.0)
_PRIOR_ENDS = 10  # a kind's term is shrunk as if this many more of its boundaries had said 0
_UNMOVED = 0.002  # seconds; people rarely come so close to a model unless they start from it
_RESOLUTION = 0.003  # seconds; errors below it are all alike to a spread


class Errors(NamedTuple):
    """For each labelled end of a phone. Times are in seconds."""

    late: Array  # by how much people's boundary is later than the model's
    deviation: Array  # of the memberships
    kind: Array
    fold: Array

    def offsets(self, chosen: Array | slice = slice(None)) -> Terms:
        return _terms(self.late[chosen], self.kind[chosen])

    def remaining(self) -> Array:
        """What is left of each error after the offsets of the other folds."""
        remaining = self.late.copy()
        for fold in np.unique(self.fold):
            inside = self.fold == fold
            remaining[inside] -= values_of(self.offsets(~inside), self.kind[inside].tolist())
        return abs(remaining)


def fit_timing(
    system: System, timing: Timing, examples: Iterable[Example], learn: bool = True
) -> tuple[Timing, dict[str, float]]:
    """Choose n and the classifier's weight, then the offsets, and calibrate the spreads.

    With `learn`, a classifier learns from the labels too. It is kept if it gains on folds of the
    speech that it has not learnt from, and the spreads are calibrated on such folds. Beside
    the timing, it returns the mean error before, and that after on such folds. The offsets and
    scales start from those of `timing`, which stays as it is if fitting gains nothing.
    """
    examples = list(examples)
    phones = sum(len(example.time) for example in examples) // 2
    require(
        phones >= FEWEST_PHONES,
        f"only {phones} labelled phone(s) match the model's, and fitting needs {FEWEST_PHONES}; "
        "label more speech, in the phones of the model's lexicon",
    )
    present = np.concatenate([abs(_present_errors(system, timing, e)) for e in examples])
    if (unmoved := np.mean(present < _UNMOVED)) > 0.5:
        log.warning(
            "%.0f%% of the boundaries lie where the model puts them; if they have not been "
            "checked, the spreads will come out too small",
            100 * unmoved,
        )
    fitted, errors = _best_settings(system, replace(timing, classifier=None), examples)
    if learn and len(examples) >= FOLDS:
        fitted, errors = _with_classifier(system, fitted, examples, errors)
    before, after = 1000 * float(present.mean()), 1000 * float(errors.remaining().mean())
    if after < before:
        timing = calibrated(fitted, errors)
    else:
        log.warning("fitting would raise the error to %.1f ms, so nothing is changed", after)
    return timing, {
        "phones": phones,
        "error_before_ms": before,
        "error_after_ms": min(before, after),
    }


def _present_errors(system: System, timing: Timing, example: Example) -> Array:
    return example.stretch.boundaries(system, timing)[0][example.boundary] - example.time


def _best_settings(
    system: System, timing: Timing, examples: Sequence[Example]
) -> tuple[Timing, Errors]:
    unweighted = replace(timing, boundary_weight=1.0)
    log_odds = [example.stretch.log_weights(system, unweighted) for example in examples]
    trials, folds = [], _folds(examples)
    for n in _DEGREES:
        tables = [example.stretch.tables(system, replace(timing, n=n)) for example in examples]
        for weight in _WEIGHTS if system.segments.boundary else (timing.boundary_weight,):
            errors = errors_of(
                examples, folds, tables, [weight * x for x in log_odds], timing.offsets
            )
            trials.append((replace(timing, n=n, boundary_weight=weight), errors))
    return min(trials, key=lambda trial: trial[1].remaining().mean())


def _with_classifier(
    system: System, timing: Timing, examples: Sequence[Example], errors: Errors
) -> tuple[Timing, Errors]:
    tables = [example.stretch.tables(system, timing) for example in examples]
    shares = [memberships(table, np.zeros((len(table) + 1, table.shape[1]))) for table in tables]
    folds = _folds(examples)

    def learnt_without(fold: int | None) -> Timing:
        chosen = [place for place in range(len(examples)) if folds[place] != fold]
        data = [examples[place] for place in chosen], [shares[place] for place in chosen]
        classifier = learn_classifier(system.segments.boundary, timing.boundary_weight, *data)
        return replace(timing, classifier=classifier)

    timings = [learnt_without(fold) for fold in range(FOLDS)]
    pairs = zip(examples, folds, strict=True)
    log_weights = [example.stretch.log_weights(system, timings[fold]) for example, fold in pairs]
    learnt = errors_of(examples, folds, tables, log_weights, timing.offsets)
    gains = learnt.remaining().mean() < errors.remaining().mean()
    return (learnt_without(None), learnt) if gains else (timing, errors)


def _folds(items: Sized) -> list[int]:
    """In the order of the files, so that a speaker is mostly in one."""
    return [place * FOLDS // len(items) for place in range(len(items))]


def errors_of(
    examples: Sequence[Example],
    folds: Sequence[int],
    tables: Sequence[Array],
    log_weights: Sequence[Array],
    offsets: Terms,
) -> Errors:
    """`folds` has one for each example. If they are all the same, the ends are cut into folds."""
    rows = []
    for (stretch, boundary, time), fold, *weights in zip(
        examples, folds, tables, log_weights, strict=True
    ):
        means, deviations = stretch.means(*weights)
        means = means + values_of(offsets, stretch.kinds)
        kinds, in_fold = np.array(stretch.kinds)[boundary], np.full(len(boundary), fold)
        rows.append((time - means[boundary], deviations[boundary], kinds, in_fold))
    errors = Errors(*map(np.concatenate, zip(*rows, strict=True)))
    return errors if len({*folds}) > 1 else errors._replace(fold=np.array(_folds(errors.late)))


def _terms(values: Array, kinds: Array) -> dict[str, float]:
    """The median of all, and each kind's median beyond that, shrunk where the kind is rare."""
    terms = {ANY: float(np.median(values))}
    for kind in np.unique(kinds).tolist():
        beyond = values[kinds == kind] - terms[ANY]
        terms[kind] = float(np.median(beyond) * len(beyond) / (len(beyond) + _PRIOR_ENDS))
    return terms


def calibrated(timing: Timing, errors: Errors) -> Timing:
    """With offsets, and with spreads whose intervals hold 90% of the errors that those leave.

    The spreads follow a line through the logs of errors and deviations, raised for each kind.
    """
    remaining, log_deviation = errors.remaining(), np.log(errors.deviation / SPREAD_UNIT)
    log_error = np.log(np.hypot(remaining, _RESOLUTION) / SPREAD_UNIT)
    slope = np.cov(log_deviation, log_error)[0, 1] / max(log_deviation.var(ddof=1), 1e-9)
    has_prior = len(timing.spread_scales) > 1  # from an earlier fit, whose power its scales need
    power = timing.spread_power if has_prior else float(np.clip(slope, 0.3, 1.0))
    kinds = errors.kind.tolist()
    unexplained = log_error - power * log_deviation - values_of(timing.spread_scales, kinds)
    scales = _sum(timing.spread_scales, _terms(unexplained, errors.kind))
    timing = replace(timing, offsets=_sum(timing.offsets, errors.offsets()), spread_power=power)
    spreads = timing.spreads(errors.deviation, values_of(scales, kinds))
    needed = np.quantile(remaining / spreads, 0.9) / NINETY_PERCENT
    return replace(timing, spread_scales=_sum(scales, {ANY: float(np.log(max(needed, 0.1)))}))


def _sum(first: Terms, second: Terms) -> Terms:
    return {kind: first.get(kind, 0.0) + second.get(kind, 0.0) for kind in (*first, *second)}
