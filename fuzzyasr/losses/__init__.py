"""Losses for frames and for whole utterances."""

from fuzzyasr.losses.ctc import CTCLoss
from fuzzyasr.losses.frames import CrossEntropy
from fuzzyasr.losses.sequences import ExpectedErrors, FuzzyLikelihood, LatticeFreeMMILoss

__all__ = ["CTCLoss", "CrossEntropy", "ExpectedErrors", "FuzzyLikelihood", "LatticeFreeMMILoss"]
