"""The beam search's lattices, rescored by any recurrent language model, and their paths."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import lattice_of
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.lattices.arcs import best_paths
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.space import Trace
from fuzzyasr.utils.backend import Array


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
