"""Speech recognition with fuzzy methods.

The public interface is what each package lists in `__all__`; its other modules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fuzzyasr.compat import forwarding
from fuzzyasr.utils.errors import InputError

if TYPE_CHECKING:
    from fuzzyasr.api import evaluate, train, tune
    from fuzzyasr.recognition.system import System
    from fuzzyasr.recognizer import Recognizer

__all__ = ["InputError", "Recognizer", "System", "evaluate", "train", "tune"]

_HOMES = {"Recognizer": "recognizer", "System": "recognition.system"}

forwarding.install()


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `--help` and the text readers do not wait for torch.
    if name in __all__:
        module = _HOMES.get(name, "api")
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return forwarding.released(__name__, name)
