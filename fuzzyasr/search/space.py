"""The search space, the settings of the beam search, and the form of its results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.hotwords import HotWords, biased
from fuzzyasr.graph.language import compile_language_model, follow, word_costs
from fuzzyasr.graph.tree import build_tree, entries_of, least_below
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import one_sentence
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import above_zero, require


class SearchSpace:
    """`lm` has the bonuses of any hot words, and `plain_lm` is without them."""

    def __init__(
        self,
        lexicon: Lexicon,
        units: Units,
        language_model: NGramModel,
        hotwords: HotWords | None = None,
    ) -> None:
        self.lexicon, self.words, self.units = lexicon, list(lexicon), units
        self.model, self.hotwords = language_model, hotwords or {}
        self.lm = self.plain_lm = compile_language_model(language_model, self.words)
        if hotwords:
            self.plain_lm, self.lm = biased(self.lm, language_model, self.word_indices, hotwords)
        # A word that can never end would only push the others out of the beam.
        self.word_costs = word_costs(self.lm)
        self.tree = build_tree(lexicon, units, self.word_costs < math.inf)
        self.entries = entries_of(self.tree, units)
        self.spelling = cache(self.tree.path)
        self.derived: dict[object, Any] = {}  # kept here: tables by device, and coarser spaces

    @cached_property
    def word_indices(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spelling": self.tree.path, "derived": {}}

    @cached_property
    def _least_costs(self) -> tuple[Array, Array]:
        ones = np.ones(len(self.words))
        return least_below(self.tree, self.word_costs), least_below(self.tree, ones)

    def look_ahead(self, weights: "Weights", pruning: "Pruning") -> Array:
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

    def lm_cost(self, words: Sequence[str]) -> float:
        """-log P(words), in nats."""
        total, history = 0.0, self.lm.start
        for word in words:
            cost, history = follow(self.lm, history, self.word_indices[word])
            total += cost
        return total + self.lm.final_cost[history]


@dataclass(frozen=True)
class Weights:
    """The weights of a path's terms, which are added outside g1 and g2 as they can be negative.

    Args:
        lm_weight: The scale of the language model's costs, 0 or more.
        word_penalty: The word insertion penalty, in nats for each word. Higher gives fewer words.
        prior_scale: The power of the unit's prior by which each frame's posterior is divided. 1
            gives scaled likelihoods, and 0 leaves the posteriors as they are.

    Raises:
        InputError: A value is not finite, or `lm_weight` is negative.
    """

    lm_weight: float = 4.0
    word_penalty: float = 0.0
    prior_scale: float = 0.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(math.isfinite(value), f"weights.{name} must be a finite number, not {value}")
        require(self.lm_weight >= 0, f"weights.lm_weight must be 0 or more, not {self.lm_weight}")

    @property
    def scale(self) -> float:
        # The size of one nat of the language model, as a unit for beams and penalties.
        return max(self.lm_weight, 0.1)


@dataclass(frozen=True)
class Pruning:
    """How the beam search limits its hypotheses. Larger beams are slower and miss fewer paths.

    Args:
        beam: Keep the hypotheses within this many nats of the frame's best.
        max_active: The most hypotheses to keep at each frame (histogram pruning).
        exact: Keep apart the hypotheses whose phones began at different frames. That makes
            recombination exact for any g1, at several times the work. For the product it is exact
            already.
        lm_look_ahead: Charge each node of the lexicon tree the unigram cost of its likeliest word
            in advance.
        word_beam: Continue from a word end only if it is within this many nats of the best.
        phone_beam: Start a phone only if it is within this many nats of the best after its first
            `phone_frames` frames (phoneme look-ahead).
        phone_frames: The length of that look-ahead, in frames.
        max_word_ends: Continue from at most this many word ends at each frame; None for all.
        history_beam: Of the hypotheses at one node of the tree, which differ in their word history,
            keep those within this many nats of the best (language-model state pruning).

    Raises:
        InputError: A number is not above 0, or `phone_frames` is above 1 with no `phone_beam`.
    """

    beam: float = 100.0
    max_active: int = 400
    exact: bool = False
    lm_look_ahead: bool = False
    word_beam: float = math.inf
    phone_beam: float = math.inf
    phone_frames: int = 1
    max_word_ends: int | None = None
    history_beam: float = math.inf

    def __post_init__(self) -> None:
        above_zero(self, "search", "beam max_active word_beam phone_beam phone_frames")
        above_zero(self, "search", "max_word_ends history_beam")
        require(
            self.phone_frames == 1 or self.phone_beam < math.inf,
            "search.phone_frames needs a search.phone_beam",
        )

    @property
    def loosening(self) -> str:
        """Advice for a message on which beams to raise when no path survives."""
        beams = [name for name in ("word_beam", "phone_beam") if getattr(self, name) < math.inf]
        return "raise " + " or ".join(f"search.{name}" for name in ("beam", *beams))


@dataclass(frozen=True)
class Problem:
    """All that a back end of the beam search needs, except the frame costs."""

    space: SearchSpace
    log_prior: Tensor  # (units,)
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=Weights)
    pruning: Pruning = field(default_factory=Pruning)


class Trace(NamedTuple):
    """One path through an utterance, as a back end returns it."""

    cost: float  # infinite if no path reached the end; `ends` is then the best partial one
    ends: Array  # (rows, 3); with a lexicon, each word or pause, its node and the frame after it
    scored: int = 0  # hypotheses
