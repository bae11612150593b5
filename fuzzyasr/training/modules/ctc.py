"""The Lightning modules that train a network, and its operator, by CTC."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.units import Units
from fuzzyasr.losses.ctc import CTCLoss
from fuzzyasr.losses.frames import with_frame_weights
from fuzzyasr.metrics.phones import with_spellings
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.search.nbest_loss import SequenceLoss
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.network import NetworkModule
from fuzzyasr.training.modules.operators import OperatorModule
from fuzzyasr.training.pseudo_labels import PseudoLabel
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_MOST_FAULTS = 5  # batches in a row


def labels_of(words: Sequence[str], lexicon: Lexicon, units: Units) -> list[int]:
    """Of each word's first pronunciation."""
    return [unit for word in words for unit in units.spell(lexicon[word][0])]


def ctc_losses(
    criterion: CTCLoss, costs: Tensor, model: AcousticModel, batch: Batch, lexicon: Lexicon
) -> Tensor:
    rows = [torch.tensor(labels_of(words, lexicon, model.units)) for words in batch.transcripts]
    labels = nn.utils.rnn.pad_sequence([row.long() for row in rows], batch_first=True)
    counts = torch.tensor(list(map(len, rows)))
    return criterion(-costs, model.steps(batch.lengths), labels.to(costs.device), counts)


class CTCModule(NetworkModule):
    """A batch whose loss or gradient is not finite is skipped. Several in a row stop the run."""

    def __init__(self, model: AcousticModel, job: Job) -> None:
        recipe = job.recipe
        optimizer = recipe.optimizer or recipe.model.default_optimizer()
        super().__init__(job.bfloat16, optimizer, recipe.scheduler)
        self.model: Any = model.train()
        self.criterion, self.lexicon = CTCLoss(), job.data.corpus.lexicon
        self._utterances = job.data.splits["train"].utterances
        self._indices, self._faults = list[int](), 0

    def output_layer(self) -> list[Tensor]:
        return [self.model.output.weight]

    def loss_of(self, batch: Batch) -> Tensor:
        """For each step."""
        losses = ctc_losses(self.criterion, self.costs_of(batch), self.model, batch, self.lexicon)
        return losses.sum() / self.model.steps(batch.lengths).sum()

    def costs_of(self, batch: Batch) -> Tensor:
        with self.mixed_precision():
            return self.model(batch.features, batch.lengths)

    def training_step(self, batch: Batch) -> Tensor:
        loss, self._indices = self.loss_of(batch), batch.indices
        if loss.isfinite():
            self.record(int(batch.lengths.sum()), loss=loss)
        return loss

    def validation_step(self, batch: Batch) -> None:
        self.training_step(batch)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        gradients = [p.grad for p in self.parameters() if p.grad is not None]
        scales_loss = getattr(self.trainer.precision_plugin, "scaler", None)  # and skips by itself
        if scales_loss or nn.utils.get_total_norm(gradients).isfinite():
            self._faults = 0
            return
        self._faults += 1
        names = listing((self._utterances[index].id for index in self._indices), 3)
        fault = f"in epoch {self.current_epoch + 1}, the loss or its gradient is NaN on {names}"
        require(
            self._faults < _MOST_FAULTS,
            f"{fault}, as on the {_MOST_FAULTS - 1} batches before; lower model.learning_rate, or "
            "set trainer.precision=float32, with which this run resumes from its last saved epoch",
        )
        log.warning("%s; that batch is skipped", fault)
        for gradient in gradients:
            gradient.zero_()


class SelfTrainingModule(CTCModule):
    """`labels` are by the place in train of each untranscribed utterance."""

    def __init__(self, model: AcousticModel, job: Job, labels: Mapping[int, PseudoLabel]) -> None:
        super().__init__(model, job)
        self.labels = labels
        words = (word for label in labels.values() for said in label.transcripts for word in said)
        self.lexicon = with_spellings(self.lexicon, words)

    def loss_of(self, batch: Batch) -> Tensor:
        transcripts = [
            label.transcripts[self.current_epoch % len(label.transcripts)] if label else words
            for label, words in zip(self._labels_in(batch), batch.transcripts, strict=True)
        ]
        return super().loss_of(batch._replace(transcripts=transcripts))

    def costs_of(self, batch: Batch) -> Tensor:
        costs, steps = super().costs_of(batch), self.model.steps(batch.lengths).tolist()
        weights = torch.ones(costs.shape[:2])
        for row, label in enumerate(self._labels_in(batch)):
            if label:
                weights[row, : steps[row]] = torch.from_numpy(label.frame_weights(steps[row]))
        return with_frame_weights(costs, weights)

    def _labels_in(self, batch: Batch) -> list[PseudoLabel | None]:
        return [self.labels.get(index) if self.training else None for index in batch.indices]


class CTCGeneratorModule(OperatorModule):
    """Learns g1 inside CTC, alone or with the network."""

    def __init__(
        self, model: AcousticModel, g1: Operator, choice: OperatorChoice, job: Job
    ) -> None:
        operators, settings = {"g1": g1, "g2": Product()}, job.recipe.generator
        super().__init__(model, operators, {"g1": choice}, SequenceLoss(), settings)
        self.ctc, self.lexicon = CTCLoss(g1), job.data.corpus.lexicon

    def training_step(self, batch: Batch) -> Tensor:
        model: Any = self.model
        with torch.set_grad_enabled(self.settings.joint and self.training):
            costs = model(batch.features, batch.lengths)
        if self.settings.joint:  # or the network would learn to undo its offsets
            costs = -(-costs - model.label_offsets).log_softmax(-1)
        frames = int(batch.lengths.sum())
        loss = ctc_losses(self.ctc, costs, model, batch, self.lexicon).sum() / frames
        self.record(frames, ctc=loss)
        return loss
