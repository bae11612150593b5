"""Stage `generator` on a network that was trained by CTC: g1 learns inside that loss."""

import copy
from dataclasses import replace

from fuzzyasr.evaluation.decoding import met_in
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.datamodule import BatchConfig
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.ctc import CTCGeneratorModule
from fuzzyasr.training.stages.ctc import with_little_dev
from fuzzyasr.training.stages.frame_generator import augmented_costs
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name


def train_ctc_generator(job: Job, recognizer: Recognizer) -> Recognizer:
    """Learn the config's g1 if it is marked, and else a generator."""
    recipe, settings, product = job.recipe, job.recipe.generator, recognizer.using(BASELINE)
    choice = recipe.g1 if recipe.g1.learn else OperatorChoice.generator(settings.slopes)
    job = replace(job, data=with_little_dev(job.data))
    job.data.batch_config = batches = BatchConfig(
        settings.batch_frames, True, recipe.augment, None, settings.max_batches, recipe.waveform
    )
    met = met_in(product, augmented_costs(job, product))["g1"]

    def fit(stage: str, choice: OperatorChoice) -> System:
        model = copy.deepcopy(product.system.model) if settings.joint else product.system.model
        module = CTCGeneratorModule(model, choice.start(met), choice, job)
        job.fit(stage, module, settings.epochs, batches)
        return replace(product.system.with_model(model), **module.learnt())

    learnt = fit("generator", choice)
    if settings.joint:  # the baseline's network gets the same steps
        recognizer = recognizer.with_system(BASELINE, fit(BASELINE, OperatorChoice()))
    return recognizer.with_system(system_name(choice, OperatorChoice()), learnt)
