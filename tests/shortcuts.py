"""What makes hundreds of commands in one process quick. None of it changes a result."""

import gc
import pickle
import sys
from collections import defaultdict
from copy import deepcopy
from functools import cache

import torch
from hydra._internal import defaults_list
from hydra._internal.hydra import Hydra
from omegaconf import AnyNode, BooleanNode, IntegerNode, OmegaConf, StringNode, base


def parse_each_config_once():
    """Hydra parses some twenty YAML files three times for each command, in pure Python."""
    load, parsed = OmegaConf.load, {}

    def remembered(file):
        if not hasattr(file, "read"):
            return load(file)
        if (text := file.read()) not in parsed:
            file.seek(0)
            parsed[text] = pickle.dumps(load(file))
        return pickle.loads(parsed[text])

    OmegaConf.load = staticmethod(remembered)
    base.parse = cache(base.parse)  # of an interpolation


def compose_each_config_once():
    """Hydra composes a whole config just to look for `hydra.mode`, which ours never set."""
    get_mode = Hydra.get_mode

    def mode(hydra, config_name, overrides):
        may_be_set = "--config-dir" in sys.argv or any("hydra" in word for word in overrides)
        return get_mode(hydra, config_name, overrides) if may_be_set else None

    Hydra.get_mode = mode


def compose_with_fewer_copies():
    """Half of composing goes on deep copies, and on a table for defaults such as `${db}`."""
    make_table = defaults_list._create_interpolation_map

    def table(overrides, defaults, self_added):
        is_read = any(default.is_interpolation() for default in defaults)
        return make_table(overrides, defaults, self_added) if is_read else None

    def copy_of_metadata(metadata, memo):
        result = _with_attributes_of(metadata)
        result.flags, cached = dict(metadata.flags), metadata.resolver_cache
        result.resolver_cache = deepcopy(cached, memo) if cached else defaultdict(dict)
        return result

    def copy_of_value(node, memo):
        result = _with_attributes_of(node)
        vars(result).update(_metadata=copy_of_metadata(node._metadata, memo), _flags_cache=None)
        return result

    defaults_list._create_interpolation_map = table
    base.Metadata.__deepcopy__ = copy_of_metadata
    for kind in (AnyNode, BooleanNode, IntegerNode, StringNode):
        kind.__deepcopy__ = copy_of_value


def _with_attributes_of(original):
    result = object.__new__(type(original))
    vars(result).update(vars(original))
    return result


def seed_only_devices_that_exist():
    """For each kind of accelerator that is absent, torch keeps a formatted traceback."""
    if not torch.cuda.is_available():
        torch.manual_seed = lambda seed: torch.default_generator.manual_seed(int(seed))


def collect_less_garbage():
    """Each full collection walks through all that torch, Numba and Lightning have made."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
