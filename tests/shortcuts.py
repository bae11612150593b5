"""What makes hundreds of commands in one process quick. None of it changes a result."""

import gc
import pickle
import sys

from hydra._internal.hydra import Hydra
from omegaconf import OmegaConf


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


def compose_each_config_once():
    """Hydra composes a whole config just to look for `hydra.mode`, which ours never set."""
    get_mode = Hydra.get_mode

    def mode(hydra, config_name, overrides):
        may_be_set = "--config-dir" in sys.argv or any("hydra" in word for word in overrides)
        return get_mode(hydra, config_name, overrides) if may_be_set else None

    Hydra.get_mode = mode


def collect_less_garbage():
    """Each full collection walks through all that torch, Numba and Lightning have made."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
