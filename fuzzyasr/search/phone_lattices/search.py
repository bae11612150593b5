"""Rescoring of phones in lattices, as a `Search`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.search.beam.lattices import TracedLattice
from fuzzyasr.search.inputs import SCORERS, Frames, Model, SegmentScorers
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.paths import Path
from fuzzyasr.search.phone_lattices.batch import PhoneLattices, Scoring
from fuzzyasr.search.phone_lattices.scorers import scorer_costs
from fuzzyasr.search.protocol import Ranges, Search, SearchSetup
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import as_array
from fuzzyasr.utils.errors import above_zero, listing, require


@dataclass(frozen=True)
class RescoringSearch(Search):
    """The beam search finds a lattice, and a second pass scores its phones again.

    The first pass uses the product, the system's `weights` and any recurrent language model. The
    second applies g1 and g2, and adds what the classifiers say of each phone. Each word keeps the
    division into phones that the first pass gave it.

    Args:
        lattice_beam: The beam of the lattices, in units of `weights.lm_weight`.
        scorers: Those to add, of "boundary", "segment" and "anti_phoneme". None: all that have
            been trained.
        acoustic_scale: The factor on g2 of g1. Tuning sets it to match the product's size.
        lm_scale: The factor on `weights.lm_weight` in the second pass.
        extra_word_penalty: What the second pass adds to `weights.word_penalty`.
        phone_penalty: The phone insertion penalty, in nats.
        boundary_weight: The weight of the boundary classifier's log odds.
        segment_weight: The weight of the segment classifier's cost.
        anti_phoneme_weight: The weight of the anti-phoneme model's cost.
        g1_in_first_pass: Whether the first pass uses g1, which may then move the boundaries. The
            words keep its acoustic costs, unless g2 is not the product.

    Raises:
        InputError: A scorer is unknown, or has a weight but is not listed; or a number is out of
            its range.
    """

    follows_beam = True

    lattice_beam: float = 8.0
    scorers: Sequence[str] | None = None
    acoustic_scale: float = 1.0
    lm_scale: float = 1.0
    extra_word_penalty: float = 0.0
    phone_penalty: float = 0.0
    boundary_weight: float = 0.0
    segment_weight: float = 0.0
    anti_phoneme_weight: float = 0.0
    g1_in_first_pass: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_finite = isinstance(value, int | float) and math.isfinite(value)
            require(
                is_finite or name in ("scorers", "g1_in_first_pass"),
                f"search.{name} must be a number, not {value!r}",
            )
        require(
            isinstance(self.g1_in_first_pass, bool), "search.g1_in_first_pass must be true or false"
        )
        above_zero(self, "search", "lattice_beam acoustic_scale lm_scale")
        if self.scorers is None:
            return
        require(
            isinstance(self.scorers, list | tuple)
            and all(name in SCORERS for name in self.scorers),
            f"search.scorers must be a list of {listing(SCORERS)}, not {self.scorers!r}",
        )
        object.__setattr__(self, "scorers", list(dict.fromkeys(self.scorers)))
        for name in self._weighted:
            require(name in self.scorers, f"search.{name}_weight needs {name} in search.scorers")

    @property
    def uses_g1_in_prepare(self) -> bool:  # type: ignore[override]
        return self.g1_in_first_pass

    def prepare(self, setup: SearchSetup, frames: Frames) -> PhoneLattices:
        """The first pass, with all that the second needs. No weight of that matters."""
        g1 = setup.beam.g1 if self.g1_in_first_pass else Product()
        first = replace(setup, beam=replace(setup.beam, g1=g1, g2=Product()))
        decoder, lengths = first.beam, frames.lengths.cpu()
        beam = self.lattice_beam * decoder.weights.scale
        lattices, costs = first.traced(frames.searched, lengths, beam), frames.searched.float()
        given = as_array(costs), as_array(lengths), decoder.space, as_array(decoder.log_prior)
        batch = PhoneLattices.of(lattices, *given)
        names = self.scorers or ()
        return batch.with_scorers(scorer_costs(names, setup.segments, frames, batch.phones))

    def decode(self, setup: SearchSetup, inputs: PhoneLattices, lengths: Tensor) -> list[Path]:
        return [
            setup.beam.space.path(traced.best_trace()) for traced in self._rescored(setup, inputs)
        ]

    def n_best(
        self, setup: SearchSetup, inputs: PhoneLattices, lengths: Tensor, count: int
    ) -> list[list[Path]]:
        lists = (traced.traces(count) for traced in self._rescored(setup, inputs))
        return [list(map(setup.beam.space.path, traces)) for traces in lists]

    def best_words(
        self, setup: SearchSetup, inputs: PhoneLattices, lengths: Tensor
    ) -> list[list[str]]:
        return inputs.best_words(self.scoring(setup), setup.beam.space)

    def lattices(self, setup: SearchSetup, frames: Frames, beam: float) -> list[Lattice]:
        return [lattice for _, lattice in self.with_lattices(setup, frames, beam)]

    def with_lattices(
        self, setup: SearchSetup, frames: Frames, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """They are no wider than `lattice_beam`, whatever `beam` is."""
        return [
            (setup.beam.space.path(traced.best_trace()), traced.lattice.pruned(beam))
            for traced in self._rescored(setup, self.prepare(setup, frames))
        ]

    def scoring(self, setup: SearchSetup) -> Scoring:
        first, names = setup.beam.weights, self.scorers or ()
        lm_weight, penalty = self.lm_scale * first.lm_weight, self.extra_word_penalty
        weights = Weights(lm_weight, first.word_penalty + penalty, first.prior_scale)
        numbers = self.acoustic_scale, self.phone_penalty
        by_scorer = [getattr(self, f"{name}_weight") for name in names]
        return Scoring(
            weights, setup.beam.g1, setup.beam.g2, *numbers, by_scorer, self._keeps_costs(setup)
        )

    def suited_to(self, models: SegmentScorers) -> "RescoringSearch":
        return replace(self, scorers=models.trained) if self.scorers is None else self

    def scaled_for(self, setup: SearchSetup, batches: Sequence[PhoneLattices]) -> "RescoringSearch":
        """The operators' costs become as large as the product's, along dev's best paths."""
        if self._keeps_costs(setup):
            return replace(self, acoustic_scale=1.0)
        totals = [batch.acoustic_totals(setup.beam.g1, setup.beam.g2) for batch in batches]
        plain, fuzzy = np.sum(processes.gathered(sum(totals, np.zeros(2))), 0)
        return replace(self, acoustic_scale=float(plain / fuzzy) if min(plain, fuzzy) > 0 else 1.0)

    def tunable(self, weights: Weights) -> Ranges:
        """The first pass's weights stay as they are."""
        unit = weights.scale
        penalties = dict.fromkeys(("extra_word_penalty", "phone_penalty"), (-3 * unit, 3 * unit))
        scorers = {f"{name}_weight": (0.0, 2 * unit) for name in self.scorers or ()}
        return {"lm_scale": (0.25, 4.0), **penalties, **scorers}

    def systems(
        self, segments: SegmentScorers, weights: Weights
    ) -> dict[str, tuple[Search, Weights]]:
        return {"rescored": (self, self.starting_weights(weights))}

    def check(
        self, models: SegmentScorers, weights: Weights, acoustic: Model | None = None
    ) -> None:
        for stage, reason in self.requirements().items():
            require(stage in models.trained, f"{reason} needs the {stage} stage")

    def requirements(self) -> dict[str, str]:
        listed = dict.fromkeys(self.scorers or (), "search.scorers")
        return listed | {name: f"search.{name}_weight" for name in self._weighted}

    def models_used(self, models: SegmentScorers) -> SegmentScorers:
        names = self.scorers or ()
        return models.only(names, models.anti_phoneme_kinds if "anti_phoneme" in names else ())

    @property
    def _weighted(self) -> list[str]:
        return [name for name in SCORERS if getattr(self, f"{name}_weight")]

    def _keeps_costs(self, setup: SearchSetup) -> bool:
        return self.g1_in_first_pass and type(setup.beam.g2) is Product

    def _rescored(self, setup: SearchSetup, inputs: PhoneLattices) -> list[TracedLattice]:
        return inputs.rescored(self.scoring(setup))
