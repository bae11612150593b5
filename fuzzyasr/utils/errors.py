"""The one exception for faults that the user can mend."""

import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_LIBRARIES = (
    str(Path(__file__).parents[1]) + "/",
    "<",
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


class InputError(ValueError):
    """A file, option or argument is wrong. The message names it and says why, on one line."""


def require(condition: bool, message: str) -> None:
    """Raise `InputError(message)` unless `condition` holds."""
    if not condition:
        raise InputError(message)


class Problems(list[str]):
    """Faults that are gathered, so that the user hears of them all at once."""

    @contextmanager
    def caught(self, where: str = "") -> Iterator[None]:
        """An `InputError` ends the block and is noted, after `where`."""
        try:
            yield
        except InputError as error:
            self.append(f"{where}: {error}" if where else str(error))


def above_zero(settings: object, group: str, names: str) -> None:
    """Each of the attributes `names` must be above 0, or None."""
    for name in names.split():
        value = getattr(settings, name)
        require(value is None or value > 0, f"{group}.{name} must be above 0, not {value}")


def listing(items: Iterable[str], most: int = 10) -> str:
    """Join names for a message, and count those that do not fit.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = list(items)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]).replace("\n", "\\n") + rest


def built_in(table: Mapping[str, Any], name: str) -> Any:
    """What a file names. It must be in `table`, so that loading runs no other code."""
    require(name in table, f'refused: it names "{name}", which is not a part of this release')
    return table[name]


@contextmanager
def blamed(part: str) -> Iterator[None]:
    """Turn any exception into the `fault` of `part`. For calls into code that a user may bring."""
    try:
        yield
    except Exception as error:
        raise fault(part, error) from error


def fault(part: str, error: Exception) -> InputError:
    """One line that names `part`, the cause, and the last line of the user's code that ran."""
    cause = " ".join(str(error).split())
    if isinstance(error, InputError):
        return InputError(f"{part}: {cause}")
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return InputError(f"{part}: {type(error).__name__}: {cause}{place}")
