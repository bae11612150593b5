"""Back-off n-gram language models, and their estimation from text."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from fuzzyasr.data.text import Spellings
from fuzzyasr.errors import InputError, require

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
NEVER = -99.0  # ARPA's way to write log10(0)

Gram = tuple[str, ...]


@dataclass(frozen=True)
class NGramModel:
    entries: dict[Gram, tuple[float, float]]  # log10 probability, log10 back-off weight

    @cached_property
    def order(self) -> int:
        return max(map(len, self.entries))

    @cached_property
    def words(self) -> list[str]:
        return [gram[0] for gram in self.entries if len(gram) == 1]

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.words)

    def find(self, word: str) -> str | None:
        """The model's own spelling of `word`, if it has one."""
        return self._spellings.find(word)

    def log10(self, history: Gram, word: str) -> float:
        """log10 P(word | history), both in the model's own spelling."""
        history = history[max(0, len(history) - self.order + 1) :]
        total = 0.0
        while (*history, word) not in self.entries:
            if not history:
                return -math.inf
            total += self.entries.get(history, (0.0, 0.0))[1]
            history = history[1:]
        return total + self.entries[(*history, word)][0]

    def sentence_log10(self, words: Sequence[str]) -> float:
        """log10 probability of a sentence, between `<s>` and `</s>`."""
        history: Gram = (START,)
        total = 0.0
        for word in words:
            known = self.find(word) or self.find(UNKNOWN)
            if known is None:
                raise InputError(f'"{word}" is not in the language model, which has no {UNKNOWN}')
            total += self.log10(history, known)
            history += (known,)
        return total + (self.log10(history, END) if (END,) in self.entries else 0.0)


def word_loop(vocabulary: Iterable[str]) -> NGramModel:
    """Any word may follow any other, all equally likely."""
    return witten_bell([], vocabulary, order=1)


def one_word(vocabulary: Sequence[str]) -> NGramModel:
    """One word, all equally likely, and no word after it."""
    entries: dict[Gram, tuple[float, float]] = {(START,): (NEVER, 0.0), (END,): (0.0, 0.0)}
    for word in vocabulary:
        entries[word,] = (NEVER, 0.0)
        entries[START, word] = (-math.log10(len(vocabulary)), 0.0)
    return NGramModel(entries)


def one_sentence(words: Sequence[str]) -> NGramModel:
    """Only `words`, which must all differ, in their order."""
    marked = (START, *words, END)
    return NGramModel(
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
    return NGramModel(
        entries
        | {
            gram: (math.log10(value), math.log10(left_over.get(gram, 1.0)))
            for gram, value in probability.items()
        }
    )
