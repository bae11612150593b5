"""Stage `passes`: counts the classifier's confusions on dev, for the multi-pass search."""

from dataclasses import replace

import numpy as np

from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.recognition.system import BASELINE
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import as_array
from fuzzyasr.utils.errors import require


class PassesStage(Stage):
    reads_dev = True
    provides = ("passes",)
    why_no_ctc = "it would merge two labels of a group in a row, which CTC reads as one"

    def is_in(self, recognizer: Recognizer) -> bool:
        return recognizer.passes is not None

    def check_absent(self, recipe: Recipe) -> None:
        require(recipe.continues or not recipe.passes.use, "passes.use needs the passes stage")

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        passes = count_confusions(job, recognizer.using(BASELINE), job.alignments())
        return replace(recognizer, passes=passes)


def count_confusions(job: Job, recognizer: Recognizer, alignments: Alignments) -> Passes:
    """Frame by frame. On its own training speech the classifier would confuse too little."""
    units, data = recognizer.system.model.units, job.data
    require(bool(data.usable["dev"]), "the passes stage needs dev utterances that can be aligned")
    members, stride = (
        np.eye(1 + len(units.phones))[units.output_phones],
        recognizer.system.model.stride,
    )
    said = {
        i: units.monophones[unit[::stride]]
        for i, unit in alignments.units_along(data, units, "dev")
    }
    counts = np.zeros((members.shape[1],) * 2, np.int64)
    for indices, views in split_views(recognizer, data.splits["dev"], only=data.usable["dev"]):
        heard = (as_array((-views.costs).exp()) @ members).argmax(1)
        np.add.at(counts, (heard, np.concatenate([said[i] for i in indices])), 1)
    return Passes(np.sum(processes.gathered(counts[1:, 1:]), 0), job.recipe.passes)
