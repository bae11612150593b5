"""Tunes the language model's weight and the insertion penalty by rescoring dev's lattices.

The lattices' best paths are found on a grid of 289 pairs of `lm_weight` and `word_penalty`, and the
middle of the lowest valley wins. If that lies near the grid's edge, dev is decoded again from
there, up to four times in all.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.decoding import Costs, decode, split_costs
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.lattices.arcs import best_path, weighted
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.tuner.grid import SmoothedGrid
from fuzzyasr.search.tuner.space import Around, Point, Space
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array

log = logging.getLogger(__name__)

_OCTAVES = 0.8  # by which the language model's weight may move in one round
# The reach of the insertion penalty and the lattices' beam, in units of that weight.
_PENALTY, _BEAM = 2.0, 8.0
_NEAR = 0.35  # a best point further from the middle, as a share of the range, is decoded again
_MOST_DECODES = 4


def tune_on_lattices(recognizer: Recognizer, names: Sequence[str], dev: Recordings) -> Recognizer:
    """Each system's `dev_wer` is that of its rescored lattices, or else of a search.

    Coarse passes keep other words at other weights, and spelling cuts unknown words elsewhere. So
    with either, lattices only propose weights, and a search measures them.
    """
    systems = dict(recognizer.systems)
    for name in names:
        began, costs = time.perf_counter(), list(split_costs(recognizer.using(name), dev))
        least, tried = math.inf, recognizer.with_system(name, systems[name])
        for _ in range(_MOST_DECODES):
            weights, wer, near = _rescored(tried, dev, costs)
            tried = tried.with_system(name, replace(tried.system, weights=weights))
            if recognizer.spelling:
                wer, near = decode(tried.searcher, dev, costs).counts.wer, False
            if wer >= least:  # the beams may be too narrow out there
                break
            systems[name], least = replace(systems[name], weights=weights), wer
            if near:
                break
        if recognizer.passes_in_use:
            searcher = recognizer.with_system(name, systems[name]).searcher
            least = decode(searcher, dev, costs).counts.wer
        systems[name] = replace(systems[name], dev_wer=least)
        weights, seconds = systems[name].weights, time.perf_counter() - began
        log.info(
            "%s: dev WER %.2f%% at lm_weight %.3g, word_penalty %.3g (lattices, %.0f s)",
            *(name, systems[name].dev_wer, weights.lm_weight, weights.word_penalty, seconds),
        )
    return replace(recognizer, systems=systems)


def _rescored(
    recognizer: Recognizer, dev: Recordings, costs: Sequence[Costs]
) -> tuple[Weights, float, bool]:
    """The grid's best point, its WER, and whether it is near to the present weights."""
    start = recognizer.system.weights
    unit = start.scale
    space = Space.around(
        {
            "lm_weight": Around(unit, _OCTAVES, in_octaves=True),
            "word_penalty": Around(start.word_penalty, _PENALTY * unit),
        }
    )
    tried: list[tuple[Point, float]] = []

    def objective(points: Sequence[Point]) -> Array:
        errors = np.zeros(len(points))
        for indices, values, lengths, _ in costs:
            lattices = recognizer.search_setup.lattices(values, lengths, _BEAM * unit)
            for index, lattice in zip(indices, lattices, strict=True):
                errors += _errors(lattice, points, dev.utterances[index])
        errors = np.sum(processes.gathered(errors), 0)
        tried.extend(zip(points, errors.tolist(), strict=True))
        return errors

    best = SmoothedGrid()(objective, space)
    errors = next(errors for point, errors in tried if point == best)
    weights = replace(start, **{name: round(value, 4) for name, value in best.items()})
    wer = 100 * errors / max(sum(len(u.words) for u in dev.utterances), 1)
    return weights, wer, all(abs(share - 0.5) < _NEAR for share in space.shares(best))


def _errors(lattice: Lattice, points: Sequence[Point], utterance: Utterance) -> Array:
    @cache
    def count(words: tuple[int, ...]) -> int:
        heard = [lattice.vocabulary[word] for word in words if word != PAUSE]
        return Scored(utterance, heard).counts.errors

    costs = (weighted(lattice.arcs, p["lm_weight"], p["word_penalty"]) for p in points)
    paths = (best_path(lattice.arcs, arc_costs)[1] for arc_costs in costs)
    return np.array([count(tuple(lattice.arcs["word"][places].tolist())) for places in paths])
