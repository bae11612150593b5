"""What the decoder searches, its settings, and what it finds."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fuzzyasr.backend import Array
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.errors import require
from fuzzyasr.graph.language import compile_language_model
from fuzzyasr.graph.tree import build_tree
from fuzzyasr.graph.units import Units


class SearchSpace:
    def __init__(self, lexicon: Lexicon, units: Units, language_model: NGramModel) -> None:
        self.lexicon, self.words, self.units = lexicon, list(lexicon), units
        self.lm = compile_language_model(language_model, self.words)
        # A word that can never end would only push the others out of the beam.
        possible = self.lm.arc_token[self.lm.arc_cost < math.inf]
        self.tree = build_tree(lexicon, units, np.isin(self.lm.token, possible))
        self.spelling = cache(self.tree.path)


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
    beam: float = 80.0  # nats above the frame's best hypothesis
    max_active: int = 1000
    exact: bool = False
    """Keep apart the hypotheses whose phones began at different frames.

    That makes recombination exact for any g1, at several times the work. For the product it is
    exact already.
    """

    def __post_init__(self) -> None:
        require(self.beam > 0, f"search.beam must be above 0, not {self.beam}")
        require(self.max_active > 0, f"search.max_active must be above 0, not {self.max_active}")


class Trace(NamedTuple):
    """One path through an utterance, as a back end returns it."""

    cost: float  # infinite if no path reached the end; `ends` is then the best partial one
    ends: Array  # (words and pauses, 3): the word, its tree node, the frame after it
