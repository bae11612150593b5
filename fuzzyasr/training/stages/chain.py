"""Stage `chain`: a network at a lower frame rate, trained by lattice-free MMI."""

import logging

import numpy as np
import torch

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.front_ends.logmel import spectral
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.tying import ContextStatistics, grow_tree
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI
from fuzzyasr.losses.lattice_free.numerator import Numerators, Supervision
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.encoders.contract import (
    build_encoder,
    warn_if_padding_leaks,
    warn_if_short_speech_fails,
)
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.chunks.batches import ChunkData, Chunks
from fuzzyasr.training.fine_tuning import (
    has_phones_of,
    inherit_encoder,
    pretrained_chain,
)
from fuzzyasr.training.hmm_start import cepstra_of
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.chain import ChainModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage, with_few_phones
from fuzzyasr.utils.cpu import one_thread, quick_steps
from fuzzyasr.utils.errors import blamed, require

log = logging.getLogger(__name__)


class ChainStage(Stage):
    provides = ("network", "contexts")
    discards = ("blanks", "passes", "boundary", "segment", "anti_phoneme", "knowledge")
    trains_network = rescoring = reranking = True
    why_no_ctc = TRAINS_MODEL
    unread_in_training = (
        "loss",
        "model.label_smoothing",
        "model.triphone_min_count",
        "model.whole_words",
        "model.adaptation",
    )

    def is_in(self, recognizer: Recognizer) -> bool:
        return isinstance(recognizer.system.model, ChainModel)

    def prepare(self, corpus: Corpus) -> Corpus:
        return with_few_phones(corpus, self.name)

    def check(self, recipe: Recipe) -> None:
        require("phoneme" not in recipe.stages, "list either phoneme or chain in stages, not both")

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        """One step on random frames, which meets most faults of a user's parts."""
        units = _kept_units(job) or _untied(recognizer.system.model.units.phones)
        model, spoken = _new_model(job, units), np.array([0, 1, 0])
        graph, phone = Denominator(units, spoken, job.recipe.chain.leak).graph, np.arange(15) // 5
        mmi, prior = LatticeFreeMMI(graph, "torch"), torch.zeros(units.output_count)
        module = ChainModule(model, mmi, prior, job.recipe, job.bfloat16).to(job.device)
        features = torch.randn(2, len(phone) * model.stride, job.recipe.features.size)
        numerators = Numerators.of([Supervision(units.outputs[spoken], phone, 0.0)] * 2, 1)
        batch = Chunks(features, torch.zeros(2, len(phone)).long(), numerators)
        loss = module.loss_of(batch.to(job.device), warming_up=True)["loss"]
        with blamed((job.recipe.encoder or job.recipe.model.default_encoder()).target):
            loss.backward()
        module.configure_optimizers()
        warn_if_padding_leaks(model.cpu().encoder, features.shape[2])
        warn_if_short_speech_fails(model.encoder, features.shape[2], units.least_frames)
        return job.new_recognizer(model.eval())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        epochs = job.recipe.model.epochs_for(job.data.hours)
        return job.new_recognizer(train_chain(job, self.name, epochs))


def train_chain(job: Job, stage: str, epochs: int) -> ChainModel:
    """On the latest alignments. `stage` names its curves and its saved state."""
    recipe = job.recipe
    units = _kept_units(job) or job.kept_tree(stage, lambda: _tied_units(job))
    job.seed(stage)
    model = _new_model(job, units)
    data = ChunkData(job, units, model.stride)
    weights = sum(parameter.numel() for parameter in model.parameters())
    log.info("%s: %d outputs, %.1f M weights", stage, units.output_count, weights / 1e6)
    mmi = LatticeFreeMMI(data.denominator.graph, recipe.backend)
    module = ChainModule(model, mmi, data.log_prior(), recipe, job.bfloat16)
    with quick_steps():
        job.fit_on(stage, module, epochs, {"datamodule": data})
    return module.averaged()


def _untied(phones: tuple[str, ...]) -> Units:
    return Units(phones, states=2, chain=True).with_context()


def _stride(job: Job) -> int:
    fine_tunes = job.recipe.model.init == "checkpoint"
    return pretrained_chain(job.start).stride if fine_tunes else job.recipe.chain.stride


def _kept_units(job: Job) -> Units | None:
    """The checkpoint's, with its tree, if it is being fine-tuned and has every phone."""
    if job.recipe.model.init != "checkpoint":
        return None
    units = pretrained_chain(job.start).units
    return units if has_phones_of(units, job.data.corpus.lexicon) else None


@one_thread()
def _tied_units(job: Job) -> Units:
    """A phone's first step is its first state, and all the rest of it is the second."""
    units, settings = _untied(Units.of(job.data.corpus.lexicon).phones), job.recipe.hmm
    recordings = job.data.heard_through(spectral(job.recipe.features)).splits["train"]
    statistics = ContextStatistics(units, settings.cepstra * (1 + settings.differences))
    for index, unit in job.alignments().units_along(job.data, units, "train"):
        frames = np.arange(len(unit))
        began = np.maximum.accumulate(frames * (np.diff(unit, prepend=-1) != 0))
        state = (frames - began >= _stride(job)).astype(np.int64)
        statistics.add(cepstra_of([recordings.features(index)], settings)[0], unit, state)
    return grow_tree(statistics, job.recipe.chain.outputs)


def _new_model(job: Job, units: Units) -> ChainModel:
    spec, front_end = job.recipe.encoder or job.recipe.model.default_encoder(), job.recipe.features
    encoder = build_encoder(spec, front_end.size, front_end.log_spectra)
    model, adaptation = ChainModel(units, encoder, _stride(job)), job.recipe.chain.adaptation
    if job.recipe.model.init == "checkpoint":
        source = pretrained_chain(job.start)
        inherit_encoder(model.encoder, source.encoder)
        if units == source.units:
            model.output.load_state_dict(source.output.state_dict())
        adaptation = adaptation or source.adaptation
    return model.with_adaptation(adaptation) if adaptation else model
