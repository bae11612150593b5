"""One way to decode: an acoustic model, operators, weights and a search."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.knowledge.confidence import Confidence
from fuzzyasr.knowledge.pronunciation import Grader
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.settings import SegmentWeights
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.space import Weights
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import spec_of


@dataclass(frozen=True)
class System:
    """One way to decode. A recogniser can hold several, such as "product" and "generator".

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "search", self.search or BeamSearch())
        self.search.check(self.segments, self.weights, self.model)

    @property
    def stacks(self) -> StackSearch | None:
        """The search, if it is multi-stack decoding."""
        return self.search if isinstance(self.search, StackSearch) else None

    @property
    def segment_weights(self) -> SegmentWeights:
        """The weights, with those of multi-stack decoding."""
        return SegmentWeights.of(self.weights)

    def with_model(self, model: AcousticModel) -> "System":
        """A copy with a model that has learnt more, and without what was fitted to the old one."""
        if model is self.model:
            return self
        return replace(self, model=model, segments=SegmentModels(), confidence=None, grader=None)

    def searches_like(self, search: Search) -> bool:
        """Whether its search is of the same class as `search`."""
        return type(self.search) is type(search)

    def tunable_value(self, name: str) -> float:
        """The present value of a weight, or of an argument of the search."""
        if hasattr(self.weights, name):
            return getattr(self.weights, name)
        spec = spec_of(self.search)
        value = spec.settings.get(name, getattr(self.search, name, None))
        require(
            spec.takes(name) and isinstance(value, int | float),
            f'{spec.target}: tunable() names "{name}", which is neither a weight nor a numeric '
            "argument of the class",
        )
        return float(value)

    def with_values(self, values: Mapping[str, float]) -> "System":
        """A copy with other values for weights and for arguments of the search."""
        weights = {name: values[name] for name in values if hasattr(self.weights, name)}
        search = self.search.changed(**{name: values[name] for name in values.keys() - weights})
        return replace(self, weights=replace(self.weights, **weights), search=search)
