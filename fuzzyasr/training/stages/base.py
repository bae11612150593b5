"""What a stage of training is."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.graph.contexts import MOST_PHONES
from fuzzyasr.graph.units import Units
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.utils.errors import require

TRAINS_MODEL = "it is a step in training an acoustic model of our own"


class Stage:
    """One step of training. A subclass defines `run`, and may set the attributes.

    `needs` and `provides` list names of things. The built-in stages provide "model" (any acoustic
    model), "network", "contexts" (across words), "blanks" (of CTC), "passes", "boundary",
    "segment", "anti_phoneme", "rnnlm" and "knowledge". A stage of your own may provide any other
    name. Needs are checked before any training starts.

    Attributes:
        name: Its entry in `stages`. The pipeline sets it.
        needs: What an earlier stage or the checkpoint must provide.
        provides: What it adds for the stages after it.
        discards: What is lost when it runs, and so has to be trained again.
        trains_network: If true, its calls of `Job.fit` get the config's callbacks and `Trainer`
            arguments, unless `trainer.stages` says otherwise.
    """

    name: str = ""
    needs: Sequence[str] = ("model",)
    provides: Sequence[str] = ()
    discards: Sequence[str] = ()
    trains_network = False

    saved = True  # false for a step so quick that a resumed run takes it again
    reads_dev = False  # true if it cannot work without a dev set
    reads_train = True  # false if it needs no features of the training speech
    why_no_ctc = ""  # the reason, if it cannot work with a CTC model, and does not discard "blanks"
    standalone = False  # true if it is a whole experiment, which `run_alone` runs and scores
    unread_keys: Sequence[str] = ()  # config keys that change nothing when it starts the run
    unread_in_training: Sequence[str] = ()  # those that do not if it alone trains a network
    rescoring = False  # true if it replaces a model that the systems of a search score with
    reranking = False  # true if the default system must be chosen anew after it

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        """Do the stage's work. The result is saved, so a resumed run does not repeat it.

        Args:
            recognizer: The recogniser so far. It is None for a first stage that needs nothing.
            job: The run's settings and data.

        Returns:
            The recogniser for the next stage, usually made by `recognizer.with_system`.
        """
        raise NotImplementedError("a stage must define run(recognizer, job)")

    def check(self, recipe: Recipe) -> None:
        """Raise an `InputError` if the settings cannot work. It is called before any training.

        Args:
            recipe: The run's settings.
        """

    def requirements(self, recipe: Recipe) -> Mapping[str, str]:
        """What it needs under these settings, each with the reason to give if that is missing.

        Args:
            recipe: The run's settings.
        """
        return dict.fromkeys(self.needs, f"the {self.name} stage")

    def conflicts(self, recipe: Recipe) -> Mapping[str, str]:
        """What it cannot work with under these settings, each with the message to give.

        Args:
            recipe: The run's settings.
        """
        return {}

    def plots(self, recognizer: Recognizer) -> Mapping[str, Figure]:
        """Plots for the run's report, by title.

        Args:
            recognizer: The finished recogniser.
        """
        return {}

    def check_absent(self, recipe: Recipe) -> None:
        """Refuse settings that only this stage reads, in a run that does not list it."""

    def is_in(self, recognizer: Recognizer) -> bool:
        """Whether a checkpoint already has what this stage provides."""
        return False

    def lexicon(self, corpus: Corpus, recipe: Recipe, given: Lexicon | None) -> Lexicon:
        """Of the first stage: the lexicon to train with. `given` is that of `lexicon=`."""
        return given or corpus.lexicon

    def least_frames(self, recipe: Recipe) -> int:
        """Of the first stage: the fewest frames that a phone can last."""
        return recipe.hmm.states

    def frames_for(self, words: Sequence[Sequence[Pronunciation]], recipe: Recipe) -> int:
        """Of the first stage: the fewest frames for these words, if more than their phones need."""
        return 0

    def respelt(self, lexicon: Lexicon, corpus: Corpus, recipe: Recipe) -> Lexicon:
        """Of the first stage: the whole vocabulary, with any words of a text, in its own units."""
        return lexicon

    def prepare(self, corpus: Corpus) -> Corpus:
        """The corpus, as this stage needs the whole run to see it."""
        return corpus

    def rehearse(self, recognizer: Recognizer, job: Job) -> Recognizer:
        """Add untrained parts of the kinds that `run` will make, so that saving can be tried."""
        return recognizer

    def for_scoring(self, recognizer: Recognizer, recipe: Recipe) -> Recognizer:
        """Give the finished recogniser, as read from its file, what a file cannot hold."""
        return recognizer

    def run_alone(self, job: Job) -> tuple[dict[str, Any], float]:
        """Of a standalone stage: write the run's results. Returns them, and a sweep's objective."""
        raise NotImplementedError


def within_words(what: str) -> dict[str, str]:
    """The conflict of a part that reads 10 ms frames of units that end at a word's edge."""
    return {"contexts": f"{what} cannot use a tied or chain model; train the phoneme stage for it"}


def with_few_phones(corpus: Corpus, stage: str) -> Corpus:
    """The corpus, if its phones are few enough to be modelled in every context."""
    count = len(Units.of(corpus.lexicon).phones)
    require(
        count <= MOST_PHONES,
        f"the {stage} stage takes at most {MOST_PHONES} phones or letters, not {count}; "
        "give a lexicon with fewer, or use stages=[hmm,phoneme,tune]",
    )
    return corpus
