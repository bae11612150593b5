"""One way to decode: an acoustic model, operators, weights and a search."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.knowledge.pronunciation import SOURCES, Grader
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.models.timing import Timing
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.search.fits import FITTED, Fit, Parts
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.settings import SegmentWeights
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.errors import listing

log = logging.getLogger(__name__)

BASELINE = "product"  # the system that multiplies probabilities, with which the others are compared


@dataclass(frozen=True)
class System:
    """One way to decode. A recogniser can hold several, such as "product" and "generator".

    `dev_wer`, `confidence`, `grader` and `timing` remember the parts that they were set with, in
    the system and its recogniser. In a copy in which one of those parts differs, they are None.

    Attributes:
        model: The acoustic model, which several systems may share.
        g1: The operator that joins frames into a phone.
        g2: The operator that joins phones into a hypothesis.
        weights: The language model's weight, the insertion penalty and the prior's scale.
        dev_wer: The WER on dev at these weights, in percent; None if they have not been tuned.
        segments: The boundary, segment and anti-phoneme models of `model`.
        search: The search that decodes with all of these.
        confidence: What makes its words' confidences probabilities, or None.
        grader: What scores pronunciation as people would, or None.
        origin: The name of the system from which a training run made it for its search, or None.
        timing: How an alignment places boundaries between frames. None keeps them on the frames.
    """

    model: AcousticModel
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=Weights)
    dev_wer: float | None = None
    segments: SegmentModels = field(default_factory=SegmentModels)
    search: Search = field(default_factory=BeamSearch)
    confidence: Confidence | None = None
    grader: Grader | None = None
    origin: str | None = None
    timing: Timing | None = None
    _shared: Parts = field(default_factory=dict, compare=False, repr=False)  # the recogniser's
    _fits: Mapping[str, Fit] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "search", (self.search or BeamSearch()).suited_to(self.segments))
        self.search.check(self.segments, self.weights, self.model)
        fits = {name: fit for name in FITTED if (fit := self._fit(name))}
        self.__setstate__({"_fits": fits})

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """A fit knows its value by identity, which pickling does not keep for a number."""
        vars(self).update(state)
        vars(self).update({name: fit.value for name, fit in self._fits.items()})

    def _fit(self, name: str) -> Fit | None:
        value, earlier = getattr(self, name), self._fits.get(name)
        if value is None:
            return earlier if earlier and earlier.changed else None
        parts = self._parts_under(name)
        return earlier.among(parts) if earlier and earlier.value is value else Fit(value, parts)

    def _parts_under(self, name: str) -> Parts:
        parts = {
            **self._shared,
            "acoustic model": self.model,
            "g1": self.g1,
            "g2": self.g2,
            "weights": self.weights,
            "search": self.search,
            "segment models": self.search.models_used(self.segments),
            "segment": self.segments.classifier,
            "anti_phoneme": self.segments.anti_phonemes,
        }
        if name == "grader" and self.grader:  # it reads alignments, which need no search
            read = ("features", "acoustic model", *self.grader.sources)
            return {key: parts[key] for key in read if key in parts}
        if name == "timing":
            return {key: parts[key] for key in ("features", "acoustic model") if key in parts} | {
                "boundary classifier": self.segments.boundary
            }
        unread = {*SOURCES, *self.search.unread_parts}
        if name == "confidence":  # the beams hardly change the evidence for the best path's words
            unread.add("pruning")
        return {key: part for key, part in parts.items() if key not in unread}

    def among(self, shared: Parts) -> "System":
        """This system as one of a recogniser, whose other parts are `shared`."""
        known = self._shared
        if known.keys() == shared.keys() and all(known[key] is shared[key] for key in shared):
            return self
        return replace(self, _shared=shared)

    def unfitted(self) -> "System":
        """A copy with nothing fitted, for when one of its parts has been edited in place."""
        return replace(self, **dict.fromkeys(FITTED))  # type: ignore[arg-type]

    def warn_of_lapses(self, names: Iterable[str]) -> None:
        """Say which of the attributes `names` have lapsed, and why."""
        for name in names:
            changed = self._fits[name].changed if name in self._fits else ()
            # Whoever sets a weight or a beam by hand knows that it is not the tuned one.
            by_hand = name == "dev_wer" and {*changed} <= {"weights", "pruning"}
            if changed and not by_hand:
                title, stage = FITTED[name]
                log.warning(
                    "the checkpoint's %s no longer holds, after a change of %s; "
                    "the %s stage fits it again",
                    *(title, listing(changed), stage),
                )

    @property
    def stacks(self) -> StackSearch | None:
        """The search, if it is multi-stack decoding."""
        return self.search if isinstance(self.search, StackSearch) else None

    @property
    def segment_weights(self) -> SegmentWeights:
        """The weights, with those of multi-stack decoding."""
        return SegmentWeights.of(self.weights)

    def with_model(self, model: AcousticModel) -> "System":
        """A copy with a model that has learnt more, and without the old one's segment models."""
        if model is self.model:
            return self
        return replace(self, model=model, segments=SegmentModels())

    def searches_like(self, search: Search) -> bool:
        """Whether its search is of the same class as `search`."""
        return type(self.search) is type(search)

    def tunable_value(self, name: str) -> float:
        """The present value of a weight, or of an argument of the search."""
        if hasattr(self.weights, name):
            return getattr(self.weights, name)
        return self.search.tunable_value(name)

    def with_values(self, values: Mapping[str, float]) -> "System":
        """A copy with other values for weights and for arguments of the search."""
        weights = {name: values[name] for name in values if hasattr(self.weights, name)}
        search = self.search.changed(**{name: values[name] for name in values.keys() - weights})
        return replace(self, weights=replace(self.weights, **weights), search=search)


def best_on_dev(systems: Mapping[str, System]) -> str:
    """Names the one with the lowest dev WER. Untuned ones come last; the earlier wins a tie."""
    wers = {name: s.dev_wer for name, s in systems.items() if s.dev_wer is not None}
    return min(wers, key=wers.__getitem__, default=next(iter(systems)))
