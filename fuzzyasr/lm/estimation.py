"""Language models estimated from text, and simple grammars over a list of words.

`--memory-mb` does not cover the libraries, the list of the text's distinct words, or the n-grams
that follow the commonest word. A 4-gram needs up to 100 bytes for each occurrence of that word, and
about 80 bytes of scratch disk for each word of the text.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from fuzzyasr.lm.ngram import END, NEVER, START, Gram, NGramModel
from fuzzyasr.utils.errors import require


def word_loop(vocabulary: Iterable[str]) -> NGramModel:
    """Any word may follow any other, all equally likely."""
    return witten_bell([], vocabulary, order=1)


def one_word(vocabulary: Sequence[str]) -> NGramModel:
    """An isolated-word grammar: one word for each utterance, all equally likely."""
    entries: dict[Gram, tuple[float, float]] = {(START,): (NEVER, 0.0), (END,): (0.0, 0.0)}
    for word in vocabulary:
        entries[word,] = (NEVER, 0.0)
        entries[START, word] = (-math.log10(len(vocabulary)), 0.0)
    return NGramModel.of(entries)


def one_sentence(words: Sequence[str]) -> NGramModel:
    """Only `words`, which must all differ, in their order."""
    marked = (START, *words, END)
    return NGramModel.of(
        {(word,): (NEVER, 0.0) for word in marked} | dict.fromkeys(pairwise(marked), (0.0, 0.0))
    )


def witten_bell(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str], order: int = 2
) -> NGramModel:
    """Interpolated Witten-Bell estimates, down to a uniform distribution over `vocabulary`.

    >>> model = witten_bell([["A"], ["A", "B"]], ["A", "B"], order=2)
    >>> round(sum(10 ** model.log10(("A",), word) for word in ["A", "B", "</s>"]), 9)
    1.0
    """
    require(order >= 1, f"the language model's order must be at least 1, not {order}")
    followers: defaultdict[Gram, Counter[str]] = defaultdict(Counter)
    for sentence in sentences:
        padded = (START, *sentence, END)
        for end in range(1, len(padded)):
            for start in range(max(0, end - order + 1), end + 1):
                followers[padded[start:end]][padded[end]] += 1

    words = [*dict.fromkeys(vocabulary), END]
    probability: dict[Gram, float] = {}
    left_over: dict[Gram, float] = {}
    for history in sorted({(), *followers}, key=lambda gram: (len(gram), gram)):
        counts = followers[history]
        mass = counts.total() + len(counts)
        left_over[history] = len(counts) / mass if mass else 1.0
        for word in counts if history else words:
            lower = probability[(*history[1:], word)] if history else 1 / len(words)
            probability[(*history, word)] = counts[word] / max(mass, 1) + left_over[history] * lower

    entries = {(START,): (NEVER, math.log10(left_over.get((START,), 1.0)))}
    return NGramModel.of(
        entries
        | {
            gram: (math.log10(value), math.log10(left_over.get(gram, 1.0)))
            for gram, value in probability.items()
        }
    )
