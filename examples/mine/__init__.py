"""One part for each extension point. This folder is a Python package and a folder of configs."""

from mine.bilstm import BiLSTM
from mine.bonus import LengthBonus
from mine.cepstra import Cepstra
from mine.durations import Durations
from mine.focal import FocalLoss
from mine.heavy_tailed import HeavyTailed
from mine.hooks import GradientNorm, linear_decay
from mine.phonetics import Quiet, nasal_dip
from mine.polish import Polish
from mine.quadratic import Quadratic
from mine.reader import read_digits

__all__ = [
    "BiLSTM",
    "Cepstra",
    "Durations",
    "FocalLoss",
    "GradientNorm",
    "HeavyTailed",
    "LengthBonus",
    "Polish",
    "Quadratic",
    "Quiet",
    "linear_decay",
    "nasal_dip",
    "read_digits",
]
