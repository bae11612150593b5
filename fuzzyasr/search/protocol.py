"""What a search is: the interface that the beam search, multi-stack decoding and a user's share."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

from torch import Tensor

from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import TracedLattice
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.search.inputs import Frames, Model, SegmentScorers
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import in_parallel
from fuzzyasr.utils.errors import blamed, require
from fuzzyasr.utils.specs import is_ours, spec_of
from fuzzyasr.utils.trust import name_of

Ranges = dict[str, tuple[float, float]]

WEIGHT_RANGES = {"lm_weight": (0.0, 25.0), "word_penalty": (-15.0, 50.0), "prior_scale": (0.0, 1.2)}


@dataclass(frozen=True)
class SearchSetup:
    """What a recogniser gives its search to work with.

    Attributes:
        beam: The built-in beam search, ready to run. Call it as `beam(costs, lengths)` or
            `beam.n_best(costs, lengths, count)`. Its attributes `space`, `g1`, `g2`, `weights`
            and `log_prior` are the lexicon and language model, the operators and so on.
        segments: The boundary, segment and anti-phoneme models, where they have been trained.
        passes: The phone groups of the multi-pass search, or None.
        rescorer: The recurrent language model, which takes a lattice and gives one; or None.
    """

    beam: BeamDecoder
    segments: SegmentScorers
    passes: Passes | None
    rescorer: Rescorer | None = None

    @property
    def multi_pass(self) -> MultiPassDecoder | None:
        """The beam search after its coarse passes, if any are in use."""
        in_use = self.passes and self.passes.settings.use
        return MultiPassDecoder(self.beam, self.passes) if self.passes and in_use else None

    def lattices(self, costs: Tensor, lengths: Tensor, beam: float) -> list[Lattice]:
        """Those of the beam search, after any coarse passes and any recurrent language model."""
        return [traced.lattice for traced in self.traced(costs, lengths, beam)]

    @property
    def first_pass(self) -> BeamDecoder | MultiPassDecoder:
        return self.multi_pass or self.beam

    def traced(self, costs: Tensor, lengths: Tensor, beam: float) -> list[TracedLattice]:
        # `beam` is of the first pass, before any recurrent model has changed the costs.
        read = partial(
            TracedLattice.of, space=self.beam.space, weights=self.beam.weights, beam=beam
        )
        traced = self.first_pass.from_word_ends(costs, lengths, read)
        if not self.rescorer:
            return traced
        lattices = self.rescorer.together([plain.lattice for plain in traced])
        return [plain._replace(lattice=new) for plain, new in zip(traced, lattices, strict=True)]


class Search:
    """A way from frame costs to words. A subclass defines `decode`; the rest has defaults.

    A checkpoint keeps a search as its class's name and its arguments.
    """

    uses_g1_in_prepare = False  # if so, its input is made again whenever tuning changes g1
    follows_beam: ClassVar[bool] = False  # if so, its `weights` are those tuned for the beam search
    unread_parts: ClassVar[Sequence[str]] = ()  # of the recogniser, by their names in a `Fit`

    def prepare(self, setup: SearchSetup, frames: Frames) -> Any:
        """Make the input of `decode` for one batch.

        Tuning keeps the result for all its trials, so it must not depend on a tunable weight.

        Args:
            setup: The recogniser's parts.
            frames: The batch. `frames.searched` has its costs and `frames.network` its states.

        Returns:
            By default the costs, -log p, as (frames, outputs) with the utterances end to end.
        """
        return frames.searched

    def decode(self, setup: SearchSetup, inputs: Any, lengths: Tensor) -> list[Path]:
        """Find the best path through each utterance of a batch.

        Args:
            setup: The recogniser's parts.
            inputs: What `prepare` returned.
            lengths: Shape (utterances,). The number of frames in each; it may be 0.

        Returns:
            One path for each utterance, in order.
        """
        raise NotImplementedError("a search must define decode(setup, inputs, lengths)")

    def n_best(
        self, setup: SearchSetup, inputs: Any, lengths: Tensor, count: int
    ) -> list[list[Path]]:
        """Find up to `count` paths with different words for each utterance, the best first.

        By default each list has only the best path.
        """
        return [[path] for path in self.decode(setup, inputs, lengths)]

    def best_words(self, setup: SearchSetup, inputs: Any, lengths: Tensor) -> list[list[str]]:
        """Find just the words of each best path, which is all that a trial of tuning needs."""
        return [path.words for path in self.bound(setup)(inputs, lengths)]

    def with_lattices(
        self, setup: SearchSetup, frames: Frames, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """Find each utterance's best path, and a lattice of the paths within `beam` nats of it.

        By default the lattices are those of the beam search.
        """
        paths = self.bound(setup)(self.prepare(setup, frames), frames.lengths.cpu())
        return list(zip(paths, self.lattices(setup, frames, beam), strict=True))

    def lattices(self, setup: SearchSetup, frames: Frames, beam: float) -> list[Lattice]:
        """Find those lattices alone."""
        setup = replace(setup, passes=None) if "passes" in self.unread_parts else setup
        return setup.lattices(frames.searched, frames.lengths.cpu(), beam)

    def requirements(self) -> dict[str, str]:
        """The stages whose models it needs, each with the reason to give if one is missing."""
        return {}

    def suited_to(self, models: SegmentScorers) -> "Search":
        """This search, with any setting filled in that depends on which models are trained."""
        return self

    def scaled_for(self, setup: SearchSetup, batches: Sequence[Any]) -> "Search":
        """This search, with any setting fitted that follows from g1 and g2. Tuning calls it for
        each trial, with what `prepare` made of dev.
        """
        return self

    def tunable(self, weights: Weights) -> Ranges:
        """Name what tuning may change, each with its lowest and highest value.

        A name is that of a weight, such as `lm_weight`, or of an argument of this class.
        """
        return dict(WEIGHT_RANGES)

    def tunable_value(self, name: str) -> float:
        """The present value of an argument that `tunable` names."""
        spec = spec_of(self)
        value = spec.settings.get(name, getattr(self, name, None))
        require(
            spec.takes(name) and isinstance(value, int | float),
            f'{spec.target}: tunable() names "{name}", which is neither a weight nor a numeric '
            "argument of the class",
        )
        return float(value)

    def untrained(self) -> "Search | None":
        """As much of this search as a run can try before it has trained any model, if anything."""
        return None if is_ours(type(self)) else self

    def systems(
        self, segments: SegmentScorers, weights: Weights
    ) -> "dict[str, tuple[Search, Weights]]":
        """The systems that training adds beside "product", by name, each with its first weights.

        By default there is one, named after the class in lower case.
        """
        return {type(self).__name__.lower(): (self, self.starting_weights(weights))}

    def starting_weights(self, weights: Weights) -> Weights:
        """Those of `weights` that this search uses, when it scores with frame costs alone."""
        return Weights(*(getattr(weights, field.name) for field in fields(Weights)))

    def check(
        self, models: SegmentScorers, weights: Weights, acoustic: Model | None = None
    ) -> None:
        """Raise an `InputError` if the search cannot work with these models."""

    def models_used(self, models: SegmentScorers) -> SegmentScorers:
        """Those of `models` that it scores with. A dev WER lapses when one of them changes."""
        return models

    def advice(self, setup: SearchSetup) -> str:
        """What to change when no path reaches the end of an utterance."""
        return setup.beam.pruning.loosening

    def bound(self, setup: SearchSetup) -> "Searcher":
        """This search, ready to be called on batches."""
        return Searcher(self, setup)

    def changed(self, **settings: Any) -> "Search":
        """A copy with other arguments."""
        return spec_of(self).changed(**settings).build() if settings else self

    def outdated_by(self, settings: Mapping[str, Any]) -> list[str]:
        """The arguments that go back to their defaults when a config gives these `settings`."""
        return []


@dataclass(frozen=True)
class BeamSearch(Search):
    """The frame-synchronous beam search, after any coarse passes and before any rescoring."""

    def decode(self, setup: SearchSetup, inputs: Tensor, lengths: Tensor) -> list[Path]:
        if not setup.rescorer:
            return setup.first_pass(inputs, lengths)
        return [path for path, _ in self._with_lattices(setup, inputs, lengths, 0.0)]

    def n_best(
        self, setup: SearchSetup, inputs: Tensor, lengths: Tensor, count: int
    ) -> list[list[Path]]:
        if not setup.rescorer:
            return setup.first_pass.n_best(inputs, lengths, count)
        traced = setup.traced(inputs, lengths, setup.rescorer.beam * setup.beam.weights.scale)
        lists = in_parallel(lambda index: traced[index].traces(count), len(traced))
        return [list(map(setup.beam.space.path, traces)) for traces in lists]

    def with_lattices(
        self, setup: SearchSetup, frames: Frames, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """From one search. With a recurrent language model, the lattices have its own beam."""
        return self._with_lattices(setup, frames.searched, frames.lengths.cpu(), beam)

    def _with_lattices(
        self, setup: SearchSetup, costs: Tensor, lengths: Tensor, beam: float
    ) -> list[tuple[Path, Lattice]]:
        if not setup.rescorer:
            return [
                (setup.beam.space.path(x.best), x.lattice)
                for x in setup.traced(costs, lengths, beam)
            ]
        traced = setup.traced(costs, lengths, setup.rescorer.beam * setup.beam.weights.scale)
        traces = in_parallel(lambda index: traced[index].best_trace(), len(traced))
        return [(setup.beam.space.path(t), x.lattice) for t, x in zip(traces, traced, strict=True)]

    def systems(
        self, segments: SegmentScorers, weights: Weights
    ) -> dict[str, tuple[Search, Weights]]:
        return {}  # "product" uses it already

    def models_used(self, models: SegmentScorers) -> SegmentScorers:
        return models.only(())

    def advice(self, setup: SearchSetup) -> str:
        advice = super().advice(setup)
        return f"{advice} or passes.beam" if setup.multi_pass else advice


@dataclass(frozen=True)
class Searcher:
    """A search with its setup. What a user's search returns is checked."""

    search: Search
    setup: SearchSetup

    @property
    def space(self) -> SearchSpace:
        return self.setup.beam.space

    def __call__(self, inputs: Any, lengths: Tensor) -> list[Path]:
        with blamed_if_foreign(self.search):
            paths = self.search.decode(self.setup, inputs, lengths)
            require(
                _are_paths(paths) and len(paths) == len(lengths),
                "decode must return a list with one fuzzyasr.search.Path for each utterance",
            )
        return list(paths)

    def n_best(self, inputs: Any, lengths: Tensor, count: int) -> list[list[Path]]:
        with blamed_if_foreign(self.search):
            lists = self.search.n_best(self.setup, inputs, lengths, count)
            require(
                isinstance(lists, list)
                and len(lists) == len(lengths)
                and all(map(_are_paths, lists)),
                "n_best must return a list of fuzzyasr.search.Path for each utterance",
            )
        return [[path for path in paths if path.cost < math.inf] for paths in lists]


def blamed_if_foreign(part: object) -> AbstractContextManager[None]:
    """A fault in a user's class becomes an `InputError` that names it."""
    return nullcontext() if is_ours(kind := type(part)) else blamed(name_of(kind))


def _are_paths(paths: Any) -> bool:
    return isinstance(paths, Sequence) and all(isinstance(path, Path) for path in paths)
