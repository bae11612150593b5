"""The Lightning module that trains a phoneme classifier on aligned frames."""

import inspect

import torch
from torch import Tensor, nn

from fuzzyasr.losses.frames import with_frame_weights
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.network import NetworkModule
from fuzzyasr.training.settings.network import ModelSettings
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.errors import blamed, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import name_of


class PhonemeModule(NetworkModule):
    """Trains a classifier on batches with frame labels, under any `lightning.Trainer`.

    It logs `train_loss`, `dev_loss` and `dev_accuracy` once an epoch. The learning rate follows one
    cycle up to the trainer's `max_epochs` or `max_steps`, and is constant if it has neither.

    Args:
        model: The classifier. It is trained in place.
        settings: The `model` group, for the default loss and optimiser: `job.recipe.model`.
        bfloat16: Whether the network runs in mixed precision.
        loss: A module that maps logits (frames, outputs) and labels (frames,) to one number.
            If its `forward` has an argument `batch`, it also gets the `Batch`.
        optimizer: The `optimizer` group: `job.recipe.optimizer`. None: AdamW.
        scheduler: The `scheduler` group: `job.recipe.scheduler`. None: one cycle.
    """

    def __init__(
        self,
        model: PhonemeClassifier,
        settings: ModelSettings,
        bfloat16: bool = False,
        loss: nn.Module | None = None,
        optimizer: Spec | None = None,
        scheduler: Spec | None = None,
    ) -> None:
        super().__init__(bfloat16, optimizer or settings.default_optimizer(), scheduler)
        self.model, self.settings = model.train(), settings
        self.loss = settings.default_loss().call() if loss is None else loss
        self._loss_takes_batch = "batch" in inspect.signature(self.loss.forward).parameters

    def loss_and_logits(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss of a batch, and its logits as (frames, outputs)."""
        frames = batch.features[frame_mask(batch.lengths, batch.features.shape[1])]
        with self.mixed_precision():
            logits = self.model.logits(frames, batch.lengths)
        logits = logits.to(torch.promote_types(logits.dtype, torch.float32))
        logits = with_frame_weights(logits, getattr(batch, "weights", None))
        with blamed(name_of(type(self.loss))):
            extra = {"batch": batch} if self._loss_takes_batch else {}
            loss = self.loss(logits, batch.labels, **extra)
            require(
                isinstance(loss, Tensor)
                and loss.ndim == 0
                and loss.requires_grad >= logits.requires_grad,
                "a loss must return one number, as a tensor that carries the gradient, not "
                + (f"shape {tuple(loss.shape)}" if getattr(loss, "ndim", 0) else repr(loss)),
            )
        return loss, logits

    def training_step(self, batch: Batch) -> Tensor:
        loss, logits = self.loss_and_logits(batch)
        self.record(len(logits), loss=loss)
        if not self.training:
            self.record(len(logits), accuracy=(logits.argmax(-1) == batch.labels).float().mean())
        return loss

    def validation_step(self, batch: Batch) -> None:
        self.training_step(batch)

    def output_layer(self) -> list[Tensor]:
        """The weights of the last layer, which some optimisers treat in their own way."""
        return [self.model.shared.weight, self.model.correction.weight]
