"""A built-in experiment's keys for a part that the user has replaced with another."""

import inspect
import logging
from typing import Any

from fuzzyasr.config.composed import Config
from fuzzyasr.config.parts import front_end_maker, read_spec
from fuzzyasr.search.multi_stack.settings import Limits
from fuzzyasr.search.settings import Pruning
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.trust import TARGET

log = logging.getLogger(__name__)

_PARTS = ("features", "search", "encoder", "loss", "optimizer", "scheduler")


def drop_foreign_presets(config: Config) -> None:
    """Such as the `features.bands` of `experiment=chain`, which `features=encoder` lacks."""
    for group in _PARTS:
        values = config[group] if isinstance(config.get(group), dict) else {}
        presets = [key for key in values if f"{group}.{key}" in config.origins.presets]
        foreign = [key for key in presets if not _has_argument(config, group, key)]
        for key in foreign:
            del values[key]
        if foreign:
            names = listing(f"{group}.{key}" for key in foreign)
            log.info(
                "left out of the experiment, since this %s group has no such key: %s", group, names
            )


def _has_argument(config: Config, group: str, key: str) -> bool:
    values, makers = config[group], list[Any]()
    if TARGET in values:
        makers.append(read_spec(values, group, config.trust).code)
    elif group == "features":
        makers.append(front_end_maker(values))
    if group == "search":
        makers.append(Limits if values.get("kind") == "multi_stack" else Pruning)
    return any(takes(maker, key) for maker in makers)


def takes(maker: Any, key: str) -> bool:
    parameters = inspect.signature(maker).parameters
    return key in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
