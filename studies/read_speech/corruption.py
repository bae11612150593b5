"""Transcripts with planted errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.corpus import Utterance


class Corrupted(NamedTuple):
    utterance: Utterance
    wrong: tuple[bool, ...]  # for each of its words: whether that was planted
    changed: bool


def corrupted(
    utterances: Sequence[Utterance], words: float, share: float = 1.0, seed: int = 0
) -> list[Corrupted]:
    """In a `share` of the utterances, each word meets an error with the probability `words`.

    Substitutions, insertions and deletions are equally likely. A planted word is drawn from the
    running words of the transcripts, so most are short and common.

    >>> said = [Utterance(str(n), None, tuple("ABCDEFGH")) for n in range(20)]
    >>> sum(item.changed for item in corrupted(said, 0.3, share=0.25))
    5
    """
    random, text = np.random.default_rng(seed), [w for u in utterances for w in u.words]
    chosen = set(random.permutation(len(utterances))[: round(share * len(utterances))].tolist())

    def other_than(word: str) -> str:
        while (drawn := text[random.integers(len(text))]) == word:
            pass
        return drawn

    def edited(utterance: Utterance, chance: float) -> Corrupted:
        pairs: list[tuple[str, bool]] = []
        for word in utterance.words:
            kept, planted = (word, False), (other_than(word), True)
            errors = [[planted], [kept, planted], []]
            pairs += errors[random.integers(3)] if random.random() < chance else [kept]
        pairs = pairs or [planted]
        new = replace(utterance, words=tuple(word for word, _ in pairs))
        return Corrupted(new, tuple(wrong for _, wrong in pairs), new.words != utterance.words)

    results = []
    for place, utterance in enumerate(utterances):
        result = edited(utterance, words * (place in chosen))
        while share < 1 and place in chosen and not result.changed:
            result = edited(utterance, words)
        results.append(result)
    return results
