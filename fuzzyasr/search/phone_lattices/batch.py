"""A batch's lattices with their phones, and their arcs' costs under any operators and weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import PAUSE, offsets, places_of_runs
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.lattices import TracedLattice
from fuzzyasr.search.lattices.arcs import ARC
from fuzzyasr.search.lattices.lattice import interpolated
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.phone_lattices import costs_numba
from fuzzyasr.search.phone_lattices.phones import LatticePhones, WordPhones, divided
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array

_PRODUCT = Product()


class Scoring(NamedTuple):
    """A path costs `acoustic_scale` times g2 over its phones of g1 over their frames, plus the
    terms of `weights`, a penalty for each phone of speech, and the rescorers' `Terms`.
    """

    weights: Weights
    g1: Operator = _PRODUCT
    g2: Operator = _PRODUCT
    acoustic_scale: float = 1.0
    phone_penalty: float = 0.0
    term_weights: Mapping[str, float] = {}  # a term that has none is left out
    keeps_costs: bool = False  # if so, the first pass's costs replace the operators' and priors'


class Terms(NamedTuple):
    """Rescorers' costs, each under the name of its weight. `LatticeRescorer` describes them."""

    phones: Mapping[str, Array] = {}
    words: Mapping[str, Array] = {}
    language: Mapping[str, Array] = {}


@dataclass(frozen=True)
class PhoneLattices:
    lattices: Sequence[TracedLattice]
    words: WordPhones
    phones: LatticePhones
    frame_costs: Array  # of the phones, end to end
    prior_costs: Array  # (phones,), at a scale of 1
    terms: Terms

    @classmethod
    def of(
        cls,
        lattices: Sequence[TracedLattice],
        costs: Array,  # (frames, outputs): the utterances end to end
        lengths: Array,
        space: SearchSpace,
        log_prior: Array,
    ) -> "PhoneLattices":
        words, phones = divided(lattices, costs, lengths, space)
        priors = phones.frames * log_prior[phones.unit]
        return cls(lattices, words, phones, phones.along(costs), priors.astype(float), Terms())

    def with_terms(self, terms: Terms, prefix: str = "") -> "PhoneLattices":
        """With one more rescorer's costs, whose weights' names get the `prefix`."""
        both = (
            {**old, **{prefix + name: costs for name, costs in new.items()}}
            for old, new in zip(self.terms, terms, strict=True)
        )
        return replace(self, terms=Terms(*both))

    def rescored(self, scoring: Scoring) -> list[TracedLattice]:
        """The same graphs. If g2 is not the product, only the costs of each node's best path are
        exact, as in the beam search.
        """
        arcs = self._arcs_with_terms(scoring).copy()
        arcs["acoustic"] = self._search(scoring)[0]
        arcs["origin"] = np.concatenate([traced.lattice.arcs["origin"] for traced in self.lattices])
        by_utterance = zip(self.lattices, np.split(arcs, self._first_arc[1:-1]), strict=True)
        return [
            traced._replace(lattice=replace(traced.lattice, arcs=new_arcs, weights=scoring.weights))
            for traced, new_arcs in by_utterance
        ]

    def best_words(self, scoring: Scoring, space: SearchSpace) -> list[list[str]]:
        """Of each utterance's best path. With none, those of the first pass, as in `best_trace`."""
        path = self._search(scoring)[1]
        words, first = self._arcs["word"][path].tolist(), np.searchsorted(path, self._first_arc)
        return [
            [traced.lattice.vocabulary[word] for word in words[start:end] if word != PAUSE]
            if start < end
            else space.path(traced.best).words
            for traced, (start, end) in zip(self.lattices, pairwise(first.tolist()), strict=True)
        ]

    def acoustic_totals(self, g1: Operator, g2: Operator) -> Array:
        """The product's cost and the operators', over the first pass's paths that they allow."""
        first_phone, frame_costs, first_frame = self._first_best

        def totals(g1: Operator, g2: Operator) -> Array:
            phones = costs_numba.folded(frame_costs, first_frame, compile_operator(g1))
            return costs_numba.folded(phones, first_phone, compile_operator(g2))

        plain, fuzzy = totals(_PRODUCT, _PRODUCT), totals(g1, g2)
        return np.array([plain, fuzzy])[:, np.isfinite(fuzzy)].sum(1)

    def _search(self, scoring: Scoring) -> tuple[Array, Array]:
        """Each arc's acoustic cost, and the arcs of the best paths in rising order."""
        weights = scoring.weights
        outside = float(scoring.phone_penalty) * self._is_speech
        for name, costs in self.terms.phones.items():
            outside += scoring.term_weights.get(name, 0.0) * costs
        if scoring.keeps_costs:
            inside, kept = np.zeros_like(outside), scoring.acoustic_scale
        else:
            inside, kept = self._through(scoring.g1), 0.0
            outside += weights.prior_scale * self.prior_costs
        numbers = map(
            float, (scoring.acoustic_scale, kept, weights.lm_weight, weights.word_penalty)
        )
        arcs, g2 = self._arcs_with_terms(scoring), compile_operator(scoring.g2)
        return costs_numba.search(arcs, self._first_arc, self.words, inside, outside, g2, *numbers)

    def _arcs_with_terms(self, scoring: Scoring) -> Array:
        """A word's terms count against its bonus, which no later language model changes."""
        arcs = self._arcs.copy() if self.terms.words or self.terms.language else self._arcs
        for name, costs in self.terms.words.items():
            arcs["bonus"] -= scoring.term_weights.get(name, 0.0) * costs
        for name, costs in self.terms.language.items():
            arcs["lm"] = interpolated(arcs["lm"], costs, scoring.term_weights.get(name, 0.0))
        return arcs

    def _through(self, g1: Operator) -> Array:
        if type(g1) is Product:
            return self._sums
        return costs_numba.folded(self.frame_costs, self.phones.first, compile_operator(g1))

    @cached_property
    def _sums(self) -> Array:
        fold = compile_operator(_PRODUCT)
        return costs_numba.folded(self.frame_costs, self.phones.first, fold)

    @cached_property
    def _is_speech(self) -> Array:
        return self.phones.unit != SILENCE

    @cached_property
    def _first_arc(self) -> Array:
        return offsets(np.array([len(traced.lattice) for traced in self.lattices], int))

    @cached_property
    def _arcs(self) -> Array:
        """End to end, with `origin` counted through the batch."""
        arcs = np.concatenate([traced.lattice.arcs for traced in self.lattices]).astype(ARC)
        first_word = offsets(np.array([len(traced.words) for traced in self.lattices], int))
        arcs["origin"] += first_word[:-1].repeat(np.diff(self._first_arc)) * (arcs["origin"] >= 0)
        return arcs

    @cached_property
    def _first_best(self) -> tuple[Array, Array, Array]:
        """Of the first pass's best paths: each one's first phone, their frames' costs, and each
        phone's first frame.
        """
        path = self._search(Scoring(self.lattices[0].lattice.weights))[1]
        path = path[self._arcs["origin"][path] >= 0]
        places, first_of_word = _runs(self.words.first, 2 * self._arcs["origin"][path])
        frames, first_frame = _runs(self.phones.first, self.words.phone[places])
        first_phone = first_of_word[np.searchsorted(path, self._first_arc)]
        return first_phone, self.frame_costs[frames], first_frame


def _runs(first: Array, chosen: Array) -> tuple[Array, Array]:
    """The places of some of the runs that start at `first`, end to end; and their new starts."""
    return places_of_runs(first[chosen], first[chosen + 1] - first[chosen])
