"""Stage `hmm`: phone HMMs from a flat start by fuzzy EM, and their alignments."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from fuzzyasr.backend import Backend, frame_mask
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.features.cepstra import mfcc
from fuzzyasr.fuzzy.memberships import FuzzyEntropy
from fuzzyasr.graph.segments import TranscriptGraphs, UnitGraph
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.gaussian import Statistics
from fuzzyasr.hmm.phones import PhoneHMM
from fuzzyasr.models.acoustic import GaussianScorer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, Serving
from fuzzyasr.training.fitting import Job
from fuzzyasr.training.settings import HMMSettings


class FuzzyHMMModule(LightningModule):
    """An epoch is one pass of EM: batches add up statistics, and its end is the M-step."""

    variance_floor: Tensor

    def __init__(
        self,
        settings: HMMSettings,
        lexicon: Lexicon,
        mean: Tensor,
        variance: Tensor,
        backend: Backend,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings, self.backend = settings, backend
        self.hmm = PhoneHMM.flat(Units.of(lexicon, settings.states), mean, variance)
        self.register_buffer("variance_floor", settings.variance_floor * variance)
        self.graph_of = TranscriptGraphs(lexicon, self.hmm.units)
        self.totals: Statistics = {}

    def inputs(self, batch: Batch) -> tuple[Tensor, Tensor, list[UnitGraph]]:
        graphs = [self.graph_of(words) for words in batch.transcripts]
        return _cepstra(batch, self.settings.cepstra), batch.lengths.cpu(), graphs

    def on_train_epoch_start(self) -> None:
        # The passes are shared equally among 1, 2, 4, ... components.
        sizes = (self.settings.components - 1).bit_length() + 1
        doublings = self.current_epoch * sizes // self.settings.passes
        self._grow(min(2**doublings, self.settings.components))
        self.totals = {}

    def training_step(self, batch: Batch) -> None:
        rule = FuzzyEntropy(self.settings.n)
        statistics = self.hmm.statistics(*self.inputs(batch), rule, self.backend)
        self.totals = {name: value + self.totals.get(name, 0) for name, value in statistics.items()}

    def on_train_epoch_end(self) -> None:
        self.hmm.update(self.totals, self.settings.floor, self.variance_floor)
        self.log("log_likelihood", self.totals["log_likelihood"] / self.totals["mass"].sum())
        self.log("components", float(self.hmm.emissions.weights.shape[1]))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._grow(checkpoint["state_dict"]["hmm.emissions.weights"].shape[1])

    def _grow(self, components: int) -> None:
        while (present := self.hmm.emissions.weights.shape[1]) < components:
            self.hmm.emissions.split(min(2 * present, components))

    def configure_optimizers(self) -> None:
        return None


def _cepstra(batch: Batch, count: int) -> Tensor:
    real = frame_mask(batch.lengths, batch.spectra.shape[1])
    return mfcc(batch.spectra, batch.lengths, count)[real]


def train_hmm(job: Job) -> tuple[GaussianScorer, Alignments]:
    settings, data = job.recipe.hmm, job.data
    data.serving = Serving(settings.batch_frames)
    moments = torch.zeros(3, 3 * settings.cepstra, dtype=torch.float64)
    for batch in data.batches("train"):
        frames = _cepstra(batch, settings.cepstra).double()
        moments += torch.stack([(frames**power).sum(0) for power in range(3)])
    mean, square = moments[1:] / moments[0]
    variance = (square - mean.square()).clamp_min(1e-6)

    module = FuzzyHMMModule(settings, data.corpus.lexicon, mean, variance, job.recipe.backend)
    job.fit("hmm", module, settings.passes, data.serving)

    alignments = Alignments()
    for split in data.usable:
        for batch in data.batches(split):
            batch = module.transfer_batch_to_device(batch, job.device, 0)
            found = module.hmm.align(*module.inputs(batch), job.recipe.backend)
            alignments.add(split, batch.indices, found)
    scorer = GaussianScorer(module.hmm.units, settings.components, settings.cepstra)
    scorer.mixtures = module.hmm.emissions
    return scorer.to(job.device), alignments
