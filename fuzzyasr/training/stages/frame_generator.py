"""Stage `generator` on frames: operators learn by gradient, alone or with the classifier."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from fuzzyasr.evaluation.decoding import Costs, met_in
from fuzzyasr.fuzzy import Product
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.losses.mmi import MMILoss
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.nbest_loss import NBestLoss
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.training.datamodule import BatchConfig
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.operators import GeneratorModule
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name

_QUANTILE_BATCHES = 20


def train_generator(job: Job, recognizer: Recognizer) -> Recognizer:
    """Learn the operators that the config marks or, if it marks none, a generator as g1."""
    settings, data, product = job.recipe.generator, job.data, recognizer.systems[BASELINE]
    choices = {"g1": job.recipe.g1, "g2": job.recipe.g2}
    if not any(choice.learn for choice in choices.values()):
        choices = {"g1": OperatorChoice.generator(settings.slopes), "g2": OperatorChoice()}
    lexicon, units = recognizer.lexicon, product.model.units
    labels = job.alignments().labels(data, units) if settings.joint else None
    # The network is overconfident on its own training speech, so augmentation stays on.
    augment = None if recognizer.front_end.posteriors else job.recipe.augment
    data.batch_config = BatchConfig(
        settings.batch_frames, True, augment, labels, settings.max_batches
    )
    text = [utterance.words for utterance in data.splits["train"].utterances]
    space = SearchSpace(lexicon, units, witten_bell(text, lexicon, settings.lm_order))
    decoder = recognizer.using(BASELINE).decoder
    met = met_in(recognizer.using(BASELINE), augmented_costs(job, recognizer.using(BASELINE)))
    # Only a sum along the path lets the graph's paths be summed, so another g2 needs lists.
    # So does CTC, since the graph has no blanks, and so does context across words.
    on_graph = settings.criterion == "mmi" and choices["g2"].kind is Product
    on_graph &= not units.left_contexts.any()

    def fit(stage: str, choices: Mapping[str, OperatorChoice]) -> System:
        model = copy.deepcopy(product.model) if settings.joint else product.model
        operators = {slot: choice.start(met[slot]) for slot, choice in choices.items()}
        errors = word_errors if settings.criterion == "mwer" else None
        criterion = (
            MMILoss(space, settings.max_frames, job.recipe.backend)
            if on_graph
            else NBestLoss(replace(decoder, space=space), settings.n_best, errors)
        )
        if isinstance(criterion, NBestLoss) and units.topology.last_is_optional:  # another scale
            criterion.start_at(product.weights)
        module = GeneratorModule(model, operators, choices, criterion, settings)
        job.fit(stage, module, settings.epochs, data.batch_config)
        return replace(product.with_model(model), **module.learnt())

    learnt = fit("generator", choices)
    if settings.joint:  # the baseline's classifier gets the same epochs
        baseline = fit(BASELINE, dict.fromkeys(choices, OperatorChoice()))
        recognizer = recognizer.with_system(BASELINE, baseline)
    return recognizer.with_system(system_name(**choices), learnt)


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    return Counts.of(align_words(reference, hypothesis)).errors


def augmented_costs(job: Job, recognizer: Recognizer) -> Iterator[Costs]:
    for batch in islice(job.data.batches("train", epoch=0), _QUANTILE_BATCHES):
        features = [row[:length] for row, length in zip(batch.features, batch.lengths, strict=True)]
        views = recognizer.views(features)
        yield Costs(batch.indices, recognizer.search_input(views), views.lengths.cpu())
