"""Stage `rnnlm`: a recurrent language model of `lm.text`, which rescores the search's lattices."""

import logging
from dataclasses import replace

import torch

from fuzzyasr.lm.recurrent import RecurrentLanguageModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.rnnlm import RecurrentModule
from fuzzyasr.training.running_text import PARTS, RunningText
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils.cpu import quick_steps
from fuzzyasr.utils.errors import require

log = logging.getLogger(__name__)


class RecurrentStage(Stage):
    reads_dev = True
    reads_train = False
    provides, reranking = ("rnnlm",), True

    def is_in(self, recognizer: Recognizer) -> bool:
        return recognizer.rescorer is not None

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        require(job.text is not None, "the rnnlm stage needs a text; give lm.text=FILE")
        return recognizer

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        assert job.text
        settings, dev = job.recipe.rnnlm, job.data.splits["dev"].utterances
        text = RunningText(
            job.text(), recognizer.lexicon, [u.words for u in dev], settings, job.recipe.seed
        )
        log.info("rnnlm: a vocabulary of %d, and %d running words", len(text.words), text.size)
        model = RecurrentLanguageModel(text.words, settings.embedding, settings.hidden)
        with torch.no_grad():
            model.bias.copy_(text.unigram.log())
        module = RecurrentModule(model, text.unigram, settings.learning_rate, job.bfloat16)
        with quick_steps():
            metrics = job.fit_on(self.name, module, PARTS, {"datamodule": text})
        return replace(
            recognizer,
            rescorer=Rescorer(model.cpu(), settings.weight, settings.beam),
            dev_metrics=recognizer.dev_metrics | {self.name: metrics},
        )
