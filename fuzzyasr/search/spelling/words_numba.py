"""What letters and words cost in the compiled open-vocabulary search."""

from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import Tree, child_of
from fuzzyasr.search.spelling.alphabet import SPACE, Pieces
from fuzzyasr.search.spelling.hotwords import HotWords, step
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import inlined

OFF_TREE = -1  # the node of letters that begin no known word
LOOK_UP = np.dtype([("key", "i8"), ("cost", "f8"), ("history", "i4"), ("known", "i4")])


class Language(NamedTuple):
    """All but the sound. An unknown word costs `<unk>`, `unknown_cost` and its letters."""

    pieces: Pieces
    tree: Tree
    least: Array
    lm: Automaton
    hot: HotWords
    first_token: Array  # empty, unless the model is of letters or pieces
    cuts: bool  # whether the search cuts text that has no spaces into words
    unspaced_cost: float
    lm_weight: float
    word_penalty: float
    unknown_penalty: float
    letter_penalty: float
    rarest: float
    rarity: float
    ahead_weight: float  # `lm_weight`, or 0 with no look-ahead


@inlined
def spell(language: Language, label: Any, node: Any, hot: Any, mark: Any) -> tuple[Any, Any, Any]:
    """The tree's node and the hot words' state after a label, and a hash of the letters."""
    pieces = language.pieces
    for place in range(pieces.first[label], pieces.first[label + 1]):
        letter = pieces.letters[np.uint64(place)]
        node = child_of(language.tree, node, letter) if node != OFF_TREE else OFF_TREE
        hot = step(language.hot.tree, language.hot.fallback, hot, letter)
        mark = mark * 1_000_003 + letter
    return node, hot, mark


@inlined
def label_cost(language: Language, label: Any, history: Any) -> tuple[float, Any]:
    """What a label adds to a hypothesis's `inside`, and the history after it."""
    if not len(language.first_token):
        return language.unspaced_cost * language.pieces.unspaced[label], history
    total = 0.0
    for token in range(language.first_token[label], language.first_token[label + 1]):
        cost, history = follow(language.lm, history, token)
        total += cost
    return total, history


@inlined
def look_ahead(language: Language, node: Any, hot: Any, letters: Any, inside: float) -> float:
    """What the unfinished word is expected to cost."""
    cost = 0.0
    if len(language.first_token):
        cost = language.lm_weight * inside + language.word_penalty * (letters > 0)
    elif letters:
        cost = language.ahead_weight * language.rarest
        if language.hot.credit[np.uint64(hot)] <= 0:
            cost += _spelling_cost(language, letters, inside)
        if node != OFF_TREE:
            cost = min(cost, language.ahead_weight * language.least[np.uint64(node)])
        cost += language.word_penalty
    return cost - language.hot.credit[np.uint64(hot)]


@inlined
def _spelling_cost(language: Language, letters: Any, inside: float) -> float:
    penalties = language.unknown_penalty + language.letter_penalty * letters
    return penalties + language.lm_weight * inside


@inlined
def end_word(language: Language, hypothesis: Any, recalled: Array) -> tuple[Any, ...]:
    """The word's cost in the language model, what it pays if unknown, and its bonus if hot; then
    the next history and hot state.

    The same word tends to end at several frames, so `recalled` keeps the latest look-ups.
    """
    node, before = np.int64(hypothesis.node), np.int64(hypothesis.history)
    hot = step(language.hot.tree, language.hot.fallback, np.int64(hypothesis.hot), SPACE)
    unknown, bonus = 0.0, language.hot.bonus[hot]
    if len(language.first_token):
        return hypothesis.inside, unknown, bonus, before, hot
    key = (before << 32) + node + 2
    word = recalled[np.uint64((key * 0x2545F4914F6CDD1D >> 32) & (len(recalled) - 1))]
    if word.key != key:
        word.key = key
        word.cost, word.history, word.known = _looked_up(language, node, before)
    if not word.known:
        unknown = language.lm_weight * language.rarity
        if bonus <= 0 and language.hot.credit[hot] <= 0:
            unknown += _spelling_cost(language, hypothesis.letters, hypothesis.inside)
    return word.cost, unknown, bonus, np.int64(word.history), hot


@inlined
def _looked_up(language: Language, node: int, before: int) -> tuple[float, int, bool]:
    """Of words that differ only in case, the likeliest is taken."""
    tree, lm, least, history = language.tree, language.lm, np.inf, before
    if node != OFF_TREE:
        for alias in range(tree.first_alias[node], tree.first_alias[node + 1]):
            cost, after = follow(lm, before, tree.aliases[alias])
            if cost < least:
                least, history = cost, after
    if least < np.inf:
        return least, history, True
    least, history = follow(lm, before, len(lm.token) - 1)
    return least, history, False
