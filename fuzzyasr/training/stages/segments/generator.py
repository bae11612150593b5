"""Stage `generator` under the multi-stack search: g2 learns with the segment classifier."""

from dataclasses import replace

from fuzzyasr.evaluation.decoding import met_in
from fuzzyasr.losses.segment_lists import SegmentListLoss
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.training.modules.segment_operators import SegmentGeneratorModule
from fuzzyasr.training.stages.frame_generator import augmented_costs, word_errors
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name


def train_segment_generator(teacher: Teacher, recognizer: Recognizer) -> Recognizer:
    """The system `segment` gets the same epochs under the product, to stay a fair baseline."""
    job, settings = teacher.job, teacher.job.recipe.generator
    recognizer = recognizer.using("segment")
    closed = recognizer.with_spelling(False)  # training has no unknown words
    assert recognizer.system.stacks
    decoder = recognizer.system.stacks.decoder(closed.search_setup)
    choice = job.recipe.g2 if job.recipe.g2.learn else OperatorChoice.generator(settings.slopes)
    batch_config = replace(
        teacher.batch_config, batch_frames=settings.batch_frames, max_batches=settings.max_batches
    )
    job.data.batch_config = batch_config
    met = met_in(recognizer, augmented_costs(job, recognizer))["g2"]

    def fit(stage: str, g2: OperatorChoice) -> System:
        errors = word_errors if settings.criterion == "mwer" else None
        module = SegmentGeneratorModule(
            teacher,
            recognizer.system,
            {"g1": recognizer.system.g1, "g2": g2.start(met)},
            {"g1": OperatorChoice(), "g2": g2},
            SegmentListLoss(replace(decoder, rescorer=None), settings.n_best, errors),
        )
        job.fit(stage, module, settings.epochs, batch_config)
        return replace(module.system, **module.learnt())

    learnt, baseline = fit("generator", choice), fit(BASELINE, OperatorChoice())
    name = system_name(OperatorChoice(), choice)
    return recognizer.with_system("segment", baseline).with_system(name, learnt)
