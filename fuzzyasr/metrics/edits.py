"""Counts the errors of a hypothesis."""

from collections.abc import Iterable
from typing import NamedTuple

from fuzzyasr.utils.word_alignment import Pair, align_words, kind_of

__all__ = ["Counts", "Pair", "align_words", "kind_of"]


class Counts(NamedTuple):
    """The words of an alignment. Rates are in percent, and over one word if the reference has none.

    Attributes:
        correct: Reference words that were recognised, and optional ones that were left out.
        substitutions: Reference words that were taken for another.
        deletions: Reference words that the hypothesis lacks.
        insertions: Words of the hypothesis that stand for none of the reference.
    """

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
        """The sum of several counts."""
        return cls(*map(sum, zip(*counts, strict=True)))

    @property
    def words(self) -> int:
        """The number of reference words."""
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        """Substitutions, deletions and insertions."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """The word error rate."""
        return 100 * self.errors / max(self.words, 1)

    @property
    def accuracy(self) -> float:
        """Gosztolya and Kocsor, eq. 14."""
        return 100 - self.wer

    @property
    def correctness(self) -> float:
        """Gosztolya and Kocsor, eq. 13."""
        return 100 - 100 * (self.substitutions + self.deletions) / max(self.words, 1)
