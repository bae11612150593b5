"""Stage `confidence`: the default system's word confidences become probabilities."""

import logging
from dataclasses import replace

from fuzzyasr.evaluation.confidence import Heard, heard_in
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.training.job import Job
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils.errors import InputError

log = logging.getLogger(__name__)


class ConfidenceStage(Stage):
    reads_dev = True
    reads_train = False

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        # Each file on its own, as `transcribe` takes it.
        heard = Heard.joined(heard_in(recognizer, job.data.splits["dev"], by_speaker=False))
        try:
            system = replace(recognizer.system, confidence=Confidence.fit(*heard))
        except InputError as error:  # it must not cost the run its trained models
            log.warning("dev: %s; the confidences stay as they were", error)
            return recognizer
        return recognizer.with_system(recognizer.chosen, system)
