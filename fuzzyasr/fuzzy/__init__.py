"""Aggregation operators, memberships and evidence. Nothing here knows of speech."""

from fuzzyasr.fuzzy.compensatory import RootPowerMean, Uninorm
from fuzzyasr.fuzzy.evidence import belief, dempster, no_decision, plausibility
from fuzzyasr.fuzzy.nilpotent import Lukasiewicz, MayorTorrens, SchweizerSklar, SugenoWeber, Yager
from fuzzyasr.fuzzy.operator import GeneratedNorm, Operator, Product
from fuzzyasr.fuzzy.penalised import PenalisedProduct
from fuzzyasr.fuzzy.piecewise import PiecewiseLinear
from fuzzyasr.fuzzy.strict import AczelAlsina, Dombi, GeneralizedDombi, Hamacher

__all__ = [
    "AczelAlsina",
    "Dombi",
    "GeneralizedDombi",
    "GeneratedNorm",
    "Hamacher",
    "Lukasiewicz",
    "MayorTorrens",
    "Operator",
    "PenalisedProduct",
    "PiecewiseLinear",
    "Product",
    "RootPowerMean",
    "SchweizerSklar",
    "SugenoWeber",
    "Uninorm",
    "Yager",
    "belief",
    "dempster",
    "no_decision",
    "plausibility",
]
