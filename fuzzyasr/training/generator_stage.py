"""Stage `generator`: the slopes of g1 are learnt by MMI, alone or with the classifier."""

import copy
from dataclasses import replace
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.backend import as_array, frame_mask
from fuzzyasr.data.ngram import witten_bell
from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognizer import Recognizer, System
from fuzzyasr.search.mmi import MMILoss
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, Serving
from fuzzyasr.training.fitting import Job, OneCycleModule
from fuzzyasr.training.settings import GeneratorSettings

_QUANTILE_BATCHES = 20


class GeneratorModule(OneCycleModule):
    def __init__(
        self, model: AcousticModel, g1: Operator, mmi: MMILoss, settings: GeneratorSettings
    ) -> None:
        super().__init__()
        self.model, self.g1, self.mmi, self.settings = model, g1, mmi, settings

    def on_train_epoch_start(self) -> None:
        # Batch statistics stay frozen, since a bucket of like lengths is no fair sample.
        self.model.eval()

    def training_step(self, batch: Batch) -> Tensor:
        with torch.set_grad_enabled(self.settings.joint and self.training):
            costs = self.model(batch.spectra, batch.lengths)
        losses = self.mmi(costs, batch.lengths, batch.transcripts, self.g1, self.model.log_prior)
        frames = int(batch.lengths.sum())
        loss = losses.sum().float() / frames
        self.record(frames, mmi=loss)
        if self.settings.joint:
            real = costs[frame_mask(batch.lengths, costs.shape[1])]
            loss = loss + self.settings.cross_entropy * real.gather(1, batch.labels[:, None]).mean()
        return loss

    def validation_step(self, batch: Batch) -> None:
        self.training_step(batch)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        few = [*self.g1.parameters(), *self.mmi.parameters()]
        groups = [{"params": few, "peak": self.settings.learning_rate}]
        if self.settings.joint:
            network = list(self.model.parameters())
            groups.append({"params": network, "peak": self.settings.network_learning_rate})
        return torch.optim.Adam(groups)


def train_generator(job: Job, recognizer: Recognizer, alignments: Alignments) -> Recognizer:
    """Add the system "generator". If the classifier learns too, so does the product's."""
    settings, data, product = job.recipe.generator, job.data, recognizer.systems["product"]
    lexicon, units = recognizer.lexicon, product.model.units
    labels = alignments.labels(data, units) if settings.joint else None
    # The network is overconfident on its own training speech, so augmentation stays on.
    data.serving = Serving(settings.batch_frames, True, job.recipe.augment, labels)
    text = [utterance.words for utterance in data.splits["train"].utterances]
    space = SearchSpace(lexicon, units, witten_bell(text, lexicon, settings.lm_order))

    def fit(stage: str, g1: Operator) -> System:
        model = copy.deepcopy(product.model) if settings.joint else product.model
        mmi = MMILoss(space, lexicon, settings.max_frames, job.recipe.backend)
        job.fit(stage, GeneratorModule(model, g1, mmi, settings), settings.epochs, data.serving)
        return replace(product, model=model, g1=g1)

    met = _costs_along_decoded_words(job, recognizer.using("product"))
    generator = fit("generator", PiecewiseLinear.from_quantiles(met, settings.slopes))
    if settings.joint:
        recognizer = recognizer.with_system("product", fit("product", Product()))
    return recognizer.with_system("generator", generator)


def _costs_along_decoded_words(job: Job, recognizer: Recognizer) -> Tensor:
    """Pauses are left out: their costs, all near 0, would take a third of the break points."""
    met, everywhere = [], []
    for batch in islice(job.data.batches("train", epoch=0), _QUANTILE_BATCHES):
        spectra = [each[:length] for each, length in zip(batch.spectra, batch.lengths, strict=True)]
        costs = recognizer.frame_costs(spectra)
        paths = recognizer.decoder(costs, batch.lengths)
        everywhere.append(costs.min(1).values.cpu())
        for path, own in zip(
            paths, map(as_array, costs.split(batch.lengths.tolist())), strict=True
        ):
            for span in path.spans:
                outputs = recognizer.decoder.outputs_along(own, span)
                met.append(own[np.arange(span.start_frame, span.end_frame), outputs])
    # A model too weak to decode any word still has a least cost at each frame.
    return torch.from_numpy(np.concatenate(met)) if met else torch.cat(everywhere)
