"""Stage `hmm`: phone HMMs from a flat start by fuzzy EM, and their alignments."""

from dataclasses import replace

from fuzzyasr.features.front_ends.logmel import spectral
from fuzzyasr.models.hmm_scorers import PhoneScorer
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.hmm_subset import ShortestFirst
from fuzzyasr.training.job import Job
from fuzzyasr.training.modules.hmm import EMModule, FuzzyHMMModule
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage
from fuzzyasr.utils.errors import require


class HMMStage(Stage):
    needs, provides = (), ("model",)
    discards = ("network", "contexts", "passes", "boundary", "segment", "anti_phoneme", "knowledge")
    why_no_ctc, reranking = TRAINS_MODEL, True

    def is_in(self, recognizer: Recognizer) -> bool:
        return True

    def check(self, recipe: Recipe) -> None:
        require(
            not recipe.continues or recipe.model.init == "checkpoint",
            "with ckpt, give stages=[...] that come after hmm, or model.init=checkpoint",
        )
        require(
            recipe.features.log_spectra or bool({"phoneme", "chain"} & {*recipe.stages}),
            "only a network can use features that are not spectra; list phoneme in stages",
        )
        require(
            recipe.hmm.topology != "ergodic" and recipe.hmm.transitions is None,
            "phone models run left to right; an ergodic or given topology needs stages=[words]",
        )
        require_cepstra(recipe)

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        front_end = spectral(job.recipe.features)
        scorer, alignments = train_hmm(replace(job, data=job.data.heard_through(front_end)))
        job.keep_alignments(alignments)
        return replace(job.new_recognizer(scorer), front_end=front_end)


def require_cepstra(recipe: Recipe) -> None:
    require(
        recipe.hmm.cepstra <= spectral(recipe.features).size,
        "hmm.cepstra must not exceed features.bands",
    )


def train_hmm(job: Job) -> tuple[PhoneScorer, Alignments]:
    job = replace(job, data=ShortestFirst(job.data, job.recipe.hmm))
    return fit_and_align(job, "hmm", FuzzyHMMModule(job.recipe.hmm, job.data, job.recipe.backend))


def fit_and_align(job: Job, stage: str, module: EMModule) -> tuple[PhoneScorer, Alignments]:
    job.fit(stage, module, module.settings.passes, module.to(job.device).batch_config)
    scorer = PhoneScorer.of(module.hmm.units, module.observer, module.hmm.emissions)
    return scorer, module.alignments()
