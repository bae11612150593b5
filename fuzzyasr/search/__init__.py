"""Decoders for posteriors from any source, and the interface for a search of your own."""

from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.layouts import CTC, HMMStates
from fuzzyasr.search.paths import Path, Span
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
    "Path",
    "Pruning",
    "RescoringSearch",
    "Search",
    "SearchSetup",
    "Span",
    "Weights",
    "build_ctcdecoder",
]
