"""Stages `realign` and `phoneme`: the classifier learns the alignments."""

from dataclasses import replace

import numpy as np
import torch
from torch import nn

from fuzzyasr.graph.units import Units
from fuzzyasr.models.encoders.contract import (
    build_encoder,
    warn_if_padding_leaks,
    warn_if_short_speech_fails,
)
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, BatchConfig
from fuzzyasr.training.fine_tuning import inherit, pretrained, units_to_keep
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.phoneme import PhonemeModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import blamed, require


class PhonemeStage(Stage):
    provides, discards = ("network",), ("contexts", "boundary", "segment", "anti_phoneme")
    trains_network = rescoring = reranking = True
    why_no_ctc = TRAINS_MODEL

    def is_in(self, recognizer: Recognizer) -> bool:
        return recognizer.system.model.has_states

    def check_absent(self, recipe: Recipe) -> None:
        require(
            recipe.model.init == "scratch" or "chain" in recipe.stages,
            "model.init=checkpoint needs the phoneme stage, or the chain stage for a chain model",
        )

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        """One step on random frames, which meets most faults of a user's parts."""
        model = _new_classifier(job, recognizer.system.model.units)
        module, size = _module(job, model), job.recipe.features.size
        lengths, words = torch.tensor([40, 31]), list(recognizer.lexicon)[:1]
        labels = torch.randint(model.units.output_count, (int(lengths.sum()),))
        batch = Batch(torch.randn(2, 40, size), lengths, labels, [tuple(words)] * 2, [0, 0])
        loss, _ = module.to(job.device).loss_and_logits(batch.to(job.device))
        with blamed((job.recipe.encoder or job.recipe.model.default_encoder()).target):
            loss.backward()
        module.configure_optimizers()
        warn_if_padding_leaks(model.cpu().encoder, size)
        warn_if_short_speech_fails(model.encoder, size, model.units.least_frames)
        return _with_classifier(recognizer, job, model.eval())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        epochs = job.recipe.model.epochs_for(job.data.hours)
        model = train_classifier(job, job.alignments(), "phoneme", epochs)
        return _with_classifier(recognizer, job, model)


class RealignStage(Stage):
    """A briefly trained classifier aligns the speech again, for the stages after it."""

    trains_network, why_no_ctc = True, TRAINS_MODEL

    def check(self, recipe: Recipe) -> None:
        require_later_network(recipe, "realign")

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        model = train_classifier(job, job.alignments(), "realign", job.recipe.model.realign_epochs)
        recognizer = _with_classifier(recognizer, job, model)
        job.keep_alignments(Alignments.forced(recognizer, job.data))
        return recognizer


def require_later_network(recipe: Recipe, stage: str) -> None:
    """For a stage whose only result is an alignment."""
    require(
        "phoneme" in recipe.stages or "chain" in recipe.stages,
        f"the {stage} stage needs the phoneme stage after it, or the chain stage",
    )


def _with_classifier(recognizer: Recognizer, job: Job, model: PhonemeClassifier) -> Recognizer:
    """It replaces every system. Phone groups stay if the phones are the same."""
    same_phones = model.units.phones == recognizer.system.model.units.phones
    passes = recognizer.passes if same_phones else None
    return replace(job.new_recognizer(model), passes=passes, knowledge=recognizer.knowledge)


def log_shares(labels: Array, classes: int) -> Array:
    """Floored, since a class that is never a label must not be favoured by its tiny prior."""
    counts = np.bincount(labels, minlength=classes)
    counts = np.maximum(counts, 0.1 * np.median(counts[counts > 0]))
    return np.log(counts / counts.sum())


def train_classifier(
    job: Job, alignments: Alignments, stage: str, epochs: int
) -> PhonemeClassifier:
    units = units_to_keep(job) or _units(job, alignments)
    labels = alignments.labels(job.data, units)
    job.seed(stage)
    model = _new_classifier(job, units)
    shares = log_shares(np.concatenate(list(labels["train"].values())), units.output_count)
    model.log_prior.copy_(torch.tensor(shares[units.outputs].mean(1)))

    # An encoder that packs a batch has no padding, so buckets would only make batches less mixed.
    bucketed = not hasattr(model.encoder, "forward_packed")
    recipe = job.recipe
    batch_config = BatchConfig(
        recipe.model.batch_frames,
        bucketed,
        recipe.augment,
        labels,
        waveform=recipe.waveform,
        weights=alignments.weights,
    )
    job.fit(stage, _module(job, model), epochs, batch_config)
    return model


def _units(job: Job, alignments: Alignments) -> Units:
    settings, units = job.recipe.model, Units.of(job.data.corpus.lexicon, job.recipe.hmm.states)
    spoken = list(alignments.pronunciations(job.data, units))
    units = units.with_whole_words(spoken, settings.whole_words)
    if settings.triphone_min_count is None:
        return units
    others = (phones for phones in spoken if phones not in units.whole_words)
    return units.with_triphones(others, settings.triphone_min_count)


def _new_classifier(job: Job, units: Units) -> PhonemeClassifier:
    spec, front_end = job.recipe.encoder or job.recipe.model.default_encoder(), job.recipe.features
    encoder = build_encoder(spec, front_end.size, front_end.log_spectra)
    model = PhonemeClassifier(units, encoder, adaptation=job.recipe.model.adaptation)
    if job.recipe.model.init == "checkpoint":
        inherit(model, pretrained(job.start))
    return model


def _module(job: Job, model: PhonemeClassifier) -> PhonemeModule:
    recipe, spec = job.recipe, job.recipe.loss or job.recipe.model.default_loss()
    loss = spec.offering(outputs=model.units.output_count, units=model.units).call()
    require(isinstance(loss, nn.Module), f"{spec.target}: a loss must be a torch.nn.Module")
    return PhonemeModule(
        model, recipe.model, job.bfloat16, loss, recipe.optimizer, recipe.scheduler
    )
