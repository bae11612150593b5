"""Composes conf/ with the user's files and overrides, and finds where each value came from."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import version

# Hydra tells which file set a value only through its loader. pyproject.toml pins its version.
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from fuzzyasr.config.composed import Config, Origins
from fuzzyasr.utils.errors import InputError, require

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_RECIPES = ("experiment/", "debug/")  # our files whose values count as the user's choice
_REFERENCE = re.compile(r"\$\{(?:oc\.select:)?([\w.]*\w)(?![\w.]*:)")

OmegaConf.register_new_resolver("either", lambda first, second: first or second, replace=True)


def compose(name: str, overrides: Sequence[str], folders: Sequence[str | Path] = ()) -> DictConfig:
    """conf/NAME.yaml with its `hydra` node. Hydra's global instance is left alone."""
    if version.getbase() in (None, version._UNSPECIFIED_):
        version.setbase("1.3")
    setup_globals()
    search_path = create_config_search_path(str(CONF))
    for folder in map(Path, folders):
        require(folder.expanduser().is_dir(), f"{folder}: no such folder of configs")
        address = f"file://{folder.expanduser().absolute()}"
        search_path.prepend("command-line", address, SearchPathQuery(provider="schema"))
    return ConfigLoaderImpl(search_path).load_configuration(
        name, list(overrides), RunMode.RUN, False
    )


def resolved(
    config: DictConfig, hydra: Any, sweep_folder: Path | None = None, also_typed: Iterable[str] = ()
) -> Config:
    """`hydra` is the `hydra` node of the same composition. `also_typed` are keys set after it."""
    config = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"give {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    typed = typed_keys(hydra.overrides.task) | dict.fromkeys(also_typed, "")
    given, presets, own_groups = _set_by_files(hydra)
    for key, text in typed.items():  # a mapping that was typed sets each of its keys
        inner = OmegaConf.select(config, key, default=None) if text.startswith("{") else None
        named = (k for k, _ in leaves(inner, key) if re.search(rf"\b{k.split('.')[-1]}\s*:", text))
        given |= set(named) if inner else {key.lstrip("~")}
    presets, given = presets - given, presets | given
    references = {
        key: _REFERENCE.findall(value)
        for key, value in leaves(OmegaConf.to_container(config))
        if isinstance(value, str)
    }
    given |= {key for key, sources in references.items() if given.intersection(sources)}
    referenced = frozenset(source for sources in references.values() for source in sources)
    origins = Origins(
        typed, frozenset(given), own_groups, referenced, sweep_folder, frozenset(presets)
    )
    return Config(values, origins)


def typed_keys(overrides: Sequence[str]) -> dict[str, str]:
    pairs = (override.partition("=") for override in overrides)
    return {key.lstrip("+"): value for key, _, value in pairs}


def leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key with its value. A list is one value."""
    if not isinstance(node, Mapping):
        yield prefix, node
        return
    for key, value in node.items():
        yield from leaves(value, f"{prefix}.{key}" if prefix else str(key))


def _set_by_files(hydra: Any) -> tuple[set[str], set[str], frozenset[str]]:
    """The keys and groups that the user's files set, those that ours set, and the user's groups."""
    search_path = ConfigSearchPathImpl()
    for source in hydra.runtime.config_sources:
        search_path.append(source.provider, f"{source.schema}://{source.path}")
    loader, own_groups = ConfigLoaderImpl(search_path), set()
    given, presets = set[str](), set[str]()
    overrides = list(hydra.overrides.task)
    for entry in loader.compute_defaults_list(
        hydra.job.config_name, overrides, RunMode.RUN
    ).defaults:
        path = entry.config_path or ""
        sources = () if path.startswith("hydra/") else loader.repository.get_sources()
        if (source := next((s for s in sources if s.is_config(path)), None)) is None:
            continue
        ours = Path(source.path).resolve() == CONF
        if (not ours or path.startswith(_RECIPES)) and (
            file := loader.repository.load_config(path)
        ):
            content = OmegaConf.to_container(file.config)
            keys = presets if ours else given
            keys |= {key for key, _ in leaves(content, entry.package or "")}
            choices = (d for d in file.defaults_list or () if getattr(d, "value", None))
            keys |= {getattr(choice, "group", "").lstrip("/") for choice in choices}
        require(
            ours or not (path.startswith(_RECIPES) and f"{entry.package}/" in _RECIPES),
            f'{path}.yaml must begin with the line "# @package _global_"',
        )
        if not ours and entry.package:
            own_groups.add(entry.package)
    return given, presets, frozenset(own_groups)
