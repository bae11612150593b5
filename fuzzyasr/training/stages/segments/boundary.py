"""Stage `boundary`: a regressor learns how near each frame is to the start of a phone."""

from fuzzyasr.models.segment import BoundaryRegressor
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.boundary import BoundaryModule
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.training.stages.segments.base import SegmentPartStage, with_parts

_SAMPLE_FRAMES = 20_000


class BoundaryStage(SegmentPartStage):
    provides, needs_search = ("boundary",), False

    def is_in(self, recognizer: Recognizer) -> bool:
        return any(system.segments.boundary for system in recognizer.systems.values())

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        part, metrics = train_boundary(Teacher.of(job, recognizer))
        return with_parts(recognizer, job, {"boundary": metrics}, everywhere=True, boundary=part)


def train_boundary(teacher: Teacher) -> tuple[BoundaryRegressor, dict[str, float]]:
    job, settings = teacher.job, teacher.job.recipe.boundary
    job.seed("boundary")
    sample = teacher.sample(lambda views, _: views[settings.inputs], _SAMPLE_FRAMES)
    part = BoundaryRegressor(
        settings.inputs,
        sample.shape[1],
        settings.dimensions,
        settings.context_frames,
        settings.hidden,
    )
    part.whitening.fit(sample)
    module = BoundaryModule(teacher, part, settings)
    return part, job.fit("boundary", module, settings.epochs, teacher.batch_config)
