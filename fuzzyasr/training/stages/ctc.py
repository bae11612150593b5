"""Stage `ctc`: a network learns from the transcripts alone, with no alignments."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import torch

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.data.spelling import has_letter_units
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.graph.units import Units
from fuzzyasr.lexicon.word_pieces import in_word_pieces
from fuzzyasr.models.encoders.contract import build_encoder, warn_if_padding_leaks
from fuzzyasr.models.stepped import CTCModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import Batch, BatchConfig, SpeechData
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.ctc import CTCModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.chain import ChainStage
from fuzzyasr.utils import processes
from fuzzyasr.utils.cpu import quick_steps
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

SEPARATOR = "|"
_SAMPLE = 100  # utterances, on which dev's loss and the priors are measured
_LEAST_SHARE = 0.003  # of a uniform prior


class CTCStage(Stage):
    needs, provides = (), ("model", "network", "blanks")
    trains_network = rescoring = reranking = True
    unread_keys = ("hmm",)
    unread_in_training = ChainStage.unread_in_training
    why_no_ctc = "to train it further, use experiment=pretrained"

    def is_in(self, recognizer: Recognizer) -> bool:
        return isinstance(recognizer.system.model, CTCModel)

    def check(self, recipe: Recipe) -> None:
        require(
            recipe.stages[0] == self.name and not recipe.continues,
            "the ctc stage starts a new model, so list it first in stages, and give no ckpt",
        )
        require(
            "chain" in recipe.stages or not recipe.stacks,
            "search=multi_stack cannot search a CTC model, since its segments have no blanks",
        )

    def check_absent(self, recipe: Recipe) -> None:
        require(
            recipe.continues or not isinstance(recipe.features, FrozenLayers),
            "encoder=pretrained needs stages that start with ctc, as experiment=pretrained has",
        )

    def lexicon(self, corpus: Corpus, recipe: Recipe, given: Lexicon | None) -> Lexicon:
        lexicon, head = given or corpus.lexicon, _head(recipe)
        if head and has_letter_units(lexicon) and not recipe.ctc.pieces:
            spelt = head.layout.spell(lexicon)
            if _are_labels(spelt, head):
                return spelt
        return lexicon

    def respelt(self, lexicon: Lexicon, corpus: Corpus, recipe: Recipe) -> Lexicon:
        if not recipe.ctc.pieces:
            return lexicon
        require(has_letter_units(lexicon), "ctc.pieces needs a lexicon of letters, not of phones")
        known = Spellings(lexicon)
        spoken = (
            known.find(word) for utterance in corpus.split("train") for word in utterance.words
        )
        return in_word_pieces(lexicon, filter(None, spoken), recipe.ctc.pieces)

    def least_frames(self, recipe: Recipe) -> int:
        return _stride(recipe)

    def frames_for(self, words: Sequence[Sequence[Pronunciation]], recipe: Recipe) -> int:
        """A step for each label and separator, and one for a blank between equal labels."""
        repeats = sum(a == b for ways in words for a, b in pairwise(ways[0]))
        return _stride(recipe) * max(sum(len(ways[0]) + 1 for ways in words) + repeats, 1)

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        model, size = _new_model(job), job.recipe.features.size
        module, words = CTCModule(model, job).to(job.device), list(recognizer.lexicon)[:1]
        lengths = torch.tensor([40, 31])
        batch = Batch(torch.randn(2, 40, size), lengths, torch.zeros(0), [tuple(words)] * 2, [0, 0])
        module.loss_of(batch.to(job.device)).backward()
        module.configure_optimizers()
        warn_if_padding_leaks(model.cpu().encoder, size)
        return job.new_recognizer(model.eval())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        recipe, model = job.recipe, _new_model(job)
        _warn_of_long_speech(job)
        learning = sum(weights.numel() for weights in model.parameters() if weights.requires_grad)
        log.info("ctc: %d labels, %.1f M weights learn", model.units.output_count, learning / 1e6)
        batches = BatchConfig(
            recipe.model.batch_frames, True, recipe.augment, waveform=recipe.waveform
        )
        epochs = recipe.ctc.epochs or recipe.model.epochs_for(job.data.hours)
        with quick_steps():
            replace(job, data=with_little_dev(job.data)).fit(
                self.name, CTCModule(model, job), epochs, batches
            )
        recognizer = job.new_recognizer(model)
        divide_by_priors(recognizer, job)
        if "chain" in recipe.stages:
            job.keep_alignments(Alignments.forced(recognizer, job.data))
        return recognizer


def divide_by_priors(recognizer: Recognizer, job: Job) -> None:
    """Set the model's offsets, which must be 0. A label's prior is its mean posterior on train."""
    model: Any = recognizer.system.model.eval()
    totals = torch.zeros(model.units.output_count)
    sample = _sample(job.data.usable["train"])
    for _, views in split_views(recognizer, job.data.splits["train"], only=sample):
        totals += (-views.costs).exp().sum(0).cpu()
    totals = torch.stack(processes.gathered(totals)).sum(0)
    priors = totals / totals.sum()
    # A label that is never said must not be favoured by its tiny prior.
    priors = priors.clamp(min=_LEAST_SHARE / len(priors))
    model.label_offsets.copy_(-job.recipe.ctc.prior_scale * priors.log())


def with_little_dev(data: SpeechData) -> SpeechData:
    data = copy.copy(data)
    data.usable = data.usable | {"dev": _sample(data.usable["dev"])}
    return data


def _sample(indices: list[int]) -> list[int]:
    return indices[:: -(-len(indices) // _SAMPLE) or 1]


def _stride(recipe: Recipe) -> int:
    """Steps last 20 ms, unless the config says otherwise."""
    return recipe.ctc.stride or max(1, round(2 * FRAME_SECONDS / recipe.features.frame_seconds))


def _head(recipe: Recipe) -> PretrainedCTC | None:
    """A pretrained model whose output layer reads what this encoder puts out."""
    settings = recipe.encoder.settings if recipe.encoder else {}
    keeps_layers = settings.get("learn") != "mix"
    return (
        recipe.features.head if isinstance(recipe.features, FrozenLayers) and keeps_layers else None
    )


def _are_labels(lexicon: Lexicon, head: PretrainedCTC) -> bool:
    return bool(head.separator) and set(Units.of(lexicon).phones) <= set(head.labels)


def _new_model(job: Job) -> CTCModel:
    recipe, lexicon, head = job.recipe, job.data.corpus.lexicon, _head(job.recipe)
    phones = tuple(phone for phone in Units.of(lexicon).phones if phone != SEPARATOR)
    units = Units((*phones, SEPARATOR), states=2, ctc=True, separator=SEPARATOR)
    if head and _are_labels(lexicon, head):
        units = head.layout.units
    spec = recipe.encoder or recipe.model.default_encoder()
    encoder = build_encoder(spec, recipe.features.size, recipe.features.log_spectra)
    model = CTCModel(units, encoder, _stride(recipe))
    if head:
        _inherit_outputs(model, head)
    return model


@torch.no_grad()
def _inherit_outputs(model: CTCModel, head: PretrainedCTC) -> None:
    """Of the blank, the separator, and the letters that both have, in any case."""
    source: Any = head.hub.network("AutoModelForCTC", torch.device("cpu")).lm_head
    labels, units = Spellings(head.labels), model.units
    theirs = [head.separator if p == units.separator else labels.find(p) for p in units.phones]
    for row, label in enumerate([head.labels[0], *theirs]):
        if label:
            column = head.columns[head.labels.index(label)]
            model.output.weight[row], model.output.bias[row] = (
                source.weight[column],
                source.bias[column],
            )


def _warn_of_long_speech(job: Job) -> None:
    front_end, train = job.recipe.features, job.data.splits["train"]
    if isinstance(front_end, FrozenLayers) and (longest := front_end.family.longest_seconds):
        pairs = zip(train.utterances, train.frames, strict=True)
        if long := [u.id for u, frames in pairs if frames * front_end.frame_seconds > longest]:
            log.warning(
                "train: %d utterance(s) last longer than the %g s that %s takes, so its frozen "
                "layers hear them in parts: %s",
                *(len(long), longest, front_end.name, listing(long, 3)),
            )
