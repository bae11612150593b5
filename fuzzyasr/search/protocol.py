"""What a search is: the interface that the beam search, multi-stack decoding and a user's share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Protocol

from torch import Tensor

from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.search.beam.rescoring import RescoringDecoder
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path
from fuzzyasr.search.space import SearchSpace, Weights
from fuzzyasr.utils.errors import blamed, require
from fuzzyasr.utils.specs import spec_of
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
    segments: SegmentModels
    passes: Passes | None
    rescorer: Rescorer | None = None

    @property
    def multi_pass(self) -> MultiPassDecoder | None:
        """The beam search after its coarse passes, if any are in use."""
        in_use = self.passes and self.passes.settings.use
        return MultiPassDecoder(self.beam, self.passes) if self.passes and in_use else None

    def lattices(self, costs: Tensor, lengths: Tensor, beam: float) -> list[Lattice]:
        """Those of the beam search, after any coarse passes and any recurrent language model."""
        search = RescoringDecoder(self.beam, self.rescorer, self.multi_pass)
        return [traced.lattice for traced in search.traced(costs, lengths, beam)]


class Searcher(Protocol):
    """A search that is bound to its setup."""

    @property
    def space(self) -> SearchSpace: ...

    def __call__(self, inputs: Any, lengths: Tensor, /) -> list[Path]: ...

    def n_best(self, inputs: Any, lengths: Tensor, count: int, /) -> list[list[Path]]: ...


class Search:
    """A way from frame costs to words. A subclass defines `decode`; the rest has defaults.

    A checkpoint keeps a search as its class's name and its arguments.
    """

    uses_g1_in_prepare = False  # if so, its input is made again whenever tuning changes g1
    follows_beam: ClassVar[bool] = False  # if so, its `weights` are those tuned for the beam search
    unread_parts: ClassVar[Sequence[str]] = ()  # of the recogniser, by their names in a `Fit`

    def prepare(self, setup: SearchSetup, frames: FrameFeatures) -> Any:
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
        self, setup: SearchSetup, frames: FrameFeatures, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """Find each utterance's best path, and a lattice of the paths within `beam` nats of it.

        By default the lattices are those of the beam search.
        """
        paths = self.bound(setup)(self.prepare(setup, frames), frames.lengths.cpu())
        return list(zip(paths, self.lattices(setup, frames, beam), strict=True))

    def lattices(self, setup: SearchSetup, frames: FrameFeatures, beam: float) -> list[Lattice]:
        """Find those lattices alone."""
        setup = replace(setup, passes=None) if "passes" in self.unread_parts else setup
        return setup.lattices(frames.searched, frames.lengths.cpu(), beam)

    def requirements(self) -> dict[str, str]:
        """The stages whose models it needs, each with the reason to give if one is missing."""
        return {}

    def suited_to(self, models: SegmentModels) -> "Search":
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

    def systems(
        self, segments: SegmentModels, weights: Weights
    ) -> "dict[str, tuple[Search, Weights]]":
        """The systems that training adds beside "product", by name, each with its first weights.

        By default there is one, named after the class in lower case.
        """
        return {type(self).__name__.lower(): (self, self.starting_weights(weights))}

    def starting_weights(self, weights: Weights) -> Weights:
        """Those of `weights` that this search uses, when it scores with frame costs alone."""
        return Weights(*(getattr(weights, field.name) for field in fields(Weights)))

    def check(
        self, models: SegmentModels, weights: Weights, acoustic: AcousticModel | None = None
    ) -> None:
        """Raise an `InputError` if the search cannot work with these models."""

    def models_used(self, models: SegmentModels) -> SegmentModels:
        """Those of `models` that it scores with. A dev WER lapses when one of them changes."""
        return models

    def advice(self, setup: SearchSetup) -> str:
        """What to change when no path reaches the end of an utterance."""
        return setup.beam.pruning.loosening

    def bound(self, setup: SearchSetup) -> Searcher:
        """This search, ready to be called on batches."""
        return _Checked(self, setup)

    def changed(self, **settings: Any) -> "Search":
        """A copy with other arguments."""
        return spec_of(self).changed(**settings).build() if settings else self


@dataclass(frozen=True)
class BeamSearch(Search):
    """The frame-synchronous beam search, after any coarse passes and before any rescoring."""

    def bound(self, setup: SearchSetup) -> Searcher:
        if setup.rescorer:
            return RescoringDecoder(setup.beam, setup.rescorer, setup.multi_pass)
        return setup.multi_pass or setup.beam

    def with_lattices(
        self, setup: SearchSetup, frames: FrameFeatures, beam: float
    ) -> list[tuple[Path, Lattice]]:
        """From one search. With a recurrent language model, the lattices have its own beam."""
        search = RescoringDecoder(setup.beam, setup.rescorer, setup.multi_pass)
        return search.with_lattices(frames.searched, frames.lengths.cpu(), beam)

    def systems(
        self, segments: SegmentModels, weights: Weights
    ) -> dict[str, tuple[Search, Weights]]:
        return {}  # "product" uses it already

    def models_used(self, models: SegmentModels) -> SegmentModels:
        return SegmentModels()

    def advice(self, setup: SearchSetup) -> str:
        advice = super().advice(setup)
        return f"{advice} or passes.beam" if setup.multi_pass else advice


@dataclass(frozen=True)
class _Checked:
    search: Search
    setup: SearchSetup

    @property
    def space(self) -> SearchSpace:
        return self.setup.beam.space

    def __call__(self, inputs: Any, lengths: Tensor) -> list[Path]:
        with blamed(name_of(type(self.search))):
            paths = self.search.decode(self.setup, inputs, lengths)
            require(
                _are_paths(paths) and len(paths) == len(lengths),
                "decode must return a list with one fuzzyasr.search.Path for each utterance",
            )
        return list(paths)

    def n_best(self, inputs: Any, lengths: Tensor, count: int) -> list[list[Path]]:
        with blamed(name_of(type(self.search))):
            lists = self.search.n_best(self.setup, inputs, lengths, count)
            require(
                isinstance(lists, list)
                and len(lists) == len(lengths)
                and all(map(_are_paths, lists)),
                "n_best must return a list of fuzzyasr.search.Path for each utterance",
            )
        return [[path for path in paths if path.cost < math.inf] for paths in lists]


def _are_paths(paths: Any) -> bool:
    return isinstance(paths, Sequence) and all(isinstance(path, Path) for path in paths)
