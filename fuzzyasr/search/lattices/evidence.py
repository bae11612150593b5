"""What a lattice says of the words on a path."""

import numpy as np

from fuzzyasr.search.lattices.arcs import arc_posteriors, weighted
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

_BEAM = 8.0
_MOST_LM_COST = 20.0


def lattice_beam(weights: Weights) -> float:
    """Of a lattice that is wide enough for the evidence."""
    return _BEAM * max(weights.lm_weight, 1.0)


def lattice_evidence(
    arcs: Array, frames: Array, weights: Weights, words: Array, middles: Array
) -> tuple[Array, Array, Array, Array]:
    """The last fields of `WordEvidence`, from the arcs that have each word at its middle frame."""
    costs = weighted(arcs, float(weights.lm_weight), float(weights.word_penalty))
    shares = arc_posteriors(arcs, costs / max(weights.lm_weight, 1.0))
    posterior, lm_cost, unknown = _sums(arcs, frames, shares, words, middles)
    return posterior, lm_cost, unknown, np.arange(len(words)) == 0


@compiled(nogil=True)
def _sums(arcs: Array, frames: Array, shares: Array, words: Array, middles: Array) -> Array:
    sums = np.zeros((3, len(words)))
    for arc, share in zip(arcs, shares):  # noqa: B905 (Numba has no `strict`)
        place = np.searchsorted(middles, frames[arc.source])
        while share > 0 and place < len(words) and middles[place] < frames[arc.target]:
            if words[place] == arc.word:
                sums[0, place] += share
                sums[1, place] += share * min(arc.lm, _MOST_LM_COST)
                sums[2, place] += share * (arc.unknown > 0)
            place += 1
    for place in range(len(words)):
        share = sums[0, place]
        sums[1, place] = sums[1, place] / share if share else _MOST_LM_COST
        sums[2, place] = sums[2, place] / share if share else 0.0
    return sums
