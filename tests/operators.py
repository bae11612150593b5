"""One operator of each kind of arithmetic, for the tests of the search."""

import math

from fuzzyasr import fuzzy

SOME = [
    fuzzy.Product(),
    fuzzy.Lukasiewicz(),
    fuzzy.SchweizerSklar(-0.5),
    fuzzy.SchweizerSklar(0.2),
    fuzzy.Hamacher(0.3),
    fuzzy.Yager(3.0),
    fuzzy.Dombi(0.7),
    fuzzy.SugenoWeber(50.0),
    fuzzy.AczelAlsina(2.0),
    fuzzy.AczelAlsina(math.inf),
    fuzzy.MayorTorrens(0.7),
    fuzzy.GeneralizedDombi(1.5, 0.2),
    fuzzy.RootPowerMean(0.6, 0.8),
    fuzzy.RootPowerMean(-1.0),
    fuzzy.RootPowerMean(0.0),
    fuzzy.Uninorm(0.7),
    fuzzy.PenalisedProduct(0.8),
    fuzzy.PiecewiseLinear([0.2, 0.5, 4.0], [0.2, 0.6, 1.7]),
]
