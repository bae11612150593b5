"""The callback that sends the loss and the learning rate every few steps."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor
from torch.optim import Optimizer

from fuzzyasr.evaluation.tracker import STEPS, Tracker

_LONGEST_INTERVAL, _LEAST_POINTS = 10, 50
_STEPS_BETWEEN_WAITS = 200  # reading a value waits for a GPU, so points are read together


@runtime_checkable
class Watched(Protocol):
    def step_values(self) -> dict[str, Tensor]: ...


class StepCurves(Callback):
    """A point has the mean loss since the last, and the other values as its step began.

    Each epoch ends with a point, so a resumed run needs no state to give the same curves.
    """

    def __init__(self, stage: str, tracker: Tracker, interval: int | None) -> None:
        self.name, self.tracker, self.given_interval = stage + STEPS, tracker, interval
        self.losses: list[Tensor] = []
        self.values: dict[str, Tensor] = {}
        self.unread: list[tuple[int, float, dict[str, Tensor]]] = []
        self.rate, self.step, self.interval = 0.0, 0, 1

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        steps = trainer.num_training_batches * max(trainer.max_epochs or 1, 1)
        usual = int(min(max(steps / _LEAST_POINTS, 1), _LONGEST_INTERVAL))
        self.step, self.interval, self.losses = (
            trainer.global_step,
            self.given_interval or usual,
            [],
        )

    def on_before_optimizer_step(
        self, trainer: Trainer, module: LightningModule, optimizer: Optimizer
    ) -> None:
        self.rate = optimizer.param_groups[0]["lr"]
        self.values = module.step_values() if isinstance(module, Watched) else {}

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any
    ) -> None:
        if module.automatic_optimization and isinstance(outputs, Mapping) and "loss" in outputs:
            self.losses.append(outputs["loss"].detach())
        if trainer.global_step % self.interval == 0:
            self._add_point(trainer)
        is_due = self.unread and self.step - self.unread[0][0] >= _STEPS_BETWEEN_WAITS
        if is_due or module.device.type == "cpu":
            self._send()

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._add_point(trainer)
        self._send()

    def _add_point(self, trainer: Trainer) -> None:
        if self.losses and trainer.global_step > self.step:
            # Lightning has divided each loss by the number of batches in a step.
            loss = torch.stack(self.losses).float().mean() * trainer.accumulate_grad_batches
            self.step, self.losses = trainer.global_step, []
            self.unread.append((self.step, self.rate, {"loss": loss, **self.values}))

    def _send(self) -> None:
        tensors = [value.float() for *_, values in self.unread for value in values.values()]
        numbers = iter(torch.stack(tensors).tolist() if tensors else ())
        for step, rate, values in self.unread:
            point = {name: next(numbers) for name in values} | {"learning_rate": float(rate)}
            self.tracker.curve(self.name, step, point)
        self.unread = []
