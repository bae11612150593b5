"""Rescoring of phones in lattices, as a `Search`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path as File
from typing import Any

import numpy as np
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.search.beam.lattices import TracedLattice
from fuzzyasr.search.inputs import SCORERS, Frames, Model, SegmentScorers
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.paths import Path
from fuzzyasr.search.phone_lattices.batch import PhoneLattices, Scoring
from fuzzyasr.search.phone_lattices.classifiers import Classifiers
from fuzzyasr.search.phone_lattices.language_models import LargerNGram, RecurrentModel, read_ngram
from fuzzyasr.search.phone_lattices.rescorer import LatticeRescorer, terms_of
from fuzzyasr.search.protocol import Ranges, Search, SearchSetup, blamed_if_foreign
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import as_array
from fuzzyasr.utils.errors import above_zero, listing, require
from fuzzyasr.utils.specs import spec_of


@dataclass(frozen=True)
class RescoringSearch(Search):
    """The beam search finds a lattice, and a second pass scores its phones again.

    The first pass uses the product, the system's `weights` and any recurrent language model. The
    second applies g1 and g2, and a list of rescorers: a larger n-gram, the recurrent model, the
    classifiers, and then your own. Each word keeps the division into phones that the first pass
    gave it.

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
        ngram: The ARPA file of a larger n-gram, or None. A checkpoint keeps only its path.
        ngram_weight: That n-gram's share of the language model's cost, from 0 to 1.
        rnnlm_weight: The recurrent model's share, from 0 to 1. A number moves that model from the
            first pass to the second, where its share is tuned. None leaves it in the first.
        rescorers: Your own, each a `LatticeRescorer` under a name, in the order in which they
            apply. One that is None is left out.

    Raises:
        InputError: A scorer is unknown, or has a weight but is not listed; a number is out of
            its range; or a rescorer is not a `LatticeRescorer`.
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
    ngram: str | None = None
    ngram_weight: float = 1.0
    rnnlm_weight: float | None = None
    rescorers: Mapping[str, LatticeRescorer] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in (f.name for f in fields(RescoringSearch) if f.type is float):
            _require_number(name, getattr(self, name))
        require(
            isinstance(self.g1_in_first_pass, bool), "search.g1_in_first_pass must be true or false"
        )
        above_zero(self, "search", "lattice_beam acoustic_scale lm_scale")
        self._check_language_models()
        self._check_rescorers()
        self._check_scorers()

    def _check_language_models(self) -> None:
        for name, share in (("ngram", self.ngram_weight), ("rnnlm", self.rnnlm_weight or 0.0)):
            is_share = isinstance(share, int | float) and 0 <= share <= 1
            require(is_share, f"search.{name}_weight must be from 0 to 1, not {share!r}")
        if self.ngram is None:
            require(self.ngram_weight == 1, "search.ngram_weight needs search.ngram=FILE")
            return
        require(
            isinstance(self.ngram, str | File),
            f"search.ngram must be a file: {self.ngram!r}",
        )
        object.__setattr__(self, "ngram", str(File(self.ngram).expanduser().resolve()))

    def _check_rescorers(self) -> None:
        require(
            isinstance(self.rescorers, Mapping),
            "give each rescorer a name: +search.rescorers.NAME._target_=module.Class",
        )
        given = {str(name): part for name, part in self.rescorers.items() if part is not None}
        object.__setattr__(self, "rescorers", given)
        for name, rescorer in given.items():
            require(
                isinstance(rescorer, LatticeRescorer),
                f"search.rescorers.{name} needs a _target_ that is a subclass of "
                "fuzzyasr.search.LatticeRescorer",
            )
            with blamed_if_foreign(rescorer):
                for weight in rescorer.tunable(Weights()):
                    require(
                        spec_of(rescorer).takes(weight) and hasattr(rescorer, weight),
                        f'tunable() names "{weight}", which must be an argument and an attribute',
                    )
                    _require_number(f"rescorers.{name}.{weight}", getattr(rescorer, weight))

    def _check_scorers(self) -> None:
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
        recurrent = setup.rescorer if self.rnnlm_weight is None else None
        first = replace(setup, beam=replace(setup.beam, g1=g1, g2=Product()), rescorer=recurrent)
        decoder, lengths = first.beam, frames.lengths.cpu()
        lattices = first.traced(frames.searched, lengths, self.lattice_beam * decoder.weights.scale)
        for _, rescorer in self._steps:
            with blamed_if_foreign(rescorer):
                lattices = [_through(rescorer, setup, traced) for traced in lattices]
        costs, log_prior = as_array(frames.searched.float()), as_array(decoder.log_prior)
        batch = PhoneLattices.of(lattices, costs, as_array(lengths), decoder.space, log_prior)
        for prefix, rescorer in self._steps:
            with blamed_if_foreign(rescorer):
                batch = batch.with_terms(terms_of(rescorer, setup, frames, batch), prefix)
        return batch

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
        first = setup.beam.weights
        lm_weight, penalty = self.lm_scale * first.lm_weight, self.extra_word_penalty
        weights = Weights(lm_weight, first.word_penalty + penalty, first.prior_scale)
        numbers = self.acoustic_scale, self.phone_penalty
        by_term = {
            prefix + name: getattr(rescorer, name)
            for prefix, rescorer in self._steps
            for name in rescorer.tunable(first)
        }
        return Scoring(
            weights, setup.beam.g1, setup.beam.g2, *numbers, by_term, self._keeps_costs(setup)
        )

    def suited_to(self, models: SegmentScorers) -> "RescoringSearch":
        return replace(self, scorers=models.trained if self.scorers is None else self.scorers)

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
        terms = {
            prefix + name: ends
            for prefix, rescorer in self._steps
            for name, ends in rescorer.tunable(weights).items()
        }
        return {"lm_scale": (0.25, 4.0), **penalties, **terms}

    def tunable_value(self, name: str) -> float:
        key, weight = _of_rescorer(name)
        return float(getattr(self.rescorers[key], weight)) if key else super().tunable_value(name)

    def changed(self, **settings: Any) -> "RescoringSearch":
        """A copy with other arguments. A rescorer's weight is named "rescorers.NAME.WEIGHT"."""
        rescorers = dict(settings.pop("rescorers", self.rescorers))
        for name in list(settings):
            key, weight = _of_rescorer(name)
            if key:
                rescorers[key] = rescorers[key].with_weights({weight: settings.pop(name)})
        return replace(self, rescorers=rescorers, **settings)

    def outdated_by(self, settings: Mapping[str, Any]) -> list[str]:
        """The weights of scorers that are no longer listed."""
        listed = settings.get("scorers")
        kept = listed if isinstance(listed, list | tuple) else SCORERS
        return [f"{name}_weight" for name in SCORERS if name not in kept]

    def settings(self) -> dict[str, Any]:
        """The arguments, as a checkpoint keeps them."""
        records = {name: spec_of(rescorer).record() for name, rescorer in self.rescorers.items()}
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"rescorers": records}

    def untrained(self) -> Search | None:
        if self.ngram:
            read_ngram(self.ngram)  # a faulty file must not wait for the training to end
        if whole := super().untrained():  # a user's subclass
            return whole
        return RescoringSearch(rescorers=self.rescorers) if self.rescorers else None

    def systems(
        self, segments: SegmentScorers, weights: Weights
    ) -> dict[str, tuple[Search, Weights]]:
        return {"rescored": (self, self.starting_weights(weights))}

    def check(
        self, models: SegmentScorers, weights: Weights, acoustic: Model | None = None
    ) -> None:
        for stage, reason in self.requirements().items():
            require(
                stage in models.trained or stage not in SCORERS, f"{reason} needs the {stage} stage"
            )

    def requirements(self) -> dict[str, str]:
        listed = dict.fromkeys(self.scorers or (), "search.scorers")
        weighted = self._weighted if self.rnnlm_weight is None else [*self._weighted, "rnnlm"]
        return listed | {name: f"search.{name}_weight" for name in weighted}

    def models_used(self, models: SegmentScorers) -> SegmentScorers:
        names = self.scorers or ()
        return models.only(names, models.anti_phoneme_kinds if "anti_phoneme" in names else ())

    @cached_property
    def _steps(self) -> list[tuple[str, LatticeRescorer]]:
        """The rescorers in order, each with what stands before its weights' names."""
        ours: list[LatticeRescorer] = []
        if self.ngram:
            ours.append(LargerNGram(self.ngram, self.ngram_weight))
        if self.rnnlm_weight is not None:
            ours.append(RecurrentModel(self.rnnlm_weight))
        if self.scorers:
            ours.append(Classifiers(self.scorers, *(getattr(self, f"{x}_weight") for x in SCORERS)))
        own = [(f"rescorers.{name}.", rescorer) for name, rescorer in self.rescorers.items()]
        return [("", rescorer) for rescorer in ours] + own

    @property
    def _weighted(self) -> list[str]:
        return [name for name in SCORERS if getattr(self, f"{name}_weight")]

    def _keeps_costs(self, setup: SearchSetup) -> bool:
        return self.g1_in_first_pass and type(setup.beam.g2) is Product

    def _rescored(self, setup: SearchSetup, inputs: PhoneLattices) -> list[TracedLattice]:
        return inputs.rescored(self.scoring(setup))


def _through(rescorer: LatticeRescorer, setup: SearchSetup, traced: TracedLattice) -> TracedLattice:
    lattice = rescorer.lattice(setup, traced.lattice)
    require(isinstance(lattice, Lattice), "lattice must return a fuzzyasr.search.Lattice")
    return traced._replace(lattice=lattice)


def _of_rescorer(name: str) -> tuple[str, str]:
    """The rescorer and the weight in "rescorers.NAME.WEIGHT". Any other name has no rescorer."""
    key, _, weight = name.removeprefix("rescorers.").rpartition(".")
    return key, weight


def _require_number(name: str, value: Any) -> None:
    is_finite = isinstance(value, int | float) and math.isfinite(value)
    require(is_finite, f"search.{name} must be a number, not {value!r}")
