"""An import hook that answers for the modules and names in `moves`."""

import functools
import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from fuzzyasr.compat.moves import ADAPTED, ARGUMENTS, EXPORTS, MEMBERS, MODULES, NAMES

_PREFIX = "fuzzyasr."
_PARENTS = {module.rpartition(".")[0] for module in MODULES}
_TABLES = (MODULES, _PARENTS, MEMBERS, ARGUMENTS, ADAPTED)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def released(module: str, name: str) -> Any:
    """What `name` meant in the released `module`.

    Raises:
        AttributeError: That module never had the name.
    """
    if f"{module}.{name}".removeprefix(_PREFIX) in MODULES:
        return importlib.import_module(f"{module}.{name}")
    return getattr(*_home(module, name))


def _homes(module: str) -> list[str]:
    return [_PREFIX + home for home in MODULES.get(module.removeprefix(_PREFIX), "").split()]


def _home(module: str, name: str) -> tuple[ModuleType, str]:
    dunder = name.startswith("__")
    path = None if dunder else vars(sys.modules[module]).get("__path__")
    # `from package import module` asks for an attribute first, and must not import anything else.
    is_submodule = path and PathFinder.find_spec(f"{module}.{name}", path)
    for home in [] if dunder or is_submodule else _homes(module):
        contents = vars(holder := importlib.import_module(home))
        for candidate in (*NAMES.get(name, "").split(), name):
            if candidate in contents:
                return holder, candidate
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _MovedModule(ModuleType):
    """Stands for a module whose file is gone. Setting a name sets it where it is now."""

    # Patching tools undo a change by deleting the name, since it was never this module's own.
    _replaced: dict[str, list[Any]]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        vars(self)["_replaced"] = {}

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return dir(self)
        return released(self.__name__, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _MovedModule):
            super().__setattr__(name, value)
        else:
            home = _home(self.__name__, name)
            self._replaced.setdefault(name, []).append(getattr(*home))
            setattr(*home, value)

    def __delattr__(self, name: str) -> None:
        if not self._replaced.get(name):
            raise AttributeError(name)
        setattr(*_home(self.__name__, name), self._replaced[name].pop())

    def __dir__(self) -> list[str]:
        homes = map(importlib.import_module, _homes(self.__name__))
        names = {name for home in homes for name in vars(home) if not name.startswith("_")}
        return sorted(names | {old for old, new in NAMES.items() if names & {*new.split()}})


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        name = fullname.removeprefix(_PREFIX)
        if name == fullname or not any(name in table for table in _TABLES):
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec is None or spec.loader is None:  # a leftover folder of bytecode has no loader
            return ModuleSpec(fullname, self, is_package=name in _PARENTS)
        execute = spec.loader.exec_module

        def execute_and_forward(module: ModuleType) -> None:
            execute(module)
            _add_released_names(module, name)

        spec.loader.exec_module = execute_and_forward  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


def _add_released_names(module: ModuleType, name: str) -> None:
    contents = vars(module)
    lazy, listed = contents.get("__getattr__"), contents.get("__all__", ())

    def look_up(attribute: str) -> Any:
        return (
            lazy(attribute)
            if lazy and attribute in listed
            else released(module.__name__, attribute)
        )

    contents["__getattr__"] = look_up
    if name in EXPORTS:
        contents["__all__"] = [*contents["__all__"], *EXPORTS[name]]
    for class_name, members in MEMBERS.get(name, {}).items():
        _forward_members(contents[class_name], members)
    for path, renames in ARGUMENTS.get(name, {}).items():
        *owner, function = path.split(".")
        _forward_keywords(functools.reduce(getattr, owner, module), function, renames)
    if name in ADAPTED:
        getattr(importlib.import_module("fuzzyasr.compat.adapters"), ADAPTED[name])(module)


def _forward_members(kind: Any, members: Mapping[str, str]) -> None:
    for old, new in members.items():
        if not hasattr(kind, old):
            method = getattr(kind, new, None)
            setattr(kind, old, method if inspect.isfunction(method) else _alias(new))
    constructor = "__new__" if issubclass(kind, tuple) else "__init__"
    _forward_keywords(kind, constructor, members)


def _forward_keywords(holder: Any, name: str, renames: Mapping[str, str]) -> None:
    function = getattr(holder, name)

    @functools.wraps(function)
    def with_released_keywords(*arguments: Any, **keywords: Any) -> Any:
        renamed = {renames[old]: keywords.pop(old) for old in renames.keys() & keywords.keys()}
        return function(*arguments, **keywords | renamed)

    setattr(holder, name, with_released_keywords)


def _alias(name: str) -> property:
    return property(
        lambda instance: getattr(instance, name),
        lambda instance, value: setattr(instance, name, value),
    )
