"""Hidden Markov models, trained by fuzzy EM."""

from fuzzyasr.fuzzy.memberships import FuzzyEntropy

__all__ = ["FuzzyEntropy"]
