"""The callback that shows a stage's progress, sends its curves and saves its epochs."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.training.dev_wer import DevWER
from fuzzyasr.utils import processes

log = logging.getLogger(__name__)

_QUICK_SAVE = 1.0  # seconds
_WORK_A_SAVE = 10  # times as long as the save took


class CurveLogger(Logger):
    """The trainer's logger. What a callback logs in an epoch joins that epoch's point."""

    name = version = ""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self.latest = tracker, dict[str, float]()

    @property
    def experiment(self) -> Any:
        return self.tracker.experiment

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self.latest |= {name: float(value) for name, value in metrics.items() if name != "epoch"}

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        pass


class _Speed:
    """Counts an epoch's batches and their frames of speech, with no wait for a GPU."""

    def __init__(self) -> None:
        self.began, self.seconds, self.batches = perf_counter(), 0.0, 0
        self.frames: Tensor | int = 0

    def count(self, batch: Any) -> None:
        self.seconds, self.batches = perf_counter() - self.began, self.batches + 1
        if isinstance(lengths := getattr(batch, "lengths", None), Tensor):
            self.frames = self.frames + lengths.sum()

    def rates(self, speech_seconds: float) -> dict[str, float]:
        """`speech_seconds` are those of all processes."""
        totals = {"batches": self.batches, "speech": speech_seconds}
        return {f"{name}_per_second": n / self.seconds for name, n in totals.items() if n}


class Progress(Checkpoint):
    """A `Checkpoint`, since Lightning calls those last, when all else has ended the epoch."""

    state_key = "_Progress"  # as in the files of stopped runs

    def __init__(
        self,
        name: str,
        epochs: int,
        path: Path,
        logger: CurveLogger,
        seed: Callable[..., None],
        dev_wer: DevWER,
    ) -> None:
        self.name, self.epochs, self.path, self.logger, self.seed = name, epochs, path, logger, seed
        self.dev_metrics: dict[str, float] = {}
        self.dev_wer, self.speed, self.stopped = dev_wer, _Speed(), False
        self.next_save = perf_counter()
        shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        self.bar = tqdm(total=epochs, desc=f"{name:<10}", bar_format=shape, disable=None)

    def state_dict(self) -> dict[str, Any]:
        return {"figures": self.dev_metrics, "stopped": self.stopped}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.dev_metrics, self.stopped = state_dict["figures"], state_dict.get("stopped", False)

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop = self.stopped

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        rank = [processes.rank()] if processes.rank() else []  # so that dropout differs
        self.seed(self.name, trainer.current_epoch, *rank)
        self.speed = _Speed()

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self.speed.count(batch)
        done = trainer.current_epoch + (batch_idx + 1) / trainer.num_training_batches
        self.bar.update(min(done, self.epochs - 1e-9) - self.bar.n)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        epoch, self.stopped = trainer.current_epoch + 1, trainer.should_stop
        validated = epoch % (trainer.check_val_every_n_epoch or 1) == 0
        values = {
            name: float(value)
            for name, value in (self.logger.latest | trainer.callback_metrics).items()
            if validated or not name.startswith("dev_")
        }
        if validated:
            self.dev_metrics = {name: values[name] for name in values if name.startswith("dev_")}
        seconds, frames = self.speed.seconds, sum(processes.gathered(float(self.speed.frames)))
        epochs_left = 0 if self.stopped else self.epochs - epoch
        if (wer := self.dev_wer.after_epoch(module, seconds, frames, epochs_left)) is not None:
            values.setdefault("dev_wer", wer)
        rates = self.speed.rates(frames * self.dev_wer.frame_seconds)
        self.logger.tracker.curve(self.name, epoch, values | rates)
        if validated or wer is not None:
            text = ", ".join(f"{name} {value:.4g}" for name, value in sorted(values.items()))
            self.bar.set_postfix_str(text)
            if self.bar.disable:
                log.info("%s %d/%d: %s", self.name, epoch, self.epochs, text)
        if self.stopped and epoch < self.epochs:
            log.info("%s: stopped early, after epoch %d", self.name, epoch)
        self._save_if_due(trainer)

    def _save_if_due(self, trainer: Trainer) -> None:
        """On a GPU, saving a large network can take longer than an epoch."""
        began = perf_counter()
        if processes.from_first(lambda: began >= self.next_save):
            trainer.save_checkpoint(self.path, weights_only=False)
            if (seconds := perf_counter() - began) > _QUICK_SAVE:
                self.next_save = perf_counter() + _WORK_A_SAVE * seconds
