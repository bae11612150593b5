"""Stage `anti_phoneme`: three ways to learn what is not a phone (Gosztolya, section 2.2)."""

import logging
import math
import time
from functools import cached_property
from itertools import product

from torch import Tensor

from fuzzyasr.hmm import GaussianMixture
from fuzzyasr.models.counter_examples import CounterExamples
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.segment import (
    AntiMixture,
    AntiNetwork,
    AntiPhoneme,
    SegmentClassifier,
)
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.anti_phoneme import (
    STEP_POINTS,
    AntiPhonemeModule,
    CounterExampleModule,
    MixtureModule,
)
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.training.phone_segments import Phones
from fuzzyasr.training.stages.segments.base import SegmentPartStage, base_of, with_parts
from fuzzyasr.utils.errors import InputError

log = logging.getLogger(__name__)

Trained = tuple[AntiPhoneme, dict[str, float]]


class AntiPhonemeStage(SegmentPartStage):
    needs, provides, rescoring = ("model", "segment"), ("anti_phoneme",), True

    def is_in(self, recognizer: Recognizer) -> bool:
        return any(system.segments.anti_phonemes for system in recognizer.systems.values())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        parts = base_of(recognizer, job).segments
        if parts.classifier is None:
            raise InputError("anti-phonemes need a segment classifier; train the segment stage")
        trained = train_anti_phonemes(Teacher.of(job, recognizer), parts.classifier)
        models = {kind: part for kind, (part, _) in trained.items()}
        models |= {kind: part for kind, part in parts.anti_phonemes.items() if kind not in models}
        metrics = {kind: values for kind, (_, values) in trained.items()}
        return with_parts(recognizer, job, metrics, anti_phonemes=models)


class _Trainer:
    def __init__(self, teacher: Teacher, classifier: SegmentClassifier) -> None:
        self.teacher, self.classifier, self.job = teacher, classifier, teacher.job
        self.settings = self.job.recipe.anti_phoneme

    def sampling(self) -> Trained:
        part = AntiNetwork(self.classifier.features, self.settings.hidden)
        module = AntiPhonemeModule(self.teacher, self.classifier, part)
        return part, self.job.fit(
            "sampling", module, self.settings.epochs, self.teacher.batch_config
        )

    def mixture(self) -> Trained:
        settings = self.settings
        part = AntiMixture(self.classifier.features, settings.components)
        module = MixtureModule(self.teacher, self.classifier, part.to(self.job.device))
        module.automatic_optimization, module.points = False, self._positives
        part.mixture = GaussianMixture.initial(
            [module.points], 1, settings.components, seed=self.job.recipe.seed
        )
        return part, self.job.fit(
            "mixture", module, 2 * settings.epochs, self.teacher.batch_config, 1
        )

    def counter_examples(self) -> Trained:
        """Of every `dist` with every `curv`, the best on dev."""
        settings, candidates = self.settings, []
        points, began = self._positives, time.perf_counter()
        generator = CounterExamples(points, settings.neighbours)
        log.info(
            "counter-examples: %d of %d segments are boundary points (%.0f s)",
            *(len(generator.boundary), len(points), time.perf_counter() - began),
        )
        radius = math.sqrt(points.var(0, correction=0).sum())  # the unit of `dist`
        for dist, curv in product(settings.dist, settings.curv):
            self.job.seed("counter_examples")
            part = AntiNetwork(self.classifier.features, settings.hidden)
            module = CounterExampleModule(self.teacher, self.classifier, part)
            module.points = points, generator(dist * radius, curv / radius, settings.outer_test)
            name, steps = f"counter_examples_{dist:g}_{curv:g}", -(-len(points) // STEP_POINTS)
            metrics = self.job.fit(name, module, settings.epochs, self.teacher.batch_config, steps)
            candidates.append((part, metrics | {"dist": dist, "curv": curv}))
        return max(candidates, key=lambda pair: pair[1].get("dev_auc", 0.0))

    @cached_property
    def _positives(self) -> Tensor:
        self.job.seed("positives")

        def features(views: FrameFeatures, phones: Phones) -> Tensor:
            return self.classifier.pool(views)(phones.right(self.teacher.longest)[0])

        return self.teacher.sample(features, self.settings.max_segments)


def train_anti_phonemes(teacher: Teacher, classifier: SegmentClassifier) -> dict[str, Trained]:
    trainer, trained = _Trainer(teacher, classifier), {}
    for kind in dict.fromkeys(trainer.settings.kinds):
        teacher.job.seed(kind)
        trained[str(kind)] = getattr(trainer, kind)()
    return trained
