"""Encoders and acoustic models, as plain `nn.Module`s, and counter-examples for one class."""

from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.counter_examples import CounterExamples
from fuzzyasr.models.encoders.conformer import Conformer
from fuzzyasr.models.encoders.pretrained import PretrainedNetwork
from fuzzyasr.models.encoders.tdnn import TDNN
from fuzzyasr.models.encoders.tdnnf import FactorizedTDNN
from fuzzyasr.models.phoneme import PhonemeClassifier

__all__ = [
    "TDNN",
    "AcousticModel",
    "Conformer",
    "CounterExamples",
    "FactorizedTDNN",
    "PhonemeClassifier",
    "PretrainedNetwork",
]
