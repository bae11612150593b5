"""Hot words and phrases, as an Aho-Corasick automaton over letters.

A phrase is matched with a space on either side, so that it counts only as whole words.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.data.spelling import spelt_as
from fuzzyasr.graph.tree import ROOT, Tree, child_of, tree_of
from fuzzyasr.lexicon.hotwords import GivenHotWords, weights_of
from fuzzyasr.search.spelling.alphabet import SPACE, Alphabet, with_apostrophe
from fuzzyasr.search.spelling.labels import is_unspaced
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings

BETWEEN_WORDS = 1  # the state after a space that continues no phrase. ROOT is within other words.


class HotWords(NamedTuple):
    tree: Tree
    fallback: Array  # the state of the longest shorter match
    bonus: Array  # of the phrases that end in each state
    credit: Array  # the share of a bonus that the search grants in advance, letter by letter


class _Spellable(Spellings):
    """The vocabulary of all that the labels can spell."""

    def __init__(self, alphabet: Alphabet) -> None:
        super().__init__(())
        self.alphabet = alphabet

    def find(self, word: str) -> str | None:
        return word if self.spellings(word) else None

    def spellings(self, text: str) -> list[str]:
        """In the first case that has any. Labels with no apostrophe leave it out."""
        for written in (text, with_apostrophe(text, "")):
            if spellings := next(
                filter(None, map(self.alphabet.spellings, self.alphabet.cases(written))), None
            ):
                return spellings
        return []


def phrases_of(given: GivenHotWords, alphabet: Alphabet) -> dict[str, float | None]:
    """Each phrase in the alphabet's letters, with its own weight if it has one."""
    phrases, unspelt, vocabulary = dict[str, float | None](), [], _Spellable(alphabet)
    for phrase, weight in weights_of(given).items():
        text = _as_typed(spelt_as(phrase.split(), vocabulary), phrase)
        if spellings := vocabulary.spellings(text):
            phrases |= dict.fromkeys(spellings, weight)
        else:
            known = alphabet.letters.casefold()
            lacking = [x for x in dict.fromkeys(alphabet.plain(text)) if x.casefold() not in known]
            unspelt.append(f'"{phrase}"' + f" (no label has {' '.join(lacking)})" * bool(lacking))
    require(not unspelt, f"the labels cannot spell the hot word(s) {listing(unspelt)}")
    return phrases


def _as_typed(words: Sequence[str], phrase: str) -> str:
    """Joined by spaces, but for the characters that were typed as one word."""
    text = "".join(words[:1])
    for before, word in pairwise(words):
        is_one_word = is_unspaced(word[0]) and before + word in phrase
        text += word if is_one_word else f" {word}"
    return text


def compile_hotwords(
    phrases: Mapping[str, float | None], weight: float, alphabet: Alphabet
) -> HotWords:
    """A phrase's bonus is its weight for each of its words."""
    letters, lengths = alphabet.numbered([" ", *(f" {phrase} " for phrase in phrases)])
    weights = [
        (weight if w is None else w) * alphabet.word_count(phrase) for phrase, w in phrases.items()
    ]
    tree = tree_of(letters, lengths, np.arange(len(lengths)), len(alphabet.letters))
    return HotWords(tree, *_linked(tree, np.array([0.0, *weights]), lengths))


@compiled(inline="always")
def step(tree: Tree, fallback: Array, state: Any, letter: Any) -> Any:
    while state != ROOT:
        child = child_of(tree, state, letter)
        if child >= 0:
            return child
        state = fallback[state]
    return BETWEEN_WORDS if letter == SPACE else ROOT


@compiled()
def _linked(tree: Tree, weights: Array, lengths: Array) -> tuple[Array, Array, Array]:
    size = len(tree.unit)
    fallback, bonus, credit = np.zeros(size, np.int64), np.zeros(size), np.zeros(size)
    for node in range(BETWEEN_WORDS + 1, size):
        fallback[node] = step(tree, fallback, fallback[tree.parent[node]], tree.unit[node])
        bonus[node] = bonus[fallback[node]]
        for alias in range(tree.first_alias[node], tree.first_alias[node + 1]):
            phrase, before = tree.aliases[alias], node
            bonus[node] += weights[phrase]
            for matched in range(lengths[phrase] - 2, 0, -1):
                before = tree.parent[before]
                share = matched / (lengths[phrase] - 2)
                credit[before] = max(credit[before], share * weights[phrase])
    return fallback, bonus, credit
