"""A stage."""

import copy
from dataclasses import dataclass, replace

from fuzzyasr import Recognizer
from fuzzyasr.models import PhonemeClassifier
from fuzzyasr.training import Job, PhonemeModule, Stage


@dataclass
class Polish(Stage):
    """Trains a copy of the network on clean speech at a low rate, as a system of its own."""

    epochs: int = 2
    needs = ("network",)

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        baseline = recognizer.systems["product"]
        model = copy.deepcopy(baseline.model)
        assert isinstance(model, PhonemeClassifier)
        module = PhonemeModule(model, replace(job.recipe.model, learning_rate=1e-4))
        clean = replace(job.labelled_batches(model.units), augmentation=None)
        job.fit("polish", module, self.epochs, clean)
        return recognizer.with_system("polished", replace(baseline, model=model))
