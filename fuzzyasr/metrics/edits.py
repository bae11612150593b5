"""Aligns a hypothesis with its reference, as sclite and the papers do."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fuzzyasr.utils.spellings import Spellings, folded, same_word

_GAP, _SUBSTITUTION = 3, 4  # Gosztolya and Kocsor, section 4; also sclite's defaults

Pair = tuple[str | None, str | None]  # reference, hypothesis; None where one has no word


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """The cheapest alignment, ignoring case.

    >>> align_words(["A", "B"], ["b", "C"])
    [('A', None), ('B', 'b'), (None, 'C')]
    """
    said = Spellings(reference)
    ref, hyp = ([folded(said.find(w) or w) for w in words] for words in (reference, hypothesis))
    cost = [[_GAP * j for j in range(len(hyp) + 1)]]
    for i, word in enumerate(ref):
        above, row = cost[i], [_GAP * (i + 1)]
        for j, other in enumerate(hyp):
            paired = above[j] + _SUBSTITUTION * (word != other)
            row.append(min(paired, above[j + 1] + _GAP, row[j] + _GAP))
        cost.append(row)

    pairs: list[Pair] = []
    i, j = len(ref), len(hyp)
    while i or j:  # the order of these cases breaks ties as sclite does
        if (
            i
            and j
            and cost[i][j] == cost[i - 1][j - 1] + _SUBSTITUTION * (ref[i - 1] != hyp[j - 1])
        ):
            i, j = i - 1, j - 1
            pairs.append((reference[i], hypothesis[j]))
        elif j and cost[i][j] == cost[i][j - 1] + _GAP:
            j -= 1
            pairs.append((None, hypothesis[j]))
        else:
            i -= 1
            pairs.append((reference[i], None))
    return pairs[::-1]


def kind_of(pair: Pair) -> str:
    """The field of `Counts` that the pair adds to."""
    reference, hypothesis = pair
    if reference is None:
        return "insertions"
    if hypothesis is None:
        return "deletions"
    return "correct" if same_word(reference, hypothesis) else "substitutions"


class Counts(NamedTuple):
    """Rates are in percent. With no reference words they are taken over one word."""

    correct: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def of(cls, pairs: Iterable[Pair]) -> "Counts":
        kinds = [kind_of(pair) for pair in pairs]
        return cls(*map(kinds.count, cls._fields))

    @classmethod
    def total(cls, counts: Iterable["Counts"]) -> "Counts":
        return cls(*map(sum, zip(*counts, strict=True)))

    @property
    def words(self) -> int:
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        return 100 * self.errors / max(self.words, 1)

    @property
    def accuracy(self) -> float:
        """Gosztolya and Kocsor, eq. 14."""
        return 100 - self.wer

    @property
    def correctness(self) -> float:
        """Gosztolya and Kocsor, eq. 13."""
        return 100 - 100 * (self.substitutions + self.deletions) / max(self.words, 1)
