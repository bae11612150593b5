"""Tunes the language model's weight and the insertion penalty by rescoring dev's lattices."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter

from fuzzyasr.evaluation.decoding import Costs, decode, split_costs
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.lattices.arcs import best_path, weighted
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.space import Weights
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array

log = logging.getLogger(__name__)

# The grid and the lattices' beam, in units of the present weight of the language model.
_FACTORS = 2 ** np.linspace(-0.8, 0.8, 17)
_PENALTIES = np.linspace(-2, 2, 17)
_BEAM = 8.0
_NEAR = 5  # a best point more steps than this from the middle is decoded again
_MOST_DECODES = 4


def tune_on_lattices(recognizer: Recognizer, names: Sequence[str], dev: Recordings) -> Recognizer:
    """Each system's `dev_wer` is that of its rescored lattices.

    Coarse passes keep other words at other weights, so with those it comes from one more search.
    """
    systems = dict(recognizer.systems)
    for name in names:
        began, costs = time.perf_counter(), list(split_costs(recognizer.using(name), dev))
        least = math.inf
        for _ in range(_MOST_DECODES):
            weights, wer, near = _rescored(recognizer.with_system(name, systems[name]), dev, costs)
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
    unit = max(start.lm_weight, 0.1)
    grid = list(product(unit * _FACTORS, start.word_penalty + unit * _PENALTIES))
    errors = np.zeros(len(grid))
    for indices, values, lengths, _ in costs:
        lattices = recognizer.search_setup.lattices(values, lengths, _BEAM * unit)
        for index, lattice in zip(indices, lattices, strict=True):
            errors += _errors(lattice, grid, dev.utterances[index].words)
    errors = np.sum(processes.gathered(errors), 0).reshape(len(_FACTORS), -1)
    # Smoothing finds the middle of a valley, and not a lucky point. Ties go to the nearest.
    steps = np.abs(np.indices(errors.shape) - len(_FACTORS) // 2)
    best = int((uniform_filter(errors, 3, mode="nearest") + 1e-4 * steps.sum(0)).argmin())
    lm_weight, word_penalty = (round(float(value), 4) for value in grid[best])
    weights = replace(start, lm_weight=lm_weight, word_penalty=word_penalty)
    wer = 100 * errors.flat[best] / max(sum(len(u.words) for u in dev.utterances), 1)
    return weights, float(wer), steps.max(0).flat[best] <= _NEAR


def _errors(
    lattice: Lattice,
    grid: Sequence[tuple[float, float]],
    reference: Sequence[str],
) -> Array:
    @cache
    def count(words: tuple[int, ...]) -> int:
        heard = [lattice.vocabulary[word] for word in words if word != PAUSE]
        return Counts.of(align_words(reference, heard)).errors

    paths = (best_path(lattice.arcs, weighted(lattice.arcs, *point))[1] for point in grid)
    return np.array([count(tuple(lattice.arcs["word"][places].tolist())) for places in paths])
