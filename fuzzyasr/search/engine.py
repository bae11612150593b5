"""What a `Decoder` needs of its search, with a lexicon or with an open vocabulary."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, Protocol

from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import Trace
from fuzzyasr.search.transcript import Word
from fuzzyasr.utils.backend import Array, Backend


class Stretch(NamedTuple):
    """A finished word or pause of a stream's best path."""

    key: Hashable  # the same in any later path that shares this stretch and all before it
    text: str  # with any space before it
    ends: Array  # the rows of a trace that gives this word alone


class Progress(Protocol):
    """The search of one utterance, chunk by chunk."""

    def feed(self, costs: Array) -> None: ...

    def finished(self) -> Iterator[Stretch]:
        """From the latest backwards."""

    def finish(self) -> Trace: ...


class Engine(Protocol):
    """Costs are (frames, outputs). With `lengths`, several utterances lie end to end."""

    @property
    def g1(self) -> Operator: ...

    @property
    def g2(self) -> Operator: ...

    @property
    def weights(self) -> Weights: ...

    @property
    def pruning(self) -> Pruning: ...

    @property
    def backend(self) -> Backend: ...

    def changed(self, **settings: Any) -> "Engine":
        """A copy with other arguments of `Decoder.using`."""

    def tunable(self) -> dict[str, float]:
        """Its own numeric settings that tuning may change, each with the size of a first step."""

    def compiled(self) -> Callable[[Array, Array], list[Trace]]:
        """A search of costs and lengths on one thread, which frees the GIL."""

    def on_device(self, costs: Tensor, lengths: Tensor) -> list[Trace]: ...

    def stream(self) -> Progress: ...

    def lattice(self, costs: Tensor, beam: float) -> Lattice: ...

    def alternatives(self, costs: Tensor, count: int) -> list[Trace]: ...

    def text(self, trace: Trace) -> str: ...

    def words(self, trace: Trace, costs: Tensor | None, frame_seconds: float) -> list[Word]:
        """With no costs, their confidences are NaN."""

    def evidence_of(self, trace: Trace, costs: Tensor) -> WordEvidence:
        """For each of `words`. It takes a second search, for a lattice."""
