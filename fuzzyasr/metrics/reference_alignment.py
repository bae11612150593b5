"""Aligns a hypothesis with the best reading of a reference that has alternatives, as sclite does.

It fills a row of the table at a time and keeps a byte a cell, so it also serves long recordings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyasr.data.alternatives import Alternatives, OptionalWord, Reference, words_in
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.spellings import Spellings, folded
from fuzzyasr.utils.word_alignment import Pair

_MOST_CELLS = 10**9
_PAIRED, _INSERTED, _DELETED = range(3)  # a tie goes to the first, as in sclite


class EditCosts(NamedTuple):
    substitution: int
    gap: int  # an insertion or a deletion
    omission: int  # of an optional word
    empty_branch: int = 1  # it only breaks ties


COSTS = {"sclite": EditCosts(4000, 3000, 2000), "equal": EditCosts(10_000, 10_000, 1)}


class WordAlignment(NamedTuple):
    pairs: list[Pair]
    omitted: int = 0  # optional words that the hypothesis lacks, which count as correct


class _Word(NamedTuple):
    before: "_Word | _Join | None"
    item: str | OptionalWord | None  # None stands for an empty branch
    moves: NDArray[np.uint8]  # the best last move, for each number of hypothesis words


class _Join(NamedTuple):
    branches: list["_Word | _Join | None"]
    best: NDArray[np.intp]  # the best branch, for each number of hypothesis words


class _Row(NamedTuple):
    step: _Word | _Join | None
    costs: NDArray[np.int64]  # (hypothesis words + 1,)


def align_reference(
    reference: Reference, hypothesis: Sequence[str], costs: EditCosts = COSTS["sclite"]
) -> WordAlignment:
    """The cheapest alignment over all readings, ignoring case.

    >>> align_reference((OptionalWord("uh"), Alternatives((("bee",), ("b",)))), ["B"])
    WordAlignment(pairs=[('b', 'B')], omitted=1)
    """
    table = _Table(list(words_in(reference)), hypothesis, costs)
    step = table.after(reference, _Row(None, table.insertions)).step
    pairs: list[Pair] = []
    heard, omitted = len(hypothesis), 0
    while step is not None:
        if isinstance(step, _Join):
            step = step.branches[step.best[heard]]
            continue
        move, item = step.moves[heard], step.item
        word = item.word if isinstance(item, OptionalWord) else item
        if move != _DELETED:
            heard -= 1
            pairs.append((word if move == _PAIRED else None, hypothesis[heard]))
        elif isinstance(item, OptionalWord):
            omitted += 1
        elif word is not None:
            pairs.append((word, None))
        if move != _INSERTED:
            step = step.before
    return WordAlignment([*((None, word) for word in hypothesis[:heard]), *pairs[::-1]], omitted)


class _Table:
    def __init__(self, words: Sequence[str], hypothesis: Sequence[str], costs: EditCosts) -> None:
        require(
            len(words) * len(hypothesis) <= _MOST_CELLS,
            f"{len(words):,} words against {len(hypothesis):,} exceed the limit of "
            f"{_MOST_CELLS:,} pairs; cut it into segments",
        )
        said, self.costs = Spellings(words), costs
        self.numbers = {folded(word): number for number, word in enumerate(words)}
        self.heard = np.array([self.numbers.get(folded(said.find(w) or w), -1) for w in hypothesis])
        self.insertions = costs.gap * np.arange(len(hypothesis) + 1, dtype=np.int64)

    def after(self, reference: Reference, row: _Row) -> _Row:
        for item in reference:
            if isinstance(item, Alternatives):
                ends = [self.after(b, row) if b else self._word(None, row) for b in item.branches]
                costs = np.stack([end.costs for end in ends])
                row = _Row(_Join([end.step for end in ends], costs.argmin(0)), costs.min(0))
            else:
                row = self._word(item, row)
        return row

    def _word(self, item: str | OptionalWord | None, above: _Row) -> _Row:
        if isinstance(item, OptionalWord):
            word, deletion = item.word, self.costs.omission
        elif item is None:
            word, deletion = None, self.costs.empty_branch
        else:
            word, deletion = item, self.costs.gap
        costs = above.costs + deletion
        if word is not None:
            differs = self.heard != self.numbers[folded(word)]
            paired = above.costs[:-1] + self.costs.substitution * differs
            costs[1:] = np.minimum(costs[1:], paired)
        costs = np.minimum.accumulate(costs - self.insertions) + self.insertions
        moves = np.full(len(costs), _DELETED, np.uint8)
        moves[1:][costs[1:] == costs[:-1] + self.costs.gap] = _INSERTED
        if word is not None:
            moves[1:][costs[1:] == paired] = _PAIRED
        return _Row(_Word(above.step, item, moves), costs)
