"""Stage `tune`, and the steps of every run that make its systems and choose the default one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fuzzyasr.recognition.system import BASELINE, System, best_on_dev
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.search.tuner.tpe import TPE
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.stages.segments.base import base_of
from fuzzyasr.tuning.lattice_tuning import tune_on_lattices
from fuzzyasr.tuning.operator_choice import system_name
from fuzzyasr.tuning.tuner import tune_systems


def makes_search_systems(
    recipe: Recipe, stages: Sequence[Stage], start: Mapping[str, System]
) -> bool:
    """A checkpoint's are kept, unless a stage replaces a model that they score with."""
    present = any(system.searches_like(recipe.method) for system in start.values())
    return recipe.method != BeamSearch() and (not present or any(s.rescoring for s in stages))


class _Step(Stage):
    saved = reads_train = False


class SearchSystems(_Step):
    """Adds the systems of the search that the config chose, from the base system's models."""

    def requirements(self, recipe: Recipe) -> Mapping[str, str]:
        return recipe.method.requirements()

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        if not (method := job.recipe.method.untrained()):
            return recognizer
        recognizer = self.run(recognizer, replace(job, recipe=replace(job.recipe, method=method)))
        for name in recognizer.system.search.tunable(recognizer.system.weights):
            recognizer.system.with_values({name: recognizer.system.tunable_value(name)})
        return recognizer

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        method, origin = job.recipe.method, job.recipe.base_in(recognizer.systems)
        base = recognizer.using(origin).system
        made = {
            name: replace(base, search=search, weights=weights, origin=origin)
            for name, (search, weights) in method.systems(base.segments, job.recipe.weights).items()
        }
        kept = {
            n: system
            for n, system in recognizer.systems.items()
            if not system.searches_like(method)
        }
        return replace(recognizer, systems=kept | made, chosen=next(reversed(made)))


class ConfiguredSystem(_Step):
    """Adds a system with the operators of the config, if they are fixed and not the product."""

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        recipe, g1, g2 = job.recipe, job.recipe.g1, job.recipe.g2
        if system_name(g1, g2) != "configured" or g1.learn or g2.learn:
            return recognizer
        names = recipe.method.systems(base_of(recognizer, job).segments, recipe.weights)
        base = next((name for name in reversed(names) if name in recognizer.systems), BASELINE)
        operators = {"g1": g1.make().to(job.device), "g2": g2.make().to(job.device)}
        system = replace(recognizer.using(base).system, **operators)  # type: ignore[arg-type]
        return recognizer.with_system("configured", system)


class TuneStage(Stage):
    """A checkpoint's tuned systems stay as they are, unless tuning is all that was asked."""

    reads_dev, reads_train = True, False
    reranking = True

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        recipe, systems = job.recipe, recognizer.systems
        asked_alone = recipe.stages == [self.name]
        everything = asked_alone and not makes_search_systems(recipe, [], _start_systems(job))
        names = [name for name in systems if everything or systems[name].dev_wer is None]
        dev = job.data.splits["dev"]
        optimiser = TPE(recipe.tune.trials, recipe.seed)
        followers = [name for name in names if systems[name].search.follows_beam]
        first = [name for name in names if name not in followers]
        if recipe.tune.lattices:
            plain = [name for name in first if systems[name].search == BeamSearch()]
            recognizer = tune_on_lattices(recognizer, plain, dev)
            first = [name for name in first if name not in plain]
        recognizer = tune_systems(recognizer, first, dev, optimiser, job.tracker)
        for name in followers:
            if (leader := recipe.leader_in(systems, systems[name].search)) in names:
                led = replace(systems[name], weights=recognizer.systems[leader].weights)
                recognizer = replace(recognizer, systems=recognizer.systems | {name: led})
        return tune_systems(recognizer, followers, dev, optimiser, job.tracker)


class DefaultSystem(_Step):
    """Chooses the system that the config names, or else the best on dev of those with its search.

    A checkpoint keeps its default if no stage has changed a system.
    """

    def __init__(self, reranks: bool = True) -> None:
        self.reranks = reranks

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        systems, method = recognizer.systems, job.recipe.method
        name = system_name(job.recipe.g1, job.recipe.g2)
        is_only_a_base = name == job.recipe.base_in(systems) and method != BeamSearch()
        if name != BASELINE and not is_only_a_base:
            return recognizer.using(name)
        if job.start and not self.reranks:
            return recognizer
        if method == BeamSearch() and job.start and job.start.chosen in systems:
            method = systems[job.start.chosen].search
        rivals = {name: system for name, system in systems.items() if system.searches_like(method)}
        return recognizer.using(best_on_dev(rivals or systems))


def _start_systems(job: Job) -> Mapping[str, System]:
    return job.start.systems if job.start else {}
