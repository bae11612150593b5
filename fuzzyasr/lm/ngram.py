"""Back-off n-gram language models, held as a trie in flat arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.spellings import Spellings

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
NEVER = -99.0  # ARPA's way to write log10(0)

Gram = tuple[str, ...]
Order = tuple[Array, Array]  # word ids (grams, n); log10 probabilities and back-offs (grams, 2)


@dataclass(frozen=True, eq=False, repr=False)
class NGramModel:
    """A back-off n-gram model, stored as a trie in flat arrays.

    Node 0 is the empty n-gram, and the nodes of order n are `starts[n]:starts[n + 1]`. A node's key
    is its history's node times the number of words, plus its last word. The keys are sorted.
    """

    words: list[str]
    starts: Array
    key: Array
    values: Array  # (nodes, 2): the log10 probability and back-off weight
    suffix: Array  # the node of the longest shorter n-gram that ends this one

    @classmethod
    def of(cls, entries: Mapping[Gram, tuple[float, float]]) -> "NGramModel":
        words = [gram[0] for gram in entries if len(gram) == 1]
        ids, orders = {word: position for position, word in enumerate(words)}, []
        for n in range(1, max(map(len, entries)) + 1):
            grams = [gram for gram in entries if len(gram) == n]
            table = np.array([[ids[word] for word in gram] for gram in grams], np.int32)
            orders.append((table, np.array([entries[gram] for gram in grams])))
        return cls.of_orders(words, orders)

    @classmethod
    def of_orders(cls, words: list[str], orders: Sequence[Order]) -> "NGramModel":
        """Build a model from each order's arrays. If an n-gram is repeated, the last one counts.

        A pruned model can lack an n-gram's history, which is added with its backed-off probability.
        """
        orders = [(g.reshape(-1, n), v.reshape(-1, 2)) for n, (g, v) in enumerate(orders, 1)]
        while len(orders[-1][0]) == 0:
            orders.pop()
        model = cls(words, np.arange(2), np.full(1, -1), np.zeros((1, 2)), np.zeros(1, np.int32))
        for n, (grams, values) in enumerate(orders):
            history = np.zeros(len(grams), np.int64)
            for column in grams.T[:-1]:
                history = model.child(history, column)
            if (history < 0).any():
                lacking = np.unique(grams[history < 0, :-1], axis=0)
                added = lacking, np.tile([np.nan, 0.0], (len(lacking), 1))
                pairs = zip(orders[n - 1], added, strict=True)
                orders[n - 1] = tuple(map(np.concatenate, pairs))  # type: ignore[assignment]
                return cls.of_orders(words, orders)
            model = model._with_order(history * len(words) + grams[:, -1], values)
        return model

    def _with_order(self, key: Array, values: Array) -> "NGramModel":
        rows = key.argsort(kind="stable")
        rows = rows[np.diff(key[rows], append=-1) != 0]
        key, values = key[rows], values[rows]
        history, word = np.divmod(key, len(self.words))
        suffix, backoff = np.zeros(len(key), np.int32), np.zeros(len(key))
        waiting = np.flatnonzero(history)
        while len(waiting):
            backoff[waiting] += self.values[history[waiting], 1]
            history[waiting] = self.suffix[history[waiting]]
            suffix[waiting] = self.child(history[waiting], word[waiting])
            waiting = waiting[(suffix[waiting] < 0) & (history[waiting] > 0)]
        added = np.isnan(values[:, 0])
        values[added, 0] = backoff[added] + self.values[suffix[added], 0]
        grown = zip((self.key, self.values, self.suffix), (key, values, suffix), strict=True)
        starts = np.append(self.starts, len(self.key) + len(key))
        return NGramModel(self.words, starts, *map(np.concatenate, grown))

    def child(self, nodes: Array | int, words: Array | int) -> Array:
        """The node of each n-gram with a word after it, or -1."""
        wanted = np.asarray(nodes, np.int64) * len(self.words) + words
        index = np.searchsorted(self.key, wanted).clip(max=len(self.key) - 1)
        return np.where((self.key[index] == wanted) & (wanted >= 0), index, -1)

    def orders(self) -> list[Order]:
        """Return each order's n-grams and values, in the form that `of_orders` takes."""
        grams, orders = np.zeros((1, 0), np.int32), []
        for before, (start, end) in zip(self.starts, pairwise(self.starts[1:]), strict=False):
            history, word = np.divmod(self.key[start:end], len(self.words))
            grams = np.column_stack([grams[history - before], word.astype(np.int32)])
            orders.append((grams, self.values[start:end]))
        return orders

    @cached_property
    def entries(self) -> dict[Gram, tuple[float, float]]:
        """Every n-gram's values. For a large model this takes many times its own memory."""
        return {
            tuple(self.words[word] for word in gram): (log10, backoff)
            for grams, values in self.orders()
            for gram, (log10, backoff) in zip(grams.tolist(), values.tolist(), strict=True)
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NGramModel) or len(self.key) != len(other.key):
            return False
        return self.entries == other.entries

    @property
    def order(self) -> int:
        return len(self.starts) - 2

    @cached_property
    def ids(self) -> dict[str, int]:
        return {word: position for position, word in enumerate(self.words)}

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.words)

    def find(self, word: str) -> str | None:
        """The model's own spelling of `word`, if it has one."""
        return word if word in self.ids else self._spellings.find(word)

    def log10(self, history: Gram, word: str) -> float:
        """log10 P(word | history), both in the model's own spelling."""
        history, total = history[max(0, len(history) - self.order + 1) :], 0.0
        for skip in range(len(history) + 1):
            if (node := self._node((*history[skip:], word))) > 0:
                return total + float(self.values[node, 0])
            total += float(self.values[max(self._node(history[skip:]), 0), 1])
        return -math.inf

    def _node(self, gram: Gram) -> int:
        node = 0
        for word in gram:
            node = int(self.child(node, self.ids[word])) if word in self.ids else -1
        return node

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
        return total + (self.log10(history, END) if END in self.ids else 0.0)
