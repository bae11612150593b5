"""The Lightning modules that train phone HMMs by fuzzy EM."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from fuzzyasr.graph.segments import TranscriptGraphs, UnitGraph, in_context
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import em
from fuzzyasr.hmm.emissions import Emissions
from fuzzyasr.hmm.parameters import Statistics, add_to
from fuzzyasr.hmm.phones import BYTES_A_SCORE, Alignment, PhoneHMM, Speech
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, BatchConfig, SpeechData
from fuzzyasr.training.hmm_start import Start, grow, sample_of
from fuzzyasr.training.hmm_subset import data_of_pass
from fuzzyasr.training.settings.hmm import HMMSettings
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array, Backend, uses_numba
from fuzzyasr.utils.gpu.memory import frames_that_fit

log = logging.getLogger(__name__)

_PRUNED_BATCH = 8  # times `batch_frames`: a pruned frame takes far less memory


class EMModule(LightningModule):
    """An epoch is one pass of EM: batches add up statistics, and its end is the M-step.

    Attributes:
        pauses: By split and utterance, the frames that must be silence. Empty for no such frames.
    """

    variance_floor: Tensor

    def __init__(
        self, start: Start, data: SpeechData, units: Units, emissions: Emissions, backend: Backend
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings, self.data, self.observer = start.settings, data, start.observer
        skip = self.settings.topology == "skip"
        self.hmm = PhoneHMM(
            units, emissions, skip, backend, self.settings.beam, self.settings.silence_boost
        )
        self.graph_of = TranscriptGraphs(data.corpus.lexicon, units)
        self.pauses: dict[str, dict[int, Array]] = {}
        self._graphs: dict[tuple[str, ...], tuple[UnitGraph, Array]] = {}
        self.register_buffer("variance_floor", start.variance_floor)

    @property
    def batch_config(self) -> BatchConfig:
        """On a GPU, as many frames as fit."""
        if self.hmm.beam is not None and self.hmm.can_prune:
            return BatchConfig(self.settings.batch_frames * _PRUNED_BATCH)
        if self.device.type == "cpu" or uses_numba(self.hmm.backend, self.device):
            return BatchConfig(self.settings.batch_frames)
        graphs = (
            self._graph(self.data.splits[split].utterances[index].words)[0]
            for split in ("train", "dev")
            for index in self.data.usable[split]
        )
        size = self.hmm.bytes_a_frame(max(graphs, key=lambda graph: len(graph.unit)))
        splits = self.settings.components // self.settings.components_at(0)  # yet to come
        size += (splits - 1) * BYTES_A_SCORE * self.hmm.emissions.values_per_frame
        return BatchConfig(frames_that_fit(self.device, size, self.settings.batch_frames))

    def _graph(self, words: tuple[str, ...]) -> tuple[UnitGraph, Array]:
        """As `in_context` gives it. It is kept, in less memory than the utterance's alignment."""
        if words not in self._graphs:
            graph, origin = in_context(self.graph_of(words), self.hmm.units)
            parts = (a.astype(np.int32 if a.dtype.kind == "i" else np.float32) for a in graph)
            self._graphs[words] = UnitGraph(*parts), origin.astype(np.int32)
        return self._graphs[words]

    def speech(self, batch: Batch, split: str = "train") -> Speech:
        graphs = [self._graph(words)[0] for words in batch.transcripts]
        frames = self.observer(batch.features.to(self.device), batch.lengths.to(self.device))
        known = self.pauses.get(split)
        pauses = np.concatenate([known[index] for index in batch.indices]) if known else None
        return Speech(frames, batch.lengths.cpu(), graphs, pauses)

    def all_of(self, split: str) -> Iterator[tuple[Batch, Speech]]:
        """This process's share."""
        batches = self.data.batches(split, share=processes.share)
        return ((batch, self.speech(batch, split)) for batch in batches)

    def alignments(self) -> Alignments:
        """Of train and dev, from all processes."""
        alignments = Alignments()
        for split in ("train", "dev"):
            for batch, speech in self.all_of(split):
                paths = [
                    Alignment(self._graph(words)[1][path.arc], path.state.astype(np.int32))
                    for words, path in zip(batch.transcripts, self.hmm.align(speech), strict=True)
                ]
                alignments.add(split, batch.indices, paths)
        return alignments.of_all()

    def begin_pass(self, number: int) -> None:
        grow(self.hmm.emissions, self.settings.components_at(number))
        self.totals: Statistics = {}
        self.rule = em.calibrate(
            self.settings.membership(number), self.hmm.emissions, lambda: self._evidence(number)
        )

    def _evidence(self, em_pass: int) -> Tensor:
        data = data_of_pass(self.data, self.settings, em_pass)
        batches = data.batches("train", share=processes.share)
        evidence = [self.hmm.log_evidence(self.speech(batch)).cpu() for batch in batches]
        return torch.cat([values for part in processes.gathered(evidence) for values in part])

    def training_step(self, batch: Batch) -> None:
        if batch.indices:
            add_to(self.totals, self.hmm.statistics(self.speech(batch), self.rule))

    def end_pass(self) -> Tensor:
        """The M-step. Returns the mean log-likelihood of a frame before it."""
        self.totals = processes.summed(self.totals, self.device)
        self.hmm.update(self.totals, self.settings.floor, self.variance_floor)
        return self.totals["log_likelihood"] / self.totals["frames"]

    def on_fit_start(self) -> None:
        if self.hmm.beam is None or self.hmm.can_prune:
            return
        if self.settings.emissions == "diagonal" and self.device.type != "cpu":
            log.info("hmm.beam: the GPU visits every node; backend=numba prunes on the host")
        else:
            log.warning("hmm.beam prunes only diagonal emissions, on the numba back end")

    def on_train_epoch_start(self) -> None:
        self.begin_pass(self.current_epoch)

    def on_train_epoch_end(self) -> None:
        self.log("log_likelihood", self.end_pass())
        if "retried" in self.totals:
            self.log("retried", self.totals["retried"].float())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self.settings.mixtures:
            grow(self.hmm.emissions, checkpoint["state_dict"]["hmm.emissions.weights"].shape[1])

    def configure_optimizers(self) -> None:
        return None


class FuzzyHMMModule(EMModule):
    """Monophones, from a flat start."""

    def __init__(self, settings: HMMSettings, data: SpeechData, backend: Backend) -> None:
        sample, units = sample_of(data, settings), Units.of(data.corpus.lexicon, settings.states)
        start = Start(sample, settings, data.seed)
        super().__init__(start, data, units, start.flat(sample, units.output_count), backend)
