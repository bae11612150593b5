"""How well a language model predicts a text."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from fuzzyasr.lm.kneser_ney.model import ShardedModel
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.lm.scratch import Scratch
from fuzzyasr.lm.text.tokens import (
    END_ID,
    MARKS,
    START_ID,
    UNKNOWN_ID,
    Text,
    TokenizedText,
    windows,
)
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.spellings import Spellings

_MEMORY_BYTES = 1 << 28
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class TextScore:
    """How well a language model predicts a text.

    Attributes:
        perplexity: Over the words that the model has and the ends of sentences.
        oov_words: The running words that the model lacks (out of vocabulary).
        words: All running words.
        sentences: The lines that have words.
    """

    perplexity: float
    oov_words: int
    words: int
    sentences: int

    @property
    def oov_rate(self) -> float:
        """The fraction of running words that the model lacks."""
        return self.oov_words / self.words

    def __str__(self) -> str:
        return (
            f"perplexity {self.perplexity:.1f}, "
            f"OOV rate {self.oov_rate:.2%} ({self.oov_words:,} of {self.words:,} words)"
        )


def score_text(model: NGramModel, text: Text) -> TextScore:
    """Measure a language model's perplexity and OOV rate on a text.

    OOV words are left out of the perplexity, and stand as `<unk>` in the histories of later words.
    So perplexities can be compared only between models with the same vocabulary.

    Args:
        model: As `estimate_language_model` or `read_arpa` gives it.
        text: A file of prose or sentences, or a list of files or of sentences. A sentence is a
            list of words.

    Returns:
        The perplexity and the counts of words.

    Raises:
        InputError: A file cannot be read as text, or has no word that the model has.
    """
    with closing(Scratch(_MEMORY_BYTES)) as scratch:
        return score_tokens(model, TokenizedText(text, "the text", scratch))


def score_tokens(model: NGramModel | ShardedModel, text: TokenizedText) -> TextScore:
    """Of a sharded model, only the n-grams that occur in the text are brought into memory."""
    spellings = Spellings(word for word in model.words if word not in MARKS)
    ids = {word: index for index, word in enumerate(model.words)}
    known = [word for word in text.split_words(spellings) if spellings.find(word)]
    require(bool(known), f"{text.name}: none of its words is in the language model")
    # The text is numbered with the marks first, wherever the model has them, and if it has them.
    text_ids = {word: index for index, word in enumerate(known, len(MARKS))}
    model_ids = np.array([ids.get(word, -1) for word in (*MARKS, *known)])
    # An excerpt may lack the highest orders, but still has the back-off weights of their histories.
    order = len(model.sizes) if isinstance(model, ShardedModel) else model.order
    if isinstance(model, ShardedModel):
        model = _excerpt(model, [model_ids[block] for block in text.sentences(text_ids)])

    total, scored, tally = 0.0, 0, np.zeros(len(model_ids), np.int64)
    for sentences in text.sentences(text_ids):
        tally += np.bincount(sentences, minlength=len(tally))
        rows = windows(sentences, order)
        rows = rows[(rows[:, 0] != UNKNOWN_ID) & (model_ids[rows[:, 0]] >= 0)]
        is_start = rows == START_ID
        before_start = is_start.cumsum(axis=1) > is_start
        total += _log10s(model, np.where(before_start, -1, model_ids[rows])).sum()
        scored += len(rows)
    return TextScore(
        perplexity=float(10 ** (-total / scored)),
        oov_words=int(tally[UNKNOWN_ID]),
        words=int(tally.sum() - tally[START_ID] - tally[END_ID]),
        sentences=int(tally[END_ID]),
    )


def _log10s(model: NGramModel, rows: Array) -> Array:
    """The log10 probability of each window's word. A history stops at an id of -1."""
    log10s = model.values[model.child(0, rows[:, 0]), 0]
    for length in range(1, rows.shape[1]):
        history = np.zeros(len(rows), np.int64)
        for column in rows.T[length:0:-1]:
            history = np.where(column < 0, -1, model.child(history, column))
        gram = model.child(history, rows[:, 0])
        backed_off = log10s + np.where(history < 0, 0.0, model.values[history, 1])
        log10s = np.where(gram < 0, backed_off, model.values[gram, 0])
    return log10s


def _excerpt(model: ShardedModel, blocks: Sequence[Array]) -> NGramModel:
    """A model that scores these sentences as the whole one does."""
    order = len(model.sizes)
    rows = np.concatenate([windows(sentences, order) for sentences in blocks])
    wanted = np.unique([_hashes(rows[:, n::-1]) for n in range(order)])

    def is_wanted(grams: Array) -> Array:  # a false match only adds an n-gram that is not needed
        hashes = _hashes(grams)
        return wanted.take(wanted.searchsorted(hashes), mode="clip") == hashes

    return model.in_memory(is_wanted)


def _hashes(grams: Array) -> Array:
    hashes = np.zeros(len(grams), np.uint64)
    for column in grams.T:
        hashes = (hashes + column.astype(np.uint64) + np.uint64(1)) * _HASH_FACTOR
    return hashes
