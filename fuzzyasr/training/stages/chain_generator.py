"""Stage `generator` on a chain model: g1 learns inside lattice-free MMI."""

import copy
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.system import System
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
    recipe, settings, product = job.recipe, job.recipe.generator, recognizer.systems["product"]
    choice = recipe.g1 if recipe.g1.learn else OperatorChoice.generator(settings.slopes)
    data = ChunkData(job, product.model.units, product.model.stride, settings.max_batches)
    mmi = LatticeFreeMMI(data.denominator.graph, recipe.chain.tolerance, recipe.backend)

    def fit(stage: str, choice: OperatorChoice) -> System:
        model = copy.deepcopy(product.model) if settings.joint else product.model
        g1 = choice.start(_costs_met(model, data, mmi))
        module = ChainGeneratorModule(model, g1, choice, mmi, data.log_prior(), settings)
        with quick_steps():
            job.fit_on(stage, module, settings.epochs, {"datamodule": data})
        # Tuning starts where the decoder ranks paths as the loss did.
        scale, weights = module.criterion.log_scale.exp().item(), product.weights
        weights = replace(
            weights, lm_weight=weights.lm_weight / scale, word_penalty=weights.word_penalty / scale
        )
        return replace(product.with_model(model), weights=weights, dev_wer=None, **module.learnt())

    learnt = fit("generator", choice)
    if settings.joint:  # the baseline's network gets the same steps
        recognizer = recognizer.with_system("product", fit("product", OperatorChoice()))
    return recognizer.with_system(system_name(choice, OperatorChoice()), learnt)


@torch.no_grad()
def _costs_met(model: AcousticModel, data: ChunkData, mmi: LatticeFreeMMI) -> Tensor:
    """The costs of the aligned phones' likelier frames, without pauses, in augmented speech."""
    met = []
    for batch in islice(data.batches("train", epoch=0, shared=False), _QUANTILE_BATCHES):
        batch = batch.to(model.log_prior.device)
        costs = model.eval()(batch.features, batch.lengths)
        places, shares = mmi(costs, batch.supervisions, Product())[1].frame_posteriors(costs)
        likely = torch.zeros_like(costs).flatten().index_add(0, places, shares).view_as(costs)
        outputs = likely.argmax(-1, keepdim=True)
        met.append(costs.gather(-1, outputs)[outputs != SILENCE])
    return torch.cat(met)
