"""The beam search's lattices, rescored by any recurrent language model, and their paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import lattice_of
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.lattices.arcs import best_paths
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path
from fuzzyasr.search.space import SearchSpace, Trace
from fuzzyasr.utils.backend import Array, in_parallel


class TracedLattice(NamedTuple):
    """An utterance's lattice. An arc's `origin` is its word's row, or -1 at the sentence's end."""

    lattice: Lattice
    words: Array  # (rows, 3), as in a `Trace`
    starts: Array  # (rows,): each word's first frame
    left: Array  # (rows,): the unit before it
    best: Trace  # of the search itself, which is all that there is if the lattice is empty

    @classmethod
    def of(cls, ends: WordEnds, decoder: BeamDecoder, beam: float) -> "TracedLattice":
        lattice = lattice_of(ends, decoder.space, decoder.weights, beam)
        origin = lattice.arcs["origin"]
        origin[~(spoken := origin < len(ends.table))] = -1
        rows, origin[spoken] = np.unique(origin[spoken], return_inverse=True)
        back = ends.table["back"][rows]
        starts = np.where(back < 0, 0, ends.table["frame"][back])
        left = np.where(back < 0, SILENCE, decoder.space.tree.unit[ends.table["node"][back]])
        return cls(lattice, ends.trace(0.0, rows).ends, starts, left, ends.best())

    def traces(self, count: int) -> list[Trace]:
        """Up to `count` with different words, the best first."""
        arcs, paths = self.lattice.arcs, best_paths(self.lattice.arcs, self.lattice.costs, count)
        rows = ((cost, arcs["origin"][places[:-1]]) for cost, places in paths)
        return [Trace(cost, self.words[words], self.best.scored) for cost, words in rows]

    def best_trace(self) -> Trace:
        return (self.traces(1) or [self.best._replace(cost=np.inf)])[0]


@dataclass(frozen=True)
class RescoringDecoder:
    first: BeamDecoder
    rescorer: Rescorer | None
    passes: MultiPassDecoder | None = None  # which then ends with `first`

    @property
    def space(self) -> SearchSpace:
        return self.first.space

    def traced(self, costs: Tensor, lengths: Tensor, beam: float) -> list[TracedLattice]:
        """Each utterance's paths within `beam` nats of its best, before they were rescored."""
        search = self.passes or self.first
        found = search.from_word_ends(
            costs, lengths, lambda e: TracedLattice.of(e, self.first, beam)
        )
        if not self.rescorer:
            return found
        lattices = self.rescorer.together([each.lattice for each in found])
        return [each._replace(lattice=new) for each, new in zip(found, lattices, strict=True)]

    def __call__(self, costs: Tensor, lengths: Tensor) -> list[Path]:
        return [path for path, _ in self.with_lattices(costs, lengths, 0.0)]

    def with_lattices(
        self, costs: Tensor, lengths: Tensor, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """A rescorer keeps its own beam, so that the best paths stay the same."""
        if not self.rescorer:
            return [(self.first.path(x.best), x.lattice) for x in self.traced(costs, lengths, beam)]
        found = self._at_own_beam(costs, lengths)
        traces = in_parallel(lambda index: found[index].best_trace(), len(found))
        return [(self.first.path(t), each.lattice) for t, each in zip(traces, found, strict=True)]

    def n_best(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Path]]:
        found = self._at_own_beam(costs, lengths)
        lists = in_parallel(lambda index: found[index].traces(count), len(found))
        return [list(map(self.first.path, traces)) for traces in lists]

    def _at_own_beam(self, costs: Tensor, lengths: Tensor) -> list[TracedLattice]:
        assert self.rescorer
        return self.traced(
            costs, lengths, self.rescorer.beam * max(self.first.weights.lm_weight, 0.1)
        )
