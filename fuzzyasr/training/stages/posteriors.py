"""Stage `posteriors`: a pretrained CTC model takes the place of our acoustic model."""

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.models.acoustic import GivenPosteriors
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.layouts import CTC
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils.errors import require


def refusal(what: str, reason: str) -> str:
    return (
        f"a pretrained CTC model cannot take {what}: {reason}; it takes "
        "stages=[posteriors,generator,tune], the classifiers, rnnlm, confidence and pronunciation"
    )


class PosteriorsStage(Stage):
    needs, provides = (), ("model",)
    reads_train = False

    def check(self, recipe: Recipe) -> None:
        require(recipe.features.posteriors, "the posteriors stage needs features=wav2vec2")
        require(not recipe.continues, "with ckpt, give stages=[...] that come after posteriors")
        _require_suitable(recipe)

    def check_absent(self, recipe: Recipe) -> None:
        if recipe.features.posteriors:
            require(recipe.continues, refusal("these stages", "the first must be posteriors"))
            _require_suitable(recipe)

    def lexicon(self, corpus: Corpus, recipe: Recipe, given: Lexicon | None) -> Lexicon:
        lexicon = given or _layout(recipe).spell(corpus.lexicon)
        _layout(recipe).units.check(lexicon)
        return lexicon

    def least_frames(self, recipe: Recipe) -> int:
        return 1

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        return job.new_recognizer(GivenPosteriors(_layout(job.recipe).units))


def _require_suitable(recipe: Recipe) -> None:
    require(not recipe.stacks, refusal("search=multi_stack", "its segments have no blanks"))
    require(not recipe.generator.joint, refusal("generator.joint=true", "its network is frozen"))


def _layout(recipe: Recipe) -> CTC:
    assert isinstance(recipe.features, PretrainedCTC)
    return recipe.features.layout
