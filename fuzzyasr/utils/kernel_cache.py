"""Numba's cache of compiled code, made safe against updates and read-only folders.

Numba watches only a kernel's own file, although the helpers and constants that it imports are
compiled into it. And it refuses to compile where it can write no cache.
"""

import contextlib
import hashlib
import pickle
import re
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from fuzzyasr.utils.files import temporary_cache

_IMPORT = re.compile(r"^from ([\w.]+) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)


@cache
def _read(file: Path, root: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the modules below `root` that it imports."""
    source, imported = file.read_bytes(), set()
    for module, *names in _IMPORT.findall(source.decode()):
        stem = root.joinpath(*module.split("."))
        imported |= {stem.with_suffix(".py"), stem / "__init__.py"}
        imported |= {stem / f"{name}.py" for name in re.findall(r"\b[a-z]\w*", " ".join(names))}
    return hashlib.sha256(source).digest(), {path for path in imported if path.is_file()}


@cache
def _stamp(file: Path, root: Path) -> str:
    files, waiting = {file}, [file]
    while waiting:
        waiting += (new := _read(waiting.pop(), root)[1] - files)
        files |= new
    return hashlib.sha256(b"".join(_read(path, root)[0] for path in sorted(files))).hexdigest()


class _WithImports:
    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._places = Path(file), Path(file).parents[function.__module__.count(".")]

    def get_source_stamp(self) -> str:
        return _stamp(*self._places)


class _Temporary(caching.InTreeCacheLocator):
    def get_cache_path(self) -> str:
        return str(temporary_cache() / "numba" / self.get_suitable_cache_subpath(self._py_file))


_PLACES = caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = tuple(
        type(c.__name__, (_WithImports, c), {}) for c in (*_PLACES, _Temporary)
    )


class KernelCache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba unpickles an index before it looks at its stamp, and a type in it may be gone."""
        try:
            return super().load_overload(signature, context)
        except (AttributeError, ImportError, TypeError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """A full disk costs only the time to compile again.

        Numba writes the index first, which may by then name the code of an earlier version.
        """
        try:
            super().save_overload(signature, compiled)
        except OSError:
            self._forget()

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            Path(self._cache_file._index_path).unlink()
