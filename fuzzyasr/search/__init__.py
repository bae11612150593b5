"""Decoders for posteriors from any source, and the interfaces for your own search or rescorer."""

from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.layouts import CTC, HMMStates
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.phone_lattices.phones import LatticePhones
from fuzzyasr.search.phone_lattices.rescorer import LatticeRescorer, LatticeWords
from fuzzyasr.search.phone_lattices.search import RescoringSearch
from fuzzyasr.search.posteriors import Decoder
from fuzzyasr.search.protocol import Search, SearchSetup
from fuzzyasr.search.pyctcdecode import build_ctcdecoder
from fuzzyasr.search.settings import Pruning, Weights

__all__ = [
    "CTC",
    "Decoder",
    "HMMStates",
    "Lattice",
    "LatticePhones",
    "LatticeRescorer",
    "LatticeWords",
    "Path",
    "Pruning",
    "RescoringSearch",
    "Search",
    "SearchSetup",
    "Span",
    "Weights",
    "build_ctcdecoder",
]
