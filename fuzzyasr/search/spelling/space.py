"""What the open-vocabulary search runs over: the labels' letters, and the known words' tree."""

import logging
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fuzzyasr.data.spelling import is_mark
from fuzzyasr.graph.language import Automaton, compile_language_model, word_costs
from fuzzyasr.graph.tree import Tree, least_below, offsets, tree_of
from fuzzyasr.lm.ngram import UNKNOWN, NGramModel
from fuzzyasr.search.spelling.alphabet import Alphabet
from fuzzyasr.search.spelling.label_models import label_tokens
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_LEAST_UNSPACED = 0.01  # of the tree's letters, so that a few foreign names do not count


@dataclass(frozen=True, eq=False)
class SpellingSpace:
    """The known words are numbered as in `lm.token`, whose last entry stands for all others.

    Attributes:
        least: For each node of the tree, the unigram cost of the likeliest word at or below it.
        rarest: The highest unigram cost. An unknown word is taken to be that rare.
        first_token: Empty for a model of words. A model of letters or pieces has no known words,
            and scores label c as the entries `first_token[c]:first_token[c + 1]` of `lm.token`.
    """

    alphabet: Alphabet
    tree: Tree
    least: Array
    lm: Automaton
    rarest: float
    first_token: Array
    derived: dict[object, Any] = field(default_factory=dict)  # tables by device

    @classmethod
    def of(
        cls,
        labels: Labels,
        model: NGramModel | None,
        name: object,
        only: Iterable[str] | None = None,
    ) -> "SpellingSpace":
        """The known words are the model's, or those of them that are in `only`."""
        require(not isinstance(only, str | Path), f'give a list of words, not "{only}"')
        model = model or NGramModel.of({(UNKNOWN,): (0.0, 0.0)})
        words = [word for word in model.words if not is_mark(word)]
        if tokens := label_tokens(labels, model, name):
            first_token = offsets(list(map(len, tokens)))
            return cls._of(
                Alphabet.between(labels, words), model, [*chain(*tokens)], [], first_token
            )
        if only is not None:
            wanted = set(map(model.find, only))
            words = [word for word in words if word in wanted]
            require(bool(words) or len(model.words) == 1, f"{name}: has none of the words given")
        alphabet, known, spellings = Alphabet.between(labels, words), [], []
        for word in words:
            for spelling in alphabet.spellings(word):
                known.append(word)
                spellings.append(spelling)
        if len(model.words) > 1:
            _check_coverage(name, words, set(known), alphabet)
        return cls._of(alphabet, model, known, spellings, np.zeros(0, np.int64))

    @classmethod
    def _of(
        cls,
        alphabet: Alphabet,
        model: NGramModel,
        tokens: Sequence[str],
        spellings: Sequence[str],
        first_token: Array,
    ) -> "SpellingSpace":
        lm = compile_language_model(model, [*tokens, UNKNOWN])
        costs = word_costs(lm)
        rarest = float(costs[costs < math.inf].max(initial=0.0))
        if lm.arc_cost[lm.token[-1]] == math.inf:  # the model has no <unk>, or forbids it
            lm.arc_cost[lm.token[-1]] = rarest
        letters, lengths = alphabet.numbered(spellings)
        tree = tree_of(letters, lengths, np.arange(len(spellings)), len(alphabet.letters))
        least = np.minimum(least_below(tree, costs), 1e30)
        return cls(alphabet, tree, least, lm, rarest, first_token)

    @property
    def rarity(self) -> float:
        """What takes the cost of `<unk>`, which is for all unknown words, to that of one."""
        return self.rarest - float(self.lm.arc_cost[self.lm.token[-1]])

    @cached_property
    def has_unspaced_words(self) -> bool:
        unspaced = self.alphabet.unspaced
        if not unspaced.any():
            return False
        return bool(unspaced[self.tree.unit[1:]].sum() > _LEAST_UNSPACED * len(self.tree.unit))

    @property
    def unspaced_cost(self) -> float:
        """What an unknown word pays for each letter of a script with no spaces, all being alike.

        No space ends such a word, so a whole sentence would otherwise be cheapest as one.
        """
        alphabet = self.alphabet
        may_run_on = (alphabet.pieces.may_cut & (alphabet.pieces.unspaced > 0)).any()
        return math.log(alphabet.unspaced.sum()) if self.has_unspaced_words and may_run_on else 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"derived": {}}


def _check_coverage(
    name: object, words: Sequence[str], spelt: Collection[str], alphabet: Alphabet
) -> None:
    lacking = listing((word for word in words if word not in spelt), 3)
    letters = listing(alphabet.letters[1:], 8)
    require(
        bool(spelt),
        f"{name}: the labels can spell none of its words ({lacking}); their letters are {letters}",
    )
    if 2 * len(spelt) < len(words):
        message = "%s: the labels can spell only %d of its %d words, and not %s"
        log.warning(message, name, len(spelt), len(words), lacking)
