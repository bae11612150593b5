"""Tunes a decoder on transcribed posteriors: its weights, and then its pruning.

Nothing is timed, so the result is the same on any machine.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fuzzyasr.data.spelling import plain_words
from fuzzyasr.search.engine import Engine
from fuzzyasr.search.lattices.arcs import edit_distance
from fuzzyasr.search.space import Pruning, Trace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.spellings import folded

Decode = Callable[[Engine], list[Trace]]

_ROUNDS, _POINTS_A_WEIGHT, _BEST_SHARE = 6, 7, 0.3
_LIMITS = ("phone_beam", "beam", "word_beam", "max_active")
_PHONE_BEAMS = (8.0, 10.0, 12.0, 16.0)
_WIDER, _NARROWER = 1.5, 0.8
# For each error of a wide search: the errors that pruning may add, and the words it may change.
# Without the second limit, a lucky point on a small set would pass for a safe one.
_ADDED, _CHANGED = 0.005, 0.06


def tuned(engine: Engine, decode: Decode, transcripts: Sequence[str], loss: float) -> Engine:
    """`loss` is how many points of WER the pruning may give up."""

    def texts(trial: Engine) -> list[str]:
        return [trial.text(trace) for trace in decode(trial)]

    differences = _counter()
    if engine.pruning.phone_beam == math.inf:
        engine = _with_phone_beam(engine, texts, differences, transcripts)
    engine = _best_weights(engine, lambda trial: differences(transcripts, texts(trial)))
    wide = engine.changed(pruning=_scaled(engine, _LIMITS, _WIDER))
    best, point = texts(wide), sum(len(text.split()) for text in transcripts) / 100
    errors = differences(transcripts, best)

    def measure(trial: Engine) -> tuple[float, int]:
        traces = decode(trial)
        found = list(map(trial.text, traces))
        changed = differences(best, found)
        accurate = changed <= _CHANGED * errors + 3 * loss * point
        accurate &= differences(transcripts, found) <= (1 + _ADDED) * errors + loss * point
        return changed if accurate else math.inf, sum(trace.scored for trace in traces)

    return _cheapest_pruning(wide, measure)


def _with_phone_beam(
    engine: Engine,
    texts: Callable[[Engine], list[str]],
    differences: Callable[[Sequence[str], Sequence[str]], int],
    transcripts: Sequence[str],
) -> Engine:
    """Peaky posteriors rule out most labels in a frame, which makes every trial far quicker."""
    best = texts(engine)
    for beam in _PHONE_BEAMS:
        trial = engine.changed(pruning=replace(engine.pruning, phone_beam=beam))
        if differences(best, texts(trial)) <= _CHANGED * differences(transcripts, best):
            return trial
    return engine


def _counter() -> Callable[[Sequence[str], Sequence[str]], int]:
    """Counts word errors, without case and punctuation. Most pairs come up again and again."""
    ids: dict[str, int] = {}

    @cache
    def numbers(token: str) -> list[int]:
        return [ids.setdefault(folded(word), len(ids)) for word in plain_words(token)]

    @cache
    def errors(*texts: str) -> int:
        pair = ([n for token in text.split() for n in numbers(token)] for text in texts)
        return edit_distance(*(np.array(words, int) for words in pair))

    return lambda references, hypotheses: sum(map(errors, references, hypotheses))


def cross_entropy_search(errors: Callable[[Array], int], mean: Array, spread: Array) -> Array:
    """A point with few errors. It lies in the middle of a valley, and not on a lucky spot."""
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        steps = random.standard_normal((_POINTS_A_WEIGHT * len(mean) // 2, len(mean)))
        points = mean + spread * np.concatenate([steps, -steps])
        counts = np.array([errors(point) for point in points])
        best = points[counts <= np.quantile(counts, _BEST_SHARE)]
        mean, spread = best.mean(0), 0.4 * spread + 0.6 * np.square(best - mean).mean(0) ** 0.5
    return mean


def _best_weights(engine: Engine, errors: Callable[[Engine], int]) -> Engine:
    own, start = engine.tunable(), engine.weights
    unit = max(start.lm_weight, 0.1)

    def at(point: Array) -> Engine:
        log_weight, penalty, *others = (round(float(value), 3) for value in point)
        weights = replace(start, lm_weight=round(math.exp(log_weight), 3), word_penalty=penalty)
        return engine.changed(weights=weights, **dict(zip(own, others, strict=True)))

    mean = np.array([math.log(unit), start.word_penalty, *(getattr(engine, key) for key in own)])
    spread = np.array([0.7, max(2.0, unit), *own.values()])
    best = cross_entropy_search(lambda point: errors(at(point)), mean, spread)
    return min(engine, at(best), key=errors)


def _scaled(engine: Engine, limits: Sequence[str], factor: float) -> Pruning:
    """A limit that is switched off stays so as it widens, and narrows from the beam's value."""
    pruning, values = engine.pruning, dict[str, Any]()
    for name in limits:
        value = getattr(pruning, name)
        if factor < 1:
            value = value if value < math.inf else min(pruning.beam, 200.0)
        values[name] = (
            max(1, int(value * factor)) if name == "max_active" else round(value * factor, 2)
        )
    return replace(pruning, **values)


def _cheapest_pruning(engine: Engine, measure: Callable[[Engine], tuple[float, int]]) -> Engine:
    """Takes the step that saves the most work for each word that it changes, while there is one.

    `measure` gives the words changed, or infinity if that is too many, and the work.
    """
    (changed, work), limits = measure(engine), list(_LIMITS)
    while True:
        trials = {k: engine.changed(pruning=_scaled(engine, [k], _NARROWER)) for k in limits}
        results = {k: measure(t) for k, t in trials.items() if getattr(t.pruning, k) >= 2}
        if not (limits := [k for k in results if results[k][0] < math.inf]):
            return engine
        gains = [(work - results[k][1]) / (1 + max(results[k][0] - changed, 0)) for k in limits]
        best = limits[int(np.argmax(gains))]
        engine, (changed, work) = trials[best], results[best]
