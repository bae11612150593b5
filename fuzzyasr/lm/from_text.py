"""From text to a language model: the settings, and the steps in their order."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fuzzyasr.lm.arpa import HIGHEST_ORDER
from fuzzyasr.lm.kneser_ney.counts import Counts
from fuzzyasr.lm.kneser_ney.mixing import fit_weights
from fuzzyasr.lm.kneser_ney.model import ShardedModel
from fuzzyasr.lm.kneser_ney.pruning import prune
from fuzzyasr.lm.kneser_ney.smoothing import KneserNey
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.lm.scratch import Scratch
from fuzzyasr.lm.text.tokens import END_ID, MARKS, START_ID, Text, TokenizedText
from fuzzyasr.lm.text.vocabulary import Vocabulary, choose_vocabulary
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import above_zero, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class LanguageModelSettings:
    """How a language model is estimated from text.

    Attributes:
        order: The length of the longest n-grams, from 1 to 32.
        max_words: The size of the vocabulary, besides `<s>`, `</s>` and `<unk>`. The most frequent
            words stay, and the others count as `<unk>`. None keeps all.
        prune_threshold: An n-gram is dropped if that raises the model's perplexity on its own text
            by less than this fraction. 0 drops none; 1e-8 is light pruning, and 1e-6 heavy.
        max_ngrams: Prune to at most this many n-grams of all orders together.
        mix_weight: The weight of the second text, from 0 to 1. None fits it on held-out text.
        memory_mb: Memory for the counts, beyond which the work moves to disk. It does not change
            the model.
        scratch_dir: The folder for that work. None is the system's temporary folder.

    Raises:
        InputError: A value is out of its range.
    """

    order: int = 3
    max_words: int | None = None
    prune_threshold: float = 0.0
    max_ngrams: int | None = None
    mix_weight: float | None = None
    memory_mb: float = 1000
    scratch_dir: str | Path | None = None

    def __post_init__(self) -> None:
        above_zero(self, "lm", "max_words max_ngrams memory_mb")
        require(self.memory_mb < np.inf, "lm.memory_mb must be finite")
        order, threshold, weight = self.order, self.prune_threshold, self.mix_weight
        require(1 <= order <= HIGHEST_ORDER, f"lm.order must be 1 to {HIGHEST_ORDER}, not {order}")
        require(threshold >= 0, f"lm.prune_threshold must be 0 or more, not {threshold}")
        require(weight is None or 0 <= weight <= 1, f"lm.mix_weight must be 0 to 1, not {weight}")


def estimate_language_model(
    text: Text,
    settings: LanguageModelSettings | None = None,
    *,
    mix: Text | None = None,
    held_out: Text | None = None,
    vocabulary: Iterable[str] | None = None,
    keep: Iterable[str] = (),
) -> NGramModel:
    """Estimate an interpolated modified Kneser-Ney model from text.

    Words are normalised as transcripts are: punctuation and marks for noises are dropped, and
    case is ignored. A word is spelt as `keep` or `vocabulary` has it, or else as it most often
    is in `mix`, or else in `text`.

    >>> model = estimate_language_model([["Go", "on."], ["go", "home"]], keep=["STOP"])
    >>> model.order, model.words
    (3, ['<unk>', '<s>', '</s>', 'STOP', 'go', 'home', 'on'])

    Args:
        text: A file of prose or with one sentence a line, compressed or not; or a list of files or
            of sentences. A sentence is a list of words, since a string is taken for a path.
        settings: The order, the limits on size, and the memory to use.
        mix: A second text, such as the training transcripts, whose model is mixed with the first.
        held_out: Sentences that are in neither text, on which the weight of `mix` is fitted.
            They are needed only if `settings.mix_weight` is None.
        vocabulary: The model's words, whether the texts have them or not. None takes the texts'.
        keep: Words that the model must have, whatever `vocabulary` and `max_words` say.

    Returns:
        The model, in memory. For a text of over some tens of millions of words, prune it.

    Raises:
        InputError: A text is unreadable, mis-encoded or empty; the weight of `mix` is neither
            given nor can be fitted; `max_ngrams` is below the size of the vocabulary; or the
            scratch folder is full.
    """
    settings = settings or LanguageModelSettings()
    with closing(scratch_for(settings)) as scratch:
        model = estimate_sharded(text, settings, scratch, mix, held_out, vocabulary, keep)
        return model.in_memory()


def estimate_from_ids(
    ids: Array, lengths: Array, words: Sequence[str], order: int, max_ngrams: int | None = None
) -> NGramModel:
    """The model of sentences of these `lengths`, given end to end as indices into `words`."""
    settings, starts = LanguageModelSettings(order=order), lengths.cumsum() - lengths
    marks = np.tile([END_ID, START_ID], len(starts))
    sentences = np.roll(np.insert(ids + len(MARKS), starts.repeat(2), marks), -1)
    frequencies = np.bincount(ids + len(MARKS), minlength=len(MARKS) + len(words))
    with closing(scratch_for(settings)) as scratch:
        counts = Counts([[sentences]], frequencies, order, scratch, shard_words(settings))
        models, weights = KneserNey(counts), np.ones(1)
        if max_ngrams:
            prune(models, weights, 0.0, max_ngrams)
        return ShardedModel(models, weights, [*MARKS, *words], bool(max_ngrams)).in_memory()


def scratch_for(settings: LanguageModelSettings) -> Scratch:
    """It gets half of the memory. The shard in hand has the other half."""
    folder = settings.scratch_dir
    require(folder is None or Path(folder).is_dir(), f"{folder}: no such folder for scratch files")
    return Scratch(int(settings.memory_mb * 1e6 / 2), folder)


def shard_words(settings: LanguageModelSettings) -> int:
    """The running words that fit in a shard. Beyond some millions, sorting only gets slower."""
    bytes_per_word = 120 + 8 * settings.order
    return min(1 << 21, int(settings.memory_mb * 1e6 / 2 / bytes_per_word))


def estimate_sharded(
    text: Text,
    settings: LanguageModelSettings,
    scratch: Scratch,
    mix: Text | None = None,
    held_out: Text | None = None,
    vocabulary: Iterable[str] | None = None,
    keep: Iterable[str] = (),
) -> ShardedModel:
    """`estimate_language_model`, but the model stays in `scratch`."""
    is_fitted = mix is not None and settings.mix_weight is None
    require(
        not is_fitted or held_out is not None,
        "mixing two texts needs a weight, or held-out text to fit one on",
    )
    # The small texts come first, so that a fault in one shows at once.
    tuning = TokenizedText(held_out or (), "the held-out text", scratch) if is_fitted else None
    texts = [] if mix is None else [TokenizedText(mix, "the transcripts", scratch)]
    texts.insert(0, TokenizedText(text, "the text", scratch))
    chosen = choose_vocabulary(texts, vocabulary, keep, settings.max_words)
    require(
        (settings.max_ngrams or np.inf) >= len(chosen.words),
        f"lm.max_ngrams is {settings.max_ngrams}, but the model has {len(chosen.words)} unigrams, "
        "which are never pruned; raise it, or limit the vocabulary",
    )
    tuning_sentences = _held_out_sentences(tuning, chosen) if tuning else []

    sentences = [part.sentences(chosen.ids) for part in texts]
    counts = Counts(sentences, chosen.counts, settings.order, scratch, shard_words(settings))
    models, weights = KneserNey(counts), np.ones(1)
    if tuning:
        weights = fit_weights(models, tuning_sentences)
        log.info("the weight of %s is %.3f, fitted on %s", texts[1].name, weights[1], tuning.name)
    elif mix is not None and settings.mix_weight is not None:
        weights = np.array([1 - settings.mix_weight, settings.mix_weight])
    if is_pruned := bool(settings.prune_threshold or settings.max_ngrams):
        prune(models, weights, settings.prune_threshold, settings.max_ngrams)
    return ShardedModel(models, weights, chosen.words, is_pruned)


def _held_out_sentences(text: TokenizedText, vocabulary: Vocabulary) -> list[Array]:
    counts = text.split_words(Spellings(vocabulary.words[len(MARKS) :]))
    require(
        any(word in vocabulary.ids for word in counts),
        f"{text.name}: none of its words is in the language model",
    )
    return list(text.sentences(vocabulary.ids))
