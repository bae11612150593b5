"""Speech recognition with fuzzy methods.

The public interface is what each package lists in `__all__`; its other modules are internal.
"""

from typing import TYPE_CHECKING, Any

from fuzzyasr.errors import InputError

if TYPE_CHECKING:
    from fuzzyasr.recognizer import Recognizer

__all__ = ["InputError", "Recognizer"]


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `--help` and the text readers do not wait for torch.
    if name == "Recognizer":
        from fuzzyasr.recognizer import Recognizer

        return Recognizer
    raise AttributeError(f"module 'fuzzyasr' has no attribute {name!r}")
