"""The stages of training, the Lightning modules that they fit, and the data that they see."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fuzzyasr.training.datamodule import Batch, BatchConfig, SpeechData
    from fuzzyasr.training.job import Job
    from fuzzyasr.training.modules.phoneme import PhonemeModule
    from fuzzyasr.training.muon import Muon
    from fuzzyasr.training.schedules import Constant, OneCycle, Trapezoid
    from fuzzyasr.training.stages.base import Stage

__all__ = [
    "Batch",
    "BatchConfig",
    "Constant",
    "Job",
    "Muon",
    "OneCycle",
    "PhonemeModule",
    "SpeechData",
    "Stage",
    "Trapezoid",
]

_MODULES = ("schedules", "muon", "datamodule", "job", "modules.phoneme", "stages.base")


def __getattr__(name: str) -> Any:
    # On demand, since evaluation reads settings from this package and need not wait for Lightning.
    for module in _MODULES if name in __all__ else ():
        if hasattr(home := importlib.import_module(f"{__name__}.{module}"), name):
            return getattr(home, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
