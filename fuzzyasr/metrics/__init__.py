"""Word and character error rates, with intervals and paired tests. It does not import torch."""

from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.rates import ErrorRates, error_rates

__all__ = ["Counts", "ErrorRates", "error_rates"]
