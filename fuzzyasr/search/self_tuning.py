"""Tunes a decoder on transcribed posteriors: its weights, and then its pruning.

Nothing is timed, so the result is the same on any machine.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fuzzyasr.data.spelling import text_words
from fuzzyasr.search.engine import Engine
from fuzzyasr.search.lattices.arcs import edit_distance
from fuzzyasr.search.space import Trace
from fuzzyasr.search.tuner.cross_entropy import CrossEntropyMethod
from fuzzyasr.search.tuner.space import Around, Point, Space
from fuzzyasr.search.tuner.tightening import Limits, MostSaving, Trial
from fuzzyasr.utils.spellings import folded

Decode = Callable[[Engine], list[Trace]]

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

    def limited(limits: Limits) -> Engine:
        return engine.changed(pruning=replace(engine.pruning, **limits))

    wide = {name: _scaled(name, getattr(engine.pruning, name), _WIDER) for name in _LIMITS}
    best, point = texts(limited(wide)), sum(len(text.split()) for text in transcripts) / 100
    errors = differences(transcripts, best)

    def measure(limits: Limits, most: float = math.inf) -> Trial:
        traces = decode(limited(limits))
        hypotheses = list(map(engine.text, traces))
        changed = differences(best, hypotheses)
        accurate = changed <= _CHANGED * errors + 3 * loss * point
        accurate &= differences(transcripts, hypotheses) <= (1 + _ADDED) * errors + loss * point
        work = sum(trace.scored for trace in traces)
        return Trial(limits, work if accurate else math.inf, changed)

    steps = {name: partial(_narrower, name) for name in _LIMITS}
    return limited(MostSaving()(measure, steps, measure(wide)).limits)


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
    def numbers(text: str) -> list[int]:
        return [ids.setdefault(folded(word), len(ids)) for word in text_words(text)]

    @cache
    def errors(*texts: str) -> int:
        return edit_distance(*(np.array(numbers(text), int) for text in texts))

    return lambda references, hypotheses: sum(map(errors, references, hypotheses))


def _best_weights(engine: Engine, errors: Callable[[Engine], int]) -> Engine:
    start = engine.weights
    unit = start.scale
    weights = {
        "log_lm_weight": Around(math.log(unit), 1.4),
        "word_penalty": Around(start.word_penalty, 2 * max(2.0, unit)),
    }
    others = {key: Around(getattr(engine, key), 2 * step) for key, step in engine.tunable().items()}

    def at(point: Point) -> Engine:
        values = {key: round(value, 3) for key, value in point.items()}
        lm_weight = round(math.exp(values.pop("log_lm_weight")), 3)
        tried = replace(start, lm_weight=lm_weight, word_penalty=values.pop("word_penalty"))
        return engine.changed(weights=tried, **values)

    def objective(points: Sequence[Point]) -> list[int]:
        return [errors(at(point)) for point in points]

    best = CrossEntropyMethod()(objective, Space.around(weights | others))
    return min(engine, at(best), key=errors)


def _narrower(name: str, limits: Limits) -> list[float]:
    """A limit that is switched off narrows from the beam's value."""
    value = limits[name] if limits[name] < math.inf else min(limits["beam"], 200.0)
    return [narrower] if (narrower := _scaled(name, value, _NARROWER)) >= 2 else []


def _scaled(name: str, value: float, factor: float) -> float:
    return int(value * factor) if name == "max_active" else round(value * factor, 2)
