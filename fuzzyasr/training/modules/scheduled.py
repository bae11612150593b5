"""The base of the Lightning modules that learn by gradient."""

from typing import Any

from lightning import LightningModule, Trainer
from torch import Tensor

from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognition.system import System
from fuzzyasr.training.schedules import OneCycle, Schedule


class ScheduledModule(LightningModule):
    """Before each batch, sets each parameter group's rate to a share of the group's `peak`."""

    schedule: Schedule | None = OneCycle()  # None: something else sets the rates

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if not self.schedule:
            return
        progress = progress_of(self.trainer, batch_idx)
        share = 1.0 if progress is None else self.schedule(progress)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = group["peak"] * share

    def learning_system(self) -> System | None:
        """The system whose WER on dev is followed: by default `model`, if it is acoustic."""
        model = getattr(self, "model", None)
        return System(model) if isinstance(model, AcousticModel) else None

    def record(self, frames: int, **values: Tensor) -> None:
        """Log means over the epoch's frames, under `train_` or `dev_`."""
        prefix = "train_" if self.training else "dev_"
        named = {prefix + name: value.detach() for name, value in values.items()}
        self.log_dict(named, on_step=False, on_epoch=True, batch_size=frames, sync_dist=True)


def progress_of(trainer: Trainer, batch_idx: int) -> float | None:
    """From 0 to 1, towards whichever of the trainer's limits is nearer. None if it has none."""
    epochs = trainer.current_epoch + (batch_idx + 0.5) / trainer.num_training_batches
    limits = ((epochs, trainer.max_epochs or -1), (trainer.global_step + 0.5, trainer.max_steps))
    return max((min(done / limit, 1.0) for done, limit in limits if limit > 0), default=None)
