"""The most probable graphones for a spelling: a beam search through the n-gram model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.lm.text.tokens import END_ID, START_ID
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require

_RECORDED = ("children", "token", "log10", "backoff", "suffix")


class Trie(NamedTuple):
    """An `NGramModel`'s nodes. Node n has the children `first_child[n]:first_child[n + 1]`."""

    first_child: Array
    token: Array  # the last of each node's n-gram
    log10: Array
    backoff: Array
    suffix: Array

    @classmethod
    def of(cls, model: NGramModel) -> "Trie":
        history, token = np.divmod(model.key, len(model.words))
        first_child = history.searchsorted(np.arange(len(history) + 1))
        log10, backoff = np.ascontiguousarray(model.values.T)
        return cls(first_child, token, log10, backoff, model.suffix.astype(np.int64))

    def record(self) -> dict[str, Tensor]:
        """In 12 bytes a node, so the weights are rounded to 16 bits."""
        small = np.int16 if self.token.max() < np.iinfo(np.int16).max else np.int32
        arrays = np.diff(self.first_child), *self[1:]
        kinds = small, small, np.float16, np.float16, np.int32
        columns = zip(_RECORDED, arrays, kinds, strict=True)
        return {name: torch.from_numpy(array.astype(kind)) for name, array, kind in columns}

    @classmethod
    def from_record(cls, record: Mapping[str, Tensor], tokens: int) -> "Trie":
        """The search checks no index, so this does. Each of the `tokens` must have a unigram."""
        children, token, log10, backoff, suffix = (
            record[name].numpy().astype(float if name in ("log10", "backoff") else np.int64)
            for name in _RECORDED
        )
        size = len(token)
        require(
            all(column.shape == (size,) for column in (children, token, log10, backoff, suffix))
            and size > tokens
            and children.min() >= 0
            and children.max() == children[0] == tokens
            and children.sum() == size - 1
            and np.array_equal(token[1 : tokens + 1], np.arange(tokens))
            and 0 <= token[1:].min() <= token[1:].max() < tokens
            and bool(((suffix >= 0) & (suffix < np.arange(size)))[1:].all())
            and bool(np.isfinite(log10 + backoff).all()),
            "the G2P model is damaged",
        )
        return cls(np.append(1, children).cumsum(), token, log10, backoff, suffix)


class GraphoneSearch:
    """A beam search that takes one letter at a time.

    Args:
        trie: An n-gram model of graphones.
        is_spoken: (tokens,): whether each has phones. A path needs at least one that has.
        beam: The hypotheses that are kept after each letter.
    """

    def __init__(self, trie: Trie, is_spoken: Array, beam: int) -> None:
        self._trie, self._is_spoken, self._beam = trie, is_spoken.astype(np.int64), beam
        self._start, self._end = 1 + START_ID, END_ID  # a unigram's node follows from its token

    def best(self, choices: Sequence[tuple[int, int]]) -> list[int]:
        """The best token from each range `first:last`, or nothing if no path has a phone."""
        steps = np.array([*choices, (self._end, self._end + 1)])
        path = np.zeros(len(steps), np.int64)
        exists = _search(self._trie, self._is_spoken, steps, self._start, self._beam, path)
        return path[:-1].tolist() if exists else []


@compiled()
def _search(trie: Trie, is_spoken: Array, steps: Array, start: int, beam: int, path: Array) -> bool:
    # A hypothesis's state is twice its node, plus 1 once it has a phone. Each row is best first.
    shape = (len(steps) + 1, beam)
    scores, states = np.zeros(shape), np.zeros(shape, np.int64)
    parents, tokens = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    scored_for = np.zeros(len(is_spoken), np.int64)
    states[0, 0], size, visit = 2 * start, 1, 0
    last_spoken = -1  # after this step, it is too late for a first phone
    for step in range(len(steps)):
        for token in range(steps[step, 0], steps[step, 1]):
            last_spoken = step if is_spoken[token] else last_spoken
    for step in range(len(steps)):
        row, new_size = step + 1, 0
        for parent in range(size):
            node, score, visit = states[step, parent] >> 1, scores[step, parent], visit + 1
            while True:  # each token is scored by the longest history that has it
                child = _first_from(trie.token, trie.first_child, node, steps[step, 0])
                while child < trie.first_child[node + 1] and trie.token[child] < steps[step, 1]:
                    token, total, target = trie.token[child], score + trie.log10[child], child
                    spoken = states[step, parent] & 1 | is_spoken[token]
                    is_new, child = scored_for[token] != visit, child + 1
                    scored_for[token] = visit
                    if not is_new or (new_size == beam and total <= scores[row, beam - 1]):
                        continue
                    if not spoken and step >= last_spoken:
                        continue
                    # An n-gram that no longer one continues has the future of its suffix.
                    while target and trie.first_child[target] == trie.first_child[target + 1]:
                        target = trie.suffix[target]
                    slot = 0
                    while slot < new_size and states[row, slot] != 2 * target + spoken:
                        slot += 1
                    if slot == new_size:
                        new_size = min(new_size + 1, beam)
                        slot = new_size - 1
                    elif total <= scores[row, slot]:
                        continue
                    while slot and scores[row, slot - 1] < total:
                        scores[row, slot] = scores[row, slot - 1]
                        states[row, slot] = states[row, slot - 1]
                        parents[row, slot] = parents[row, slot - 1]
                        tokens[row, slot] = tokens[row, slot - 1]
                        slot -= 1
                    scores[row, slot], states[row, slot] = total, 2 * target + spoken
                    parents[row, slot], tokens[row, slot] = parent, token
                if node == 0:
                    break
                score, node = score + trie.backoff[node], trie.suffix[node]
        size = new_size
    slot = 0
    for row in range(len(steps), 0, -1):
        path[row - 1], slot = tokens[row, slot], parents[row, slot]
    return size > 0


@compiled()
def _first_from(token: Array, first_child: Array, node: int, wanted: int) -> int:
    """The node's first child whose token is `wanted` or later."""
    low, high = first_child[node], first_child[node + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if token[middle] < wanted else (low, middle)
    return low
