"""The weights of a path's terms, and the limits of the beam search."""

import math
from dataclasses import dataclass

from fuzzyasr.utils.errors import above_zero, require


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
