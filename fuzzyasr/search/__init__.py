"""Decoders and sequence losses. Those exported here take posteriors from any source."""

from fuzzyasr.search.layouts import CTC, HMMStates
from fuzzyasr.search.posteriors import Decoder
from fuzzyasr.search.space import Pruning, Weights

__all__ = ["CTC", "Decoder", "HMMStates", "Pruning", "Weights"]
