"""Makes the Lightning `Trainer` of one stage, from our defaults and the user's arguments."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException

from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.utils.errors import InputError, blamed, listing, require
from fuzzyasr.utils.specs import instantiate

# `Trainer` arguments that cannot be passed through, and what to do instead.
_RESERVED = {
    "callbacks": "use the callbacks group",
    "logger": "use the logger group",
    "num_nodes": "start the processes with torchrun, and give trainer=ddp",
    "use_distributed_sampler": "the data module shares out the batches itself",
    "reload_dataloaders_every_n_epochs": "batches are made anew for every epoch",
    "enable_checkpointing": "every epoch is saved, so that a stopped run can resume",
    "barebones": "every epoch is saved, so that a stopped run can resume",
}


def user_arguments(recipe: Recipe) -> dict[str, Any]:
    """The `Trainer` arguments that the config sets, with new callbacks.

    Raises:
        InputError: `Trainer` has no such argument, or a callback is not one.
    """
    arguments = recipe.trainer.lightning_arguments
    unknown = [
        f'"trainer.{k}"' for k in arguments if k not in inspect.signature(Trainer).parameters
    ]
    require(not unknown, f"no option {listing(unknown)}")
    for name in arguments.keys() & _RESERVED.keys():
        raise InputError(f"trainer.{name} cannot be set: {_RESERVED[name]}")
    for spec in recipe.callbacks:
        spec.require_subclass(Callback, "lightning.Callback")
    callbacks = [spec.call() for spec in recipe.callbacks]
    return instantiate(arguments, recipe.trust) | {"callbacks": callbacks}


def make_trainer(defaults: Mapping[str, Any], arguments: Mapping[str, Any]) -> Trainer:
    """The user's `arguments` win, but their callbacks and plugins go before ours."""
    lists = {
        key: [*_as_list(arguments.get(key)), *defaults.get(key, ())]
        for key in ("callbacks", "plugins")
    }
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    for callback in lists["callbacks"]:  # Lightning refuses these unless they are enabled
        kinds = {kind.__name__ for kind in type(callback).__mro__}
        quiet["enable_progress_bar"] |= "ProgressBar" in kinds
    with blamed("trainer"):
        trainer = Trainer(**{**quiet, **defaults, **arguments, **lists})
    # Lightning would answer SIGTERM with exit code 0, and get in the way of submitit's handlers.
    vars(trainer._signal_connector)["register_signal_handlers"] = lambda: None
    return trainer


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] * (value is not None)


@contextmanager
def quiet_lightning(name: str) -> Iterator[None]:
    """Without Lightning's advice on workers, idle GPUs and so on. Its refusals become one line."""
    for package in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(package).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            yield
        except (MisconfigurationException, RuntimeError) as error:
            # Early stopping reports a metric that was never logged as a RuntimeError.
            if isinstance(error, RuntimeError) and "Early stopping" not in str(error):
                raise
            raise InputError(f"{name}: {' '.join(str(error).split())}") from None


def validation_interval(epochs: int) -> int:
    """Epochs between validations: about ten in all, and one at the end."""
    return max(step for step in range(1, max(1, epochs // 8) + 1) if epochs % step == 0)
