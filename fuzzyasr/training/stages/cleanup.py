"""Stage `cleanup`: aligns past the transcripts' errors, and weighs each frame for the network."""

import logging

import numpy as np

from fuzzyasr.alignment.text_fit import TextFit
from fuzzyasr.evaluation.text_fits import tolerance_for
from fuzzyasr.graph.text_states import GARBAGE
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage
from fuzzyasr.training.stages.chain import train_chain
from fuzzyasr.training.stages.phoneme import require_later_network, train_classifier
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array

log = logging.getLogger(__name__)

_LEAST_STEPS = 300  # with fewer, a network's outputs are so flat that every word seems to fit


class CleanupStage(Stage):
    why_no_ctc = TRAINS_MODEL

    def check(self, recipe: Recipe) -> None:
        require_later_network(recipe, "cleanup")

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        whole = job.alignments()
        job.keep_alignments(alignments := tolerant_alignments(recognizer, job))
        if network := self._network(job):
            job.keep_alignments(alignments := tolerant_alignments(job.new_recognizer(network), job))
        left_out, words = _left_out(alignments, job)
        if left_out < job.recipe.cleanup.min_share * words:
            log.info("cleanup: that is below cleanup.min_share, so the transcripts stay whole")
            job.keep_alignments(whole)
        return recognizer

    def _network(self, job: Job) -> AcousticModel | None:
        epochs = job.recipe.cleanup.epochs
        steps = epochs * sum(job.data.splits["train"].frames) // job.recipe.model.batch_frames
        if steps < _LEAST_STEPS:
            if epochs:
                log.info("cleanup: %d steps are too few to align again with a network", steps)
            return None
        if "chain" in job.recipe.stages:
            return train_chain(job, self.name, epochs).eval()
        return train_classifier(job, job.alignments(), self.name, epochs).eval()


def tolerant_alignments(recognizer: Recognizer, job: Job) -> Alignments:
    """Those of train may depart from the text, and have weights. Those of dev keep to it."""
    data, settings, alignments = (
        job.data.heard_through(recognizer.front_end),
        job.recipe.cleanup,
        Alignments(),
    )
    model, train = recognizer.system.model, data.splits["train"]
    tolerance = tolerance_for(recognizer, train, data.usable["train"], settings)

    def weigh(fit: TextFit) -> Array:
        shares = fit.memberships(tolerance) if settings.memberships else fit.run_words != GARBAGE
        return fit.by_frame(shares) * ~_after_garbage(fit)

    alignments.align(recognizer, data, "train", tolerance, weigh)
    alignments.align(recognizer, data, "dev")
    alignments = alignments.of_all()
    if not processes.rank():
        _announce(alignments, job)
    if model.units.topology.divides_phones:
        return alignments
    return alignments.in_equal_states(job.recipe.hmm.states)


def _after_garbage(fit: TextFit) -> Array:
    """The frames of each phone that follows garbage, and whose context is therefore unknown."""
    phone = fit.aligner.states.phone[fit.path]
    return np.isin(phone, phone[1:][(fit.word[:-1] == GARBAGE) & (fit.word[1:] >= 0)])


def _left_out(alignments: Alignments, job: Job) -> tuple[int, int]:
    """The number of words that are left out, and that of all words."""
    utterances = job.data.splits["train"].utterances
    words = sum(len(utterances[index].words) for index in alignments.kept)
    return words - sum(map(len, alignments.kept.values())), words


def _announce(alignments: Alignments, job: Job) -> None:
    weights = alignments.weights.values()
    share = sum(row.sum(dtype=float) for row in weights) / sum(map(len, weights))
    log.info(
        "cleanup: %d of %d words are left out, and the frames' mean weight is %.2f",
        *(*_left_out(alignments, job), share),
    )
