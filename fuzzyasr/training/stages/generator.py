"""Stage `generator`: the operators learn by gradient, from frames or from segments."""

from collections.abc import Mapping
from dataclasses import replace

from fuzzyasr.fuzzy import Product
from fuzzyasr.models.stepped import CTCModel
from fuzzyasr.recognition.system import BASELINE
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.inputs import SCORERS
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.part import Teacher
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage, within_words
from fuzzyasr.training.stages.chain_generator import is_lattice_free, train_chain_generator
from fuzzyasr.training.stages.ctc_generator import train_ctc_generator
from fuzzyasr.training.stages.frame_generator import train_generator
from fuzzyasr.training.stages.segments.generator import train_segment_generator
from fuzzyasr.utils.errors import require


class GeneratorStage(Stage):
    reranking = True

    def requirements(self, recipe: Recipe) -> Mapping[str, str]:
        network = {"network": "generator.joint=true"} if recipe.generator.joint else {}
        return {**super().requirements(recipe), **network}

    def conflicts(self, recipe: Recipe) -> Mapping[str, str]:
        on_lists = recipe.generator.joint and not is_lattice_free(recipe)
        what = "generator.joint with mwer or with a g2"
        return within_words(what) | {"blanks": f"{what} cannot use a CTC model"} if on_lists else {}

    def check(self, recipe: Recipe) -> None:
        require(
            recipe.generator.max_frames >= recipe.hmm.states,
            "generator.max_frames must be at least hmm.states",
        )
        require(
            not (recipe.generator_first and recipe.stacks),
            "under search=multi_stack, list generator after the classifiers' stages",
        )
        too_late = {*SCORERS} & {*recipe.stages} and not recipe.generator_first
        require(
            not (too_late and recipe.generator.joint and recipe.method.follows_beam),
            "generator.joint changes the network that the classifiers read; list generator first",
        )
        from_segments = recipe.stacks and recipe.g2.learn and not recipe.g1.learn
        require(
            not from_segments or recipe.g1.kind is Product,
            "under search=multi_stack, g2 learns from segments, with no g1; leave g1 the product",
        )

    def check_absent(self, recipe: Recipe) -> None:
        require(
            not (recipe.g1.learn or recipe.g2.learn),
            "to learn an operator, list generator in stages",
        )

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        recipe = job.recipe
        by_segments = "segment" in recognizer.systems and not recognizer.space.units.crosses_words
        if recipe.stacks and by_segments and not recipe.g1.learn:
            return train_segment_generator(Teacher.of(job, recognizer), recognizer)
        model = recognizer.systems[BASELINE].model
        if model.units.topology.has_likelihoods and is_lattice_free(recipe):
            learnt = train_chain_generator(job, recognizer)
        elif isinstance(model, CTCModel) and is_lattice_free(recipe):
            learnt = train_ctc_generator(job, recognizer)
        else:
            learnt = train_generator(job, recognizer)
        if learnt.system.searches_like(recipe.method) or recipe.generator_first:
            return learnt
        # It was learnt under the beam search, and is now searched like its rivals.
        weights = recipe.method.starting_weights(recipe.weights)
        system = replace(learnt.system, weights=weights, search=recipe.method)
        return learnt.with_system(learnt.chosen, system)
