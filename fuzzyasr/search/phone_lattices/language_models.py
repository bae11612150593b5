"""Other language models as rescorers: a larger n-gram, and the recogniser's recurrent model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from fuzzyasr.lm.arpa import read_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search.lattices.arcs import renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.ngram import with_ngram
from fuzzyasr.search.phone_lattices.rescorer import LatticeRescorer
from fuzzyasr.search.protocol import Ranges, SearchSetup
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError, require

_MOST_COST = 1e4  # in place of infinity, which a share of 0 would not cancel


@dataclass(frozen=True)
class LargerNGram(LatticeRescorer):
    path: str
    ngram_weight: float

    def tunable(self, weights: Weights) -> Ranges:
        return {"ngram_weight": (0.0, 1.0)}

    def lattice(self, setup: SearchSetup, lattice: Lattice) -> Lattice:
        """Each node is split by the n-gram's histories, so that an arc has one cost."""
        if not len(lattice):
            return lattice
        model = read_ngram(self.path)
        split = with_ngram(lattice.arcs, lattice.frames, lattice.vocabulary, model, share=0.0)
        arcs, frames = renumbered(*split[:2])
        return replace(lattice, arcs=arcs, frames=frames)

    def language_costs(self, setup: SearchSetup, lattices: Sequence[Lattice]) -> dict[str, Array]:
        costs, model = [np.zeros(0)], read_ngram(self.path)
        for lattice in filter(len, lattices):
            arcs = lattice.arcs.copy()
            arcs["lm"] = np.nan  # which a word keeps if the n-gram cannot score it
            costs.append(with_ngram(arcs, lattice.frames, lattice.vocabulary, model, share=0.0)[2])
        return {"ngram_weight": np.minimum(np.concatenate(costs), _MOST_COST)}


def read_ngram(path: str) -> NGramModel:
    """The file is read once, unless it changes."""
    require(Path(path).is_file(), f"search.ngram: there is no file {path}")
    return _read(path, Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read(path: str, modified: int) -> NGramModel:
    return read_arpa(path)


@dataclass(frozen=True)
class RecurrentModel(LatticeRescorer):
    rnnlm_weight: float

    def tunable(self, weights: Weights) -> Ranges:
        return {"rnnlm_weight": (0.0, 1.0)}

    def language_costs(self, setup: SearchSetup, lattices: Sequence[Lattice]) -> dict[str, Array]:
        if setup.rescorer is None:
            raise InputError("search.rnnlm_weight needs the rnnlm stage, and no other lm after it")
        return {"rnnlm_weight": np.concatenate(setup.rescorer.network_costs(lattices))}
