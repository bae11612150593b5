"""Stage `pronunciation`: a grader learns to score phones as the corpus's raters did."""

from dataclasses import replace

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.pronunciation import agreement, said_in
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.grader import GraderModule
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import require


class PronunciationStage(Stage):
    def prepare(self, corpus: Corpus) -> Corpus:
        require(
            any(utterance.ratings for utterance in corpus.split("train")),
            f"the {self.name} stage needs people's scores for the phones of train, which "
            f"{corpus.name} lacks; data=speechocean762 has them",
        )
        return corpus

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        settings, segments = job.recipe.pronunciation, recognizer.system.segments
        parts = segments.classifier, segments.anti_phonemes, recognizer.knowledge
        sources = [name for name, part in zip(SOURCES, parts, strict=True) if part]
        train, dev = (
            said_in(recognizer, job.data.splits[name], sources) for name in ("train", "dev")
        )
        rated = [item for item in train if item.utterance.ratings]
        require(bool(rated), "train: no utterance with scores can be aligned")
        job.seed(self.name)
        module = GraderModule(rated, sources, settings)
        on_cpu = replace(job.recipe, trainer=replace(job.recipe.trainer, accelerator="cpu"))
        steps = {"train_dataloaders": range(len(processes.equal_share(range(module.steps))))}
        replace(job, recipe=on_cpu).fit_on(self.name, module, settings.epochs, steps)
        scores = module.grader.scores(PhoneEvidence.joined([item.evidence for item in dev]))
        metrics = recognizer.dev_metrics | {self.name: agreement(dev, scores)}
        system = replace(recognizer.system, grader=module.grader)
        return replace(recognizer.with_system(recognizer.chosen, system), dev_metrics=metrics)
