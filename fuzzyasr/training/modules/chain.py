"""The Lightning modules that train a chain model, and its operator, by lattice-free MMI."""

from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.losses.frames import with_frame_weights
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI, cross_entropy
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.search.nbest_loss import SequenceLoss
from fuzzyasr.training.chunks.batches import Chunks
from fuzzyasr.training.modules.network import NetworkModule
from fuzzyasr.training.modules.operators import OperatorModule
from fuzzyasr.training.modules.scheduled import progress_of
from fuzzyasr.training.settings.network import GeneratorSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.tuning.operator_choice import OperatorChoice

_AVERAGING_INTERVAL = 4  # steps


class ChainModule(NetworkModule):
    """Cross-entropy on the alignments first, then MMI, and last a mean of the final weights."""

    log_prior: Tensor

    def __init__(
        self,
        model: ChainModel,
        mmi: LatticeFreeMMI,
        log_prior: Tensor,
        recipe: Recipe,
        bfloat16: bool,
    ) -> None:
        optimizer = recipe.optimizer or recipe.model.default_optimizer()
        super().__init__(bfloat16, optimizer, recipe.scheduler)
        self.model, self.mmi, self.settings, self.g1 = model.train(), mmi, recipe.chain, Product()
        self.register_buffer("log_prior", log_prior)
        self._warmup = recipe.chain.warmup * (recipe.model.init == "scratch")
        self._mean: dict[str, Tensor] = {}
        self._averaged = 0

    def output_layer(self) -> list[Tensor]:
        return [self.model.output.weight]

    def loss_of(self, batch: Chunks, warming_up: bool = False) -> dict[str, Tensor]:
        """The "loss" and its parts, for each step."""
        with self.mixed_precision():
            costs = with_frame_weights(self.model(batch.features, batch.lengths), batch.weights)
        if warming_up:
            logits = (self.log_prior - costs).flatten(0, 1)
            return dict.fromkeys(
                ("loss", "cross_entropy"),
                nn.functional.cross_entropy(logits, batch.labels.flatten()),
            )
        mmi, spoken = self.mmi(costs, batch.numerators, self.g1)
        frames = cross_entropy(costs, spoken, self.log_prior)
        parts = {
            "loss": mmi + self.settings.cross_entropy * frames,
            "mmi": mmi,
            "cross_entropy": frames,
        }
        return {name: value / batch.labels.numel() for name, value in parts.items()}

    def training_step(self, batch: Chunks, batch_idx: int) -> Tensor:
        progress = progress_of(self.trainer, batch_idx)
        parts = self.loss_of(batch, progress is not None and progress < self._warmup)
        self.record(batch.labels.numel(), **parts)
        return parts["loss"]

    def validation_step(self, batch: Chunks) -> None:
        self.record(batch.labels.numel(), **self.loss_of(batch))

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        late = (progress_of(self.trainer, batch_idx) or 0) > 1 - self.settings.averaging
        if late and batch_idx % _AVERAGING_INTERVAL == 0:
            self._averaged += 1
            for name, value in self.model.state_dict().items():
                if isinstance(value, Tensor) and value.is_floating_point():
                    mean = self._mean.get(name, value).to(value)
                    self._mean[name] = mean.lerp(value, 1 / self._averaged)

    def averaged(self) -> ChainModel:
        """The model, with the mean of its last weights."""
        self.model.load_state_dict(self._mean, strict=False)
        return self.model

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["mean"] = self._mean, self._averaged

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._mean, self._averaged = checkpoint["mean"]


class ChainGeneratorModule(OperatorModule):
    """Learns g1 inside lattice-free MMI, alone or with the network.

    The loss learns its own acoustic scale, so that an operator gains nothing by imitating one.
    """

    log_prior: Tensor

    def __init__(
        self,
        model: nn.Module,
        g1: Operator,
        choice: OperatorChoice,
        mmi: LatticeFreeMMI,
        log_prior: Tensor,
        settings: GeneratorSettings,
    ) -> None:
        operators, criterion = {"g1": g1, "g2": Product()}, SequenceLoss()
        nn.init.zeros_(criterion.log_scale)
        super().__init__(model, operators, {"g1": choice}, criterion, settings)
        self.mmi = mmi
        self.register_buffer("log_prior", log_prior)

    def training_step(self, batch: Chunks) -> Tensor:
        with torch.set_grad_enabled(self.settings.joint and self.training):
            costs = with_frame_weights(self.model(batch.features, batch.lengths), batch.weights)
        loss, spoken = self.mmi(costs, batch.numerators, self.g1, self.criterion.log_scale.exp())
        self.record(steps := batch.labels.numel(), mmi=loss / steps)
        if self.settings.joint:
            loss = loss + self.settings.cross_entropy * cross_entropy(costs, spoken, self.log_prior)
        return loss / steps
