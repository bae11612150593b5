"""The base of the Lightning modules that train a network with the config's optimiser."""

import inspect
import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from fuzzyasr.training.modules.scheduled import ScheduledModule
from fuzzyasr.training.schedules import Schedule
from fuzzyasr.utils.errors import blamed, listing, require
from fuzzyasr.utils.specs import Spec

_SCHEDULER_OPTIONS = ("interval", "monitor")  # ours to read, and no arguments of the scheduler


class NetworkModule(ScheduledModule):
    """A subclass gives `training_step` and `output_layer`."""

    def __init__(self, bfloat16: bool, optimizer: Spec, scheduler: Spec | None) -> None:
        super().__init__()
        self.mixed, self._optimizer, self._scheduler = bfloat16, optimizer, scheduler
        self._plateau: ReduceLROnPlateau | None = None
        self._plateau_state: dict[str, Any] | None = None
        self.watches_dev = bool(scheduler and scheduler.takes("patience"))
        if scheduler:
            self.schedule = None if scheduler.takes("optimizer") else _schedule(scheduler)

    def output_layer(self) -> list[Tensor]:
        """The weights of the last layer, which some optimisers treat in their own way."""
        raise NotImplementedError

    def mixed_precision(self) -> AbstractContextManager[Any]:
        """Entering autocast, even disabled, would override a precision that the trainer has set."""
        return torch.autocast(self.device.type, torch.bfloat16) if self.mixed else nullcontext()

    def configure_optimizers(self) -> Any:
        trainer = self._trainer
        spec = self._optimizer.offering(output_layer=self.output_layer())
        if spec.settings.get("fused") and hasattr(
            getattr(trainer, "precision_plugin", None), "scaler"
        ):
            spec = spec.changed(fused=False)  # under its own mixed precision, Lightning cannot clip
        optimizer = spec.call(list(self.parameters()))
        require(
            isinstance(optimizer, Optimizer), f"{spec.target} must give a torch.optim.Optimizer"
        )
        for group in optimizer.param_groups:
            group["peak"] = group["lr"]
        if self.schedule or not self._scheduler:
            return optimizer
        return self._with_scheduler(optimizer, self._scheduler)

    def _with_scheduler(self, optimizer: Optimizer, spec: Spec) -> Any:
        by_step = spec.takes("total_steps")
        interval = spec.settings.get("interval", "step" if by_step else "epoch")
        require(
            interval in ("epoch", "step"),
            f"scheduler.interval must be epoch or step, not {interval!r}",
        )
        settings = {k: v for k, v in spec.settings.items() if k not in _SCHEDULER_OPTIONS}
        spec = replace(spec, settings=settings)
        if by_step:
            steps = self._trainer.estimated_stepping_batches if self._trainer else 100
            spec = spec.offering(total_steps=steps)
        scheduler = spec.call(optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            self._plateau = scheduler
            scheduler.load_state_dict(self._plateau_state or scheduler.state_dict())
            return optimizer
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": interval},
        }

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        # `total_steps` is an estimate, since the number of batches varies a little between epochs.
        if scheduler.last_epoch + 1 < getattr(scheduler, "total_steps", math.inf):
            super().lr_scheduler_step(scheduler, metric)

    def on_train_epoch_end(self) -> None:
        # Lightning would take this step after saving the epoch, and a resumed run would lack it.
        if self._plateau and self._scheduler:
            name, metrics = (
                self._scheduler.settings.get("monitor", "dev_loss"),
                self.trainer.callback_metrics,
            )
            require(name in metrics, f'scheduler.monitor: no "{name}" among {listing(metrics)}')
            self._plateau.step(float(metrics[name]))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["plateau"] = self._plateau and self._plateau.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._plateau_state = checkpoint.get("plateau")


def _schedule(spec: Spec) -> Schedule:
    schedule = spec.call() if inspect.isclass(spec.code) else partial(spec.code, **spec.settings)
    with blamed(spec.target):
        require(
            callable(schedule) and all(schedule(step / 10) >= 0 for step in range(11)),
            "a scheduler must take an `optimizer`, as torch's do, or map progress from 0 to 1 to "
            "a share of the learning rate that is 0 or more",
        )
    return schedule
