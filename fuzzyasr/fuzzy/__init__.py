"""Aggregation operators and membership rules. Nothing here knows of speech."""

from fuzzyasr.fuzzy.operator import GeneratedNorm, Operator, Product
from fuzzyasr.fuzzy.piecewise import PiecewiseLinear
from fuzzyasr.fuzzy.tnorms import AczelAlsina, Dombi

__all__ = ["AczelAlsina", "Dombi", "GeneratedNorm", "Operator", "PiecewiseLinear", "Product"]
