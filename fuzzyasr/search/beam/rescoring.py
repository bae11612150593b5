"""The beam search, with its lattices rescored by a recurrent language model."""

from dataclasses import dataclass

from torch import Tensor

from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import lattice_of
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.lattices.arcs import best_paths
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path
from fuzzyasr.search.space import SearchSpace


@dataclass(frozen=True)
class RescoringDecoder:
    first: BeamDecoder
    rescorer: Rescorer
    passes: MultiPassDecoder | None = None  # which then ends with `first`

    @property
    def _search(self) -> BeamDecoder | MultiPassDecoder:
        return self.passes or self.first

    @property
    def space(self) -> SearchSpace:
        return self.first.space

    def __call__(self, costs: Tensor, lengths: Tensor) -> list[Path]:
        return self._search.from_word_ends(costs, lengths, lambda ends: self._best(ends)[0])

    def with_lattices(
        self, costs: Tensor, lengths: Tensor, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """The lattices keep the rescorer's own beam, so that the best paths stay the same."""
        return self._search.from_word_ends(costs, lengths, self._best)

    def n_best(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Path]]:
        return self._search.from_word_ends(costs, lengths, lambda ends: self._paths(ends, count)[0])

    def _best(self, ends: WordEnds) -> tuple[Path, Lattice]:
        paths, lattice = self._paths(ends, 1)
        return (paths or [self.first.path(ends.best())])[0], lattice

    def _paths(self, ends: WordEnds, count: int) -> tuple[list[Path], Lattice]:
        weights = self.first.weights
        beam = self.rescorer.beam * max(weights.lm_weight, 0.1)
        lattice = self.rescorer(lattice_of(ends, self.space, weights, beam))
        paths = [
            self.first.path(ends.trace(cost, lattice.arcs["origin"][places[:-1]].tolist()))
            for cost, places in best_paths(lattice.arcs, lattice.costs, count)
        ]
        return paths, lattice
