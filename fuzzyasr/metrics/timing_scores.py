"""How far an alignment's boundaries lie from a reference's. Errors are in ms, shares in percent."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyasr.data.io.times import Level, Timed, Times
from fuzzyasr.data.phone_sets import CLASSES, is_arpabet, phone_class
from fuzzyasr.metrics.boundaries import area_under_curve, matches
from fuzzyasr.metrics.significance import holm, sampled_sign_flip
from fuzzyasr.metrics.timing import bare_words, folded, matched

TOLERANCES_MS = (10, 20, 50)
WRONG_MS = 20  # the tolerance of F1, and the error that a spread should warn of
NINETY_PERCENT = 1.645  # standard deviations to each side
_RESAMPLES = 2000
_STRETCH_SECONDS = 10
_TICKS_PER_MS = 10  # boundaries are told apart to this precision

# What is resampled, from a recording's name and a label of its reference.
GROUPINGS: dict[str, Callable[[str, Timed], str]] = {
    "file": lambda name, _: name,
    "speaker": lambda name, label: f"{name.rpartition('/')[0]}/{label.speaker}",
    "stretch": lambda name, label: f"{name}/{label.start // _STRETCH_SECONDS}",
}


class Errors(NamedTuple):
    """Of one hypothesis, with a row for each label of the reference."""

    signed: NDArray[Any]  # (labels, 2): hypothesis minus reference; NaN where unmatched
    spreads: NDArray[Any]  # (labels, 2): NaN where there is none
    groups: NDArray[Any]  # (labels,): the number of the label's file, speaker or stretch
    classes: NDArray[Any]  # (labels,)
    hits: int  # pairs of boundaries within `WRONG_MS`, whatever their labels
    boundaries: int  # of the reference and the hypothesis together

    @property
    def is_matched(self) -> NDArray[np.bool]:
        return ~np.isnan(self.signed[:, 0])


def timing_scores(
    reference: Mapping[str, Times],
    hypotheses: Mapping[str, Mapping[str, Times]],
    level: Level,
    by: str = "file",
) -> dict[str, dict[str, Any]]:
    """The scores of each hypothesis that has this level, and its test against the first such.

    Args:
        reference: Each recording by its name. Folders in the name stand for speakers.
        hypotheses: By name, with the same names for recordings. A missing one matches nothing.
        level: "phones" or "words".
        by: One of `GROUPINGS`.
    """
    errors = {
        name: errors_of(reference, hypothesis, level, by)
        for name, hypothesis in hypotheses.items()
        if any(getattr(times, level) for times in hypothesis.values())
    }
    scores = {name: _scores(e, level) for name, e in errors.items() if len(e.signed)}
    if not scores:
        return {}
    baseline, *others = scores
    tests = {name: test for name in others if (test := _paired(errors[baseline], errors[name]))}
    for name, p in zip(tests, holm([test["p"] for test in tests.values()]), strict=True):
        scores[name]["paired"] = {"against": baseline, **tests[name], "p": p}
    return scores


def errors_of(
    reference: Mapping[str, Times], hypothesis: Mapping[str, Times], level: Level, by: str = "file"
) -> Errors:
    """A recording whose reference lacks this level is passed over."""
    rows, groups, classes, hits, boundaries = [np.empty((0, 4))], [], [], 0, 0
    for name, times in reference.items():
        if not (true := _prepared(times, level)):
            continue
        placed = _prepared(hypothesis[name], level) if name in hypothesis else []
        rows.append(row := np.full((len(true), 4), np.nan))
        for i, j in _pairs(true, placed):
            row[i] = np.subtract(placed[j][1:5], (true[i].start, true[i].end, 0, 0))
        groups += [GROUPINGS[by](name, label) for label in true]
        arpabet = is_arpabet(phone.label for phone in times.phones)
        classes += [phone_class(label.label, arpabet) for label in true]
        detected, targets = _boundaries(placed), _boundaries(true)
        hits += matches(detected, targets, WRONG_MS * _TICKS_PER_MS)
        boundaries += len(detected) + len(targets)
    # Rounded, so that an error of exactly 20 ms is within 20 ms.
    signed, spreads = np.hsplit((1000 * np.vstack(rows)).round(6), 2)
    numbers = np.unique(groups, return_inverse=True)[1]
    return Errors(signed, spreads, numbers, np.array(classes), hits, boundaries)


def _places_by_speaker(labels: Sequence[Timed]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        places.setdefault(label.speaker, []).append(place)
    return places


def _prepared(times: Times, level: Level) -> list[Timed]:
    labels, prepare = getattr(times, level), folded if level == "phones" else bare_words
    turns = ([labels[n] for n in places] for places in _places_by_speaker(labels).values())
    return sorted((label for turn in turns for label in prepare(turn)), key=lambda x: x.start)


def _pairs(true: Sequence[Timed], placed: Sequence[Timed]) -> Iterator[tuple[int, int]]:
    """Speakers may overlap, so each is matched alone where both sides name the same ones."""
    left, right = _places_by_speaker(true), _places_by_speaker(placed)
    if left.keys() != right.keys():
        left, right = {"": [*range(len(true))]}, {"": [*range(len(placed))]}
    for speaker, here in left.items():
        there = right[speaker]
        pairs = matched([true[i] for i in here], [placed[j] for j in there])
        yield from ((here[i], there[j]) for i, j in pairs)


def _boundaries(labels: Sequence[Timed]) -> list[int]:
    """Where one label ends as the next starts, that is one boundary."""
    return sorted({round(1000 * _TICKS_PER_MS * t) for x in labels for t in (x.start, x.end)})


def _scores(errors: Errors, level: Level) -> dict[str, Any]:
    kept = errors.is_matched
    sizes, spreads = np.abs(errors.signed[kept]).ravel(), errors.spreads[kept].ravel()
    scores: dict[str, Any] = {
        "labels": len(kept),
        "matched": 100 * float(kept.mean()),
        "f1": 200 * errors.hits / errors.boundaries,
    }
    if not kept.any():
        return scores
    mean_interval, median_interval = _intervals(sizes, errors.groups[kept].repeat(2))
    scores |= {
        "groups": len(set(errors.groups[kept])),
        "mean_ms": float(sizes.mean()),
        "mean_interval": mean_interval,
        "median_ms": float(np.median(sizes)),
        "median_interval": median_interval,
        "within_ms": {str(ms): 100 * float(np.mean(sizes <= ms)) for ms in TOLERANCES_MS},
    }
    if (known := ~np.isnan(spreads)).any():
        scores["spreads"] = _spread_scores(sizes[known], spreads[known])
    if level == "phones":
        names = [name for name in (*CLASSES, "other") if name in errors.classes]
        scores["classes"] = {n: _class_scores(errors.signed[errors.classes == n]) for n in names}
    return scores


def _spread_scores(sizes: NDArray[Any], spreads: NDArray[Any]) -> dict[str, Any]:
    wrong = sizes > WRONG_MS
    has_both = wrong.any() and not wrong.all()
    return {
        "boundaries": len(sizes),
        "inside_90": 100 * float(np.mean(sizes <= NINETY_PERCENT * spreads)),
        "auc": area_under_curve(spreads[wrong], spreads[~wrong]) if has_both else None,
    }


def _class_scores(signed: NDArray[Any]) -> dict[str, Any]:
    if np.isnan(signed).all():
        return {"labels": len(signed), "matched": 0.0}
    start_bias, end_bias = np.nanmean(signed, axis=0).tolist()
    return {
        "labels": len(signed),
        "matched": 100 * float(np.mean(~np.isnan(signed[:, 0]))),
        "mean_ms": float(np.nanmean(np.abs(signed))),
        "start_bias_ms": start_bias,
        "end_bias_ms": end_bias,
    }


def _paired(baseline: Errors, other: Errors) -> dict[str, Any] | None:
    """On the labels that both matched. Below 0, the other is the better."""
    both = baseline.is_matched & other.is_matched
    if not both.any():
        return None
    changes = (np.abs(other.signed[both]) - np.abs(baseline.signed[both])).mean(axis=1)
    groups = baseline.groups[both]
    return {
        "labels": len(changes),
        "difference_ms": float(changes.mean()),
        "interval": _intervals(changes, groups)[0],
        "p": sampled_sign_flip(np.bincount(groups, changes).round(6).tolist()),
    }


def _intervals(values: NDArray[Any], groups: NDArray[Any]) -> list[list[float] | None]:
    """The 95% bootstrap intervals of the mean and the median. One group alone gives none."""
    order = values.argsort()
    values, groups = values[order], np.unique(groups, return_inverse=True)[1][order]
    if (count := groups.max() + 1) == 1:
        return [None, None]
    random, draws = np.random.default_rng(0), []
    for _ in range(_RESAMPLES):
        weights = np.bincount(random.integers(count, size=count), minlength=count)[groups]
        ranks = weights.cumsum()
        middle = ranks.searchsorted([(ranks[-1] + 1) // 2, ranks[-1] // 2 + 1])
        draws.append((weights @ values / ranks[-1], values[middle].mean()))
    return np.percentile(draws, [2.5, 97.5], axis=0).T.tolist()
