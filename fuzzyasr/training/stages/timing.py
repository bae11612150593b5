"""Stage `timing`: what an alignment needs to place its boundaries between frames."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fuzzyasr.alignment.boundaries.labelled import labelled_recordings
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage

_PRIOR_PHONES = 10  # a rare phone's durations are taken together with this many of all phones'
_LEAST_DEVIATION = 0.2


class TimingStage(Stage):
    """Measures the phones' durations, and fits to people's boundaries if there are any."""

    def check(self, recipe: Recipe) -> None:
        if recipe.timing.labels:
            labelled_recordings(recipe.timing.labels)

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        settings, units = job.recipe.timing, recognizer.system.model.units
        recognizer = recognizer.with_boundaries(settings.n, settings.boundary_weight)
        durations = _durations(replace(job, start=recognizer), units)
        assert recognizer.system.timing
        timing = replace(recognizer.system.timing, durations=durations)
        system = replace(recognizer.system, timing=timing)
        recognizer = recognizer.with_system(recognizer.chosen, system)
        return recognizer.fitted_to(settings.labels) if settings.labels else recognizer


def _durations(job: Job, units: Units) -> dict[str, tuple[float, float]]:
    """The mean and standard deviation of each phone's log seconds, in the latest alignments."""
    frames = defaultdict(list)
    for _, path, graph in job.alignments().with_graphs(job.data, units, "train"):
        starts = np.flatnonzero(np.diff(path.arc, prepend=-1))
        phones = units.monophones[graph.unit[path.arc[starts]]].tolist()
        for phone, length in zip(phones, np.diff(starts, append=len(path.arc)), strict=True):
            if phone != SILENCE:
                frames[units.phones[phone - 1]].append(length)
    seconds = job.recipe.features.frame_seconds
    logs = {phone: np.log(np.array(lengths) * seconds) for phone, lengths in frames.items()}
    pooled, durations = np.concatenate([[], *logs.values()]), {}
    for phone, values in logs.items():
        mean, square = (
            (np.sum(values**power) + _PRIOR_PHONES * np.mean(pooled**power))
            / (len(values) + _PRIOR_PHONES)
            for power in (1, 2)
        )
        durations[phone] = float(mean), float(max(square - mean**2, _LEAST_DEVIATION**2) ** 0.5)
    return durations
