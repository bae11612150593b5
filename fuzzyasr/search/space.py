"""The search space, all that a back end is given, and the form of its results."""

import math
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.hotwords import HotWords, biased, with_own_tokens
from fuzzyasr.graph.language import Automaton, compile_language_model, follow, word_costs
from fuzzyasr.graph.letters import LetterModel, OpenVocabulary
from fuzzyasr.graph.open_tree import NO_LOOP, open_tree
from fuzzyasr.graph.tree import INSIDE, PAUSE, build_tree, entries_of, least_below
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import one_sentence
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.utils.backend import Array


class SearchSpace:
    """`lm` has the bonuses of any hot words, and `plain_lm` is without them.

    With a `spelling`, the number after the lexicon's last stands for every unknown word.
    """

    def __init__(
        self,
        lexicon: Lexicon,
        units: Units,
        language_model: NGramModel,
        hotwords: HotWords | None = None,
        spelling: OpenVocabulary | None = None,
    ) -> None:
        self.lexicon, self.words, self.units = lexicon, list(lexicon), units
        self.model, self.hotwords, self.spelling = language_model, hotwords or {}, spelling
        self.unknown = len(self.words)
        self.letters = LetterModel(lexicon, units, spelling.order) if spelling else None
        self.lm = self.plain_lm = self._compiled_language_model()
        if hotwords:
            self.lm = biased(self.lm, self.word_indices, hotwords)
        # A word that can never end would only push the others out of the beam.
        self.word_costs = word_costs(self.lm)[: self.unknown]
        self.tree = self._closed = build_tree(lexicon, units, self.word_costs < math.inf)
        self.loop, self._known = NO_LOOP, np.zeros(0, int)
        if self.letters:
            self.tree, self.loop, self._known = open_tree(
                self.tree, self.letters, units, self.unknown
            )
        self.entries = entries_of(self.tree, units)
        self.units_to = cache(self.tree.path)  # of a known word that ends at a node
        self.derived: dict[object, Any] = {}  # kept here: tables by device, and coarser spaces

    def _compiled_language_model(self) -> Automaton:
        """A hot word that the model lacks is as likely as the mean word, or as if it were spelt."""
        lm, costs = compile_language_model(self.model, self.words), dict[int, float]()
        for word in dict.fromkeys(word for phrase in self.hotwords for word in phrase):
            if not self.model.find(word):
                spelt = self.spelt_cost(self.lexicon[word][0])
                costs[self.word_indices[word]] = min(math.log(len(self.words)), spelt)
        if self.spelling:
            lm, costs[self.unknown] = (
                lm._replace(token=np.append(lm.token, 0)),
                self.spelling.penalty,
            )
        return with_own_tokens(lm, costs) if costs else lm

    def spelt_cost(self, letters: Sequence[str]) -> float:
        """The unigram cost of an unknown word with these letters."""
        if not (self.spelling and self.letters):
            return math.inf
        return self.spelling.penalty + self.letters.cost(letters)

    @cached_property
    def word_indices(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"units_to": self.tree.path, "derived": {}}

    @cached_property
    def _least_costs(self) -> tuple[Array, Array]:
        ones = np.ones(len(self.words))
        least = least_below(self._closed, self.word_costs), least_below(self._closed, ones)
        if not self.spelling:
            return least
        lm_cost, words = (
            np.full(len(self.tree.unit), self.spelling.penalty),
            np.ones(len(self.tree.unit)),
        )
        lm_cost[self._known], words[self._known] = least
        return lm_cost, words

    def look_ahead(self, weights: Weights, pruning: Pruning) -> Array:
        """(nodes,): the LM look-ahead, the weighted cost of the likeliest word below each node."""
        if not pruning.lm_look_ahead:
            return np.zeros(len(self.tree.unit))
        lm_cost, words = self._least_costs
        return weights.lm_weight * lm_cost + weights.word_penalty * words

    def saying(self, words: Sequence[str]) -> "SearchSpace":
        """The space for a forced alignment to `words`. Each word is named by its index."""
        lexicon = {str(index): self.lexicon[word] for index, word in enumerate(words)}
        sentence = one_sentence(list(lexicon))
        # The spare entry keeps the vocabulary from being empty; the model never allows it.
        return SearchSpace(lexicon | {"spare": self.lexicon[self.words[0]]}, self.units, sentence)

    def text(self, word: int, units: Sequence[int]) -> str | None:
        """Of the word with this number, which has these units. A pause has none."""
        if word == self.unknown and self.letters:
            return self.letters.text(self.units.pronounce(units))
        return None if word == PAUSE else self.words[word]

    def numbered(self, texts: Sequence[str]) -> tuple[list[int], list[str]]:
        """Each word's place in a vocabulary: the lexicon's words, and then the others of these."""
        new = list(dict.fromkeys(text for text in texts if text not in self.word_indices))
        places = ChainMap({text: self.unknown + n for n, text in enumerate(new)}, self.word_indices)
        return [places[text] for text in texts], self.words + new if new else self.words

    def path(self, trace: "Trace") -> Path:
        pieces, letters, start = list[Span](), list[int](), 0
        for word, node, end in trace.ends.tolist():
            if word == INSIDE:
                letters.append(int(self.tree.unit[node]))
                continue
            units = tuple(letters) or self.units_to(node)
            if self.units.crosses_words and pieces:
                units = (int(self.units.after(pieces[-1].units[-1], units[0])), *units[1:])
            pieces.append(Span(self.text(word, units), units, start, end))
            letters, start = [], end
        return Path(pieces, trace.cost, trace.scored)

    def lm_cost(self, words: Sequence[str]) -> float:
        """-log P(words), in nats."""
        total, history = 0.0, self.lm.start
        for word in words:
            cost, history = follow(self.lm, history, self.word_indices[word])
            total += cost
        return total + self.lm.final_cost[history]


@dataclass(frozen=True)
class Problem:
    """All that a back end of the beam search needs, except the frame costs."""

    space: SearchSpace
    log_prior: Tensor  # (units,)
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=Weights)
    pruning: Pruning = field(default_factory=Pruning)

    @property
    def phone_beam(self) -> float:
        """Any letter may follow any other, so spelling without one would be ten times as slow."""
        is_needed = self.space.spelling and self.pruning.phone_beam == math.inf
        return self.pruning.beam / 2 if is_needed else self.pruning.phone_beam


class Trace(NamedTuple):
    """One path through an utterance, as a back end returns it.

    With a lexicon, a row has a word or a pause, its last node, and the frame after it. Before the
    row of a spelt word comes one for each of its letters, whose word is `INSIDE`.
    """

    cost: float  # infinite if no path reached the end; `ends` is then the best partial one
    ends: Array  # (rows, 3); with an open vocabulary, (rows, 4)
    scored: int = 0  # hypotheses
