"""Stage `tied`: HMMs of phones in context, with states tied by a tree, and their alignments.

1. A decision tree ties the states, using the monophones' alignments. Its questions are sets of
  phones found by clustering. It stops at `hmm.tied_states` states, or when no split leaves 50
  frames on each side. Each state of each phone keeps at least one tied state.
2. Each tied state starts as one Gaussian of its aligned frames.
3. Fuzzy EM runs for `hmm.tied_passes` passes, and splits the mixtures up to `hmm.tied_components`.
  It uses the run's membership rule and beam, on all the training speech, and does not anneal n. All
  contexts of a phone share its transition probabilities.
4. Train and dev are aligned again. Later stages learn from these alignments.

Frames that the monophones aligned to a pause stay silence, but for the three next to a word.
Without this rule, the states that follow a pause learn to model it, and words grow into their
pauses.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import call

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.front_ends.logmel import spectral
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.hmm.gaussian import GaussianMixture
from fuzzyasr.hmm.tying import ContextStatistics, grow_tree
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.training.hmm_start import Start, cepstra_of, sample_of
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.hmm import EMModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage, with_few_phones
from fuzzyasr.training.stages.hmm import HMMStage, fit_and_align
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.cpu import one_thread
from fuzzyasr.utils.errors import require

log = logging.getLogger(__name__)

_LEAST_FRAMES = 10  # a state with fewer starts from the Gaussian of all frames
_PAUSE_EDGE_FRAMES = 3  # how far a word may move into a pause


class TiedStage(Stage):
    provides, discards = ("contexts",), HMMStage.discards
    why_no_ctc, reranking = TRAINS_MODEL, True

    def is_in(self, recognizer: Recognizer) -> bool:
        return recognizer.system.model.units.crosses_words

    def prepare(self, corpus: Corpus) -> Corpus:
        return with_few_phones(corpus, self.name)

    def check(self, recipe: Recipe) -> None:
        require("hmm" in recipe.stages, "the tied stage needs the hmm stage before it")
        require(
            recipe.hmm.emissions == "diagonal",
            f"the tied stage needs hmm.emissions=diagonal, not {recipe.hmm.emissions}",
        )

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        front_end = spectral(job.recipe.features)
        heard = replace(job, data=job.data.heard_through(front_end))
        module = tied_module(
            heard.data, job.alignments(), job.recipe, partial(job.kept_tree, self.name)
        )
        scorer, alignments = fit_and_align(heard, "tied", module)
        job.keep_alignments(alignments)
        return replace(job.new_recognizer(scorer), front_end=front_end)


def tied_module(
    data: SpeechData,
    alignments: Alignments,
    recipe: Recipe,
    keep: Callable[[Callable[[], Units]], Units] = call,
) -> EMModule:
    """Grow the tree, and give each of its states the Gaussian of the frames aligned to it."""
    settings = recipe.hmm.for_tied_stage()
    start = Start(sample_of(data, settings), settings, data.seed)
    statistics = _context_statistics(data, alignments, start)
    units = keep(partial(grow_tree, statistics, settings.tied_states))
    log.info("tied: %d states", units.output_count)
    emissions = tied_gaussians(statistics, units, start.variance_floor)
    module = EMModule(start, data, units, emissions, recipe.backend)
    for split in alignments.by_split():
        along = alignments.units_along(data, Units(units.phones, units.states), split)
        module.pauses[split] = {index: inside_pauses(unit) for index, unit in along}
    return module


def inside_pauses(unit: Array) -> Array:
    """The frames that stay silence: those of a pause that are not near a word.

    Silence has one mixture, so the many states that follow a pause would learn to take it over.

    >>> inside_pauses(np.array([0, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0, 5])).nonzero()[0].tolist()
    [0, 8]
    """
    speech = np.pad(unit != SILENCE, _PAUSE_EDGE_FRAMES)
    return np.convolve(speech, np.ones(2 * _PAUSE_EDGE_FRAMES + 1), "valid") == 0


@one_thread()
def _context_statistics(
    data: SpeechData, alignments: Alignments, start: Start
) -> ContextStatistics:
    units = Units.of(data.corpus.lexicon, start.settings.states).with_context()
    statistics = ContextStatistics(units, len(start.variance_floor))
    paths = alignments.by_split()["train"]
    share = set(processes.share(sorted(paths)))
    for index, unit in alignments.units_along(data, units, "train"):
        if index in share:
            (cepstra,) = cepstra_of([data.splits["train"].features(index)], start.settings)
            statistics.add(start.observer.observe(cepstra), unit, paths[index].state)
    statistics.sums = processes.summed({"sums": statistics.sums}, torch.device("cpu"))["sums"]
    return statistics


def tied_gaussians(
    statistics: ContextStatistics, units: Units, variance_floor: Tensor
) -> GaussianMixture:
    """One Gaussian for each output of `units`, from the frames of all the states that read it."""
    by_state = statistics.sums.flatten(0, 1)
    sums = by_state.new_zeros(units.output_count, by_state.shape[1])
    sums.index_add_(0, torch.from_numpy(units.outputs).flatten(), by_state)
    sums = torch.where(sums[:, :1] >= _LEAST_FRAMES, sums, sums.sum(0))[:, None]
    means, squares = (sums[..., 1:] / sums[..., :1]).chunk(2, -1)
    variances = (squares - means.square()).maximum(variance_floor)
    return GaussianMixture(torch.ones_like(sums[..., 0]), means, variances)
