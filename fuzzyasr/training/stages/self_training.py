"""Stage `self_training`: a CTC model goes on learning, from its own guesses too."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from fuzzyasr.evaluation.decoding import decode, split_costs
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.models.stepped import CTCModel
from fuzzyasr.recognition.system import BASELINE
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.datamodule import BatchConfig
from fuzzyasr.training.guessed_words import knows_only, with_guesses
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.ctc import SelfTrainingModule
from fuzzyasr.training.pseudo_labels import PseudoLabel, most_confident, pseudo_label, with_garbage
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.ctc import CTCStage, divide_by_priors, with_little_dev
from fuzzyasr.tuning.lattice_tuning import tune_on_lattices
from fuzzyasr.utils import processes
from fuzzyasr.utils.cpu import quick_steps
from fuzzyasr.utils.errors import require

log = logging.getLogger(__name__)

_LATTICE_BEAM = 6.0  # in units of the language model's weight


class SelfTrainingStage(Stage):
    needs = ("blanks", "network")
    discards = ("boundary", "segment", "anti_phoneme", "knowledge")
    trains_network = rescoring = reranking = True
    unread_in_training = CTCStage.unread_in_training

    def check(self, recipe: Recipe) -> None:
        require(
            bool(recipe.untranscribed),
            "the self_training stage needs data.untranscribed=FOLDER_OR_MANIFEST",
        )

    def check_absent(self, recipe: Recipe) -> None:
        require(not recipe.untranscribed, "data.untranscribed needs the self_training stage")

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        recipe, settings, data = job.recipe, job.recipe.self_training, with_little_dev(job.data)
        teacher, train = recognizer.using(BASELINE), data.splits["train"]
        require(isinstance(teacher.system.model, CTCModel), "self_training needs a CTC model")
        if data.splits["dev"].utterances and teacher.system.dev_wer is None:
            teacher = tune_on_lattices(teacher, [BASELINE], data.splits["dev"])
        utterances = [*train.utterances, *recipe.untranscribed]
        train.cache.fill(utterances)
        speech = Recordings("train", utterances, train.cache)
        labels = _guessed(teacher, speech, range(len(train), len(speech)), job)
        data.splits = data.splits | {"train": speech}
        data.usable = data.usable | {"train": [*data.usable["train"], *labels]}
        model: Any = copy.deepcopy(teacher.system.model)
        model.label_offsets.zero_()
        batches = BatchConfig(recipe.model.batch_frames, True, recipe.augment)
        job = replace(job, data=data)
        with quick_steps():
            job.fit(self.name, SelfTrainingModule(model, job, labels), settings.epochs, batches)
        student = replace(teacher, systems={BASELINE: teacher.system.with_model(model)})
        divide_by_priors(student, job)
        transcripts = [utterance.words for utterance in train.utterances]
        if not (settings.words and student.spelling and knows_only(student, transcripts)):
            return student
        heard = decode(student.searcher, speech, split_costs(student, speech, only=list(labels)))
        student = with_guesses(student, transcripts, [row.hypothesis for row in heard.rows])
        added = len(student.lexicon) - len(teacher.lexicon)
        log.info("self_training: the language model has its guesses, with %d new words", added)
        return student


def _guessed(
    teacher: Recognizer, speech: Recordings, indices: Sequence[int], job: Job
) -> Mapping[int, PseudoLabel]:
    settings, labels = job.recipe.self_training, {}
    beam = _LATTICE_BEAM * teacher.system.weights.scale
    batches = split_costs(teacher, speech, only=[i for i in indices if speech.frames[i]])
    for places, costs, lengths, _ in tqdm(batches, "guess", leave=False, disable=None):
        lattices = teacher.search_setup.lattices(costs, lengths, beam)
        for index, lattice in zip(places, lattices, strict=True):
            random = np.random.default_rng([job.recipe.seed, index])
            if label := pseudo_label(lattice, settings.n, settings.epochs, random):
                labels[index] = label
    kept = most_confident(processes.merged(labels), settings.keep)
    minutes = sum(speech.frames[i] for i in kept) * speech.cache.front_end.frame_seconds / 60
    message = "self_training: learning from %d of %d untranscribed utterances, %.0f minutes"
    log.log(logging.INFO if kept else logging.WARNING, message, len(kept), len(indices), minutes)
    return with_garbage(kept, settings.garbage, settings.garbage_n)
