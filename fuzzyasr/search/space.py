"""What the decoder searches, its settings, and what it finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fuzzyasr.backend import Array
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.ngram import NGramModel, one_sentence
from fuzzyasr.errors import require
from fuzzyasr.graph.language import compile_language_model, follow
from fuzzyasr.graph.tree import build_tree
from fuzzyasr.graph.units import Units


class SearchSpace:
    def __init__(self, lexicon: Lexicon, units: Units, language_model: NGramModel) -> None:
        self.lexicon, self.words, self.units = lexicon, list(lexicon), units
        self.model = language_model
        self.lm = compile_language_model(language_model, self.words)
        # A word that can never end would only push the others out of the beam.
        possible = self.lm.arc_token[self.lm.arc_cost < math.inf]
        self.tree = build_tree(lexicon, units, np.isin(self.lm.token, possible))
        self.spelling = cache(self.tree.path)
        self._places = {word: place for place, word in enumerate(self.words)}

    def saying(self, words: Sequence[str]) -> "SearchSpace":
        """The space that allows only `words`, each named by its place among them."""
        lexicon = {str(place): self.lexicon[word] for place, word in enumerate(words)}
        sentence = one_sentence(list(lexicon))
        # The spare entry keeps the vocabulary from being empty; the model never allows it.
        return SearchSpace(lexicon | {"spare": self.lexicon[self.words[0]]}, self.units, sentence)

    def lm_cost(self, words: Sequence[str]) -> float:
        """-log P(words), in nats."""
        total, history = 0.0, self.lm.start
        for word in words:
            cost, history = follow(self.lm, history, self._places[word])
            total += cost
        return total + self.lm.final_cost[history]


@dataclass(frozen=True)
class Weights:
    """The terms that are added outside g1 and g2, because they can be negative."""

    lm_weight: float = 4.0
    word_penalty: float = 0.0  # nats a word
    prior_scale: float = 0.5  # 1 divides each frame's posterior by the unit's prior

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(math.isfinite(value), f"weights.{name} must be a finite number, not {value}")
        require(self.lm_weight >= 0, f"weights.lm_weight must be 0 or more, not {self.lm_weight}")


@dataclass(frozen=True)
class Pruning:
    beam: float = 100.0  # nats above the frame's best hypothesis
    max_active: int = 400
    exact: bool = False
    """Keep apart the hypotheses whose phones began at different frames.

    That makes recombination exact for any g1, at several times the work. For the product it is
    exact already.
    """

    def __post_init__(self) -> None:
        require(self.beam > 0, f"search.beam must be above 0, not {self.beam}")
        require(self.max_active > 0, f"search.max_active must be above 0, not {self.max_active}")

    @property
    def loosening(self) -> str:
        return "raise search.beam"


class Trace(NamedTuple):
    """One path through an utterance, as a back end returns it."""

    cost: float  # infinite if no path reached the end; `ends` is then the best partial one
    ends: Array  # (words and pauses, 3): the word, its tree node, the frame after it
    scored: int = 0  # hypotheses
