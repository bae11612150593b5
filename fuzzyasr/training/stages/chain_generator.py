"""Stage `generator` on a chain model: g1 learns inside lattice-free MMI.

The loss also learns an acoustic scale, once with g1 and once with the product. The new system
starts from the product's decoder weights, times the ratio of the two scales.

The sums run over segments and not over frames. The denominator keeps the segments within 14 nats of
each step's best. The likely segments are scored again in torch, which gives the gradient for any
operator.
"""

import copy
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.chunks.batches import ChunkData
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.chain import ChainGeneratorModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name
from fuzzyasr.utils.cpu import quick_steps

_QUANTILE_BATCHES = 5


def is_lattice_free(recipe: Recipe) -> bool:
    """Only a sum along the path lets the graph's paths be summed, so another g2 needs lists."""
    return recipe.generator.criterion == "mmi" and recipe.g2.kind is Product


def train_chain_generator(job: Job, recognizer: Recognizer) -> Recognizer:
    """Learn the config's g1 if it is marked, and else a generator."""
    recipe, settings, product = job.recipe, job.recipe.generator, recognizer.systems[BASELINE]
    choice = recipe.g1 if recipe.g1.learn else OperatorChoice.generator(settings.slopes)
    data = ChunkData(job, product.model.units, product.model.stride, settings.max_batches)
    mmi = LatticeFreeMMI(data.denominator.graph, recipe.backend)
    met = _costs_met(product.model, data, mmi)

    def fit(stage: str, choice: OperatorChoice) -> tuple[System, float]:
        model = copy.deepcopy(product.model) if settings.joint else product.model
        g1 = choice.start(met)
        module = ChainGeneratorModule(model, g1, choice, mmi, data.log_prior(), settings)
        with quick_steps():
            job.fit_on(stage, module, settings.epochs, {"datamodule": data})
        system = replace(product.with_model(model), **module.learnt())
        return system, module.criterion.log_scale.exp().item()

    learnt, scale = fit("generator", choice)
    baseline, baseline_scale = fit(BASELINE, OperatorChoice())
    if settings.joint:  # the baseline's network has had the same steps
        recognizer = recognizer.with_system(BASELINE, baseline)
    # The loss's scale is against its own model of phones, so only the ratio of two carries over
    # to the decoder, whose weights and beams suit the product.
    ratio, weights = baseline_scale / scale, product.weights
    weights = replace(
        weights, lm_weight=ratio * weights.lm_weight, word_penalty=ratio * weights.word_penalty
    )
    name = system_name(choice, OperatorChoice())
    return recognizer.with_system(name, replace(learnt, weights=weights))


@torch.no_grad()
def _costs_met(model: AcousticModel, data: ChunkData, mmi: LatticeFreeMMI) -> Tensor:
    """The costs of the aligned phones' likelier frames, without pauses, in augmented speech."""
    met = []
    for batch in islice(data.batches("train", epoch=0, shared=False), _QUANTILE_BATCHES):
        batch = batch.to(model.log_prior.device)
        costs = model.eval()(batch.features, batch.lengths)
        outputs = mmi(costs, batch.numerators, Product())[1].argmax(-1, keepdim=True)
        met.append(costs.gather(-1, outputs)[outputs != SILENCE])
    return torch.cat(met)
