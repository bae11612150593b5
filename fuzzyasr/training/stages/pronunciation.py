"""Stage `pronunciation`: a grader learns to score phones as the corpus's raters did."""

from dataclasses import replace

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.pronunciation import agreement, said_in
from fuzzyasr.knowledge.pronunciation import SOURCES, PhoneEvidence
from fuzzyasr.recognition.system import BASELINE
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.grader import GraderModule
from fuzzyasr.training.settings.trainer import TrainerSettings
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import require


class PronunciationStage(Stage):
    reads_dev = True

    def prepare(self, corpus: Corpus) -> Corpus:
        require(
            any(utterance.ratings for utterance in corpus.split("train")),
            f"the {self.name} stage needs people's scores for the phones of train, which "
            f"{corpus.name} lacks; data=speechocean762 has them",
        )
        return corpus

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        system, product = recognizer.system, recognizer.systems.get(BASELINE)
        if product and product.model is system.model and not system.segments.classifier:
            system = replace(system, segments=product.segments)  # where their stages put them
        recognizer = recognizer.with_system(recognizer.chosen, system)
        parts = system.segments.classifier, system.segments.anti_phonemes, recognizer.knowledge
        sources = [name for name, part in zip(SOURCES, parts, strict=True) if part]
        train, dev = (
            said_in(recognizer, job.data.splits[name], sources) for name in ("train", "dev")
        )
        rated = [item for item in train if item.utterance.ratings]
        require(bool(rated), "train: no utterance with scores can be aligned")
        if processes.rank():
            return recognizer  # each process then reads what the first has saved
        job.seed(self.name)
        module = GraderModule(rated, sources, settings := job.recipe.pronunciation)
        on_cpu = replace(job, recipe=replace(job.recipe, trainer=TrainerSettings()))
        with processes.alone():
            on_cpu.fit_on(
                self.name, module, settings.epochs, {"train_dataloaders": range(module.steps)}
            )
        scores = module.grader.scores(PhoneEvidence.joined([item.evidence for item in dev]))
        metrics = recognizer.dev_metrics | {self.name: agreement(dev, scores)}
        graded = recognizer.with_system(recognizer.chosen, replace(system, grader=module.grader))
        return replace(graded, dev_metrics=metrics)
