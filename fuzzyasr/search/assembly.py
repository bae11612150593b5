"""A recogniser's parts, and how they are joined to decode a batch of features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.pieces import Piece
from fuzzyasr.features.recordings import padded
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge.confidence import Confidence, WordEvidence
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import Phone, timed
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import lattice_of
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.search.lattices.evidence import lattice_beam
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.protocol import Searcher, SearchSetup
from fuzzyasr.search.space import Pruning, SearchSpace
from fuzzyasr.search.system import System
from fuzzyasr.search.transcript import Alternative, JudgedWord, with_confidences
from fuzzyasr.utils.backend import Array, Backend, as_array


@dataclass(frozen=True, eq=False, repr=False)
class Assembly:
    """What training and evaluation work with. `Recognizer` adds what a user calls."""

    front_end: FrontEnd
    lexicon: Lexicon
    language_model: NGramModel
    systems: dict[str, System]
    chosen: str
    pruning: Pruning = field(default_factory=Pruning)
    data: dict[str, Any] = field(default_factory=dict)
    backend: Backend = "auto"
    dev_metrics: dict[str, dict[str, Any]] = field(default_factory=dict)
    passes: Passes | None = None
    knowledge: Knowledge | None = None
    held_out: dict[str, str] = field(default_factory=dict)
    rescorer: Rescorer | None = None
    _spaces: dict[Units, SearchSpace] = field(default_factory=dict)  # shared by changed copies

    def __post_init__(self) -> None:
        """Shows each system the parts that it shares, so that what no longer fits them lapses."""
        knowledge = self.knowledge
        shared = {
            "features": self.front_end,
            "lexicon": self.lexicon,
            "language model": self.language_model,
            "recurrent language model": self.rescorer,
            "pruning": self.pruning,
            "passes": self.passes_in_use,
            "knowledge sources": knowledge and knowledge.rescoring_key,
            "rules": knowledge and knowledge.top_down.references,
        }
        if self.dev_set:
            shared["dev set"] = self.dev_set
        systems = {name: system.among(shared) for name, system in self.systems.items()}
        object.__setattr__(self, "systems", systems)

    @property
    def dev_set(self) -> dict[str, Any] | None:
        """What tells the dev set from others. Older checkpoints have no such record."""
        return self.dev_metrics.get("dev_set")

    def with_dev_set(self, dev_set: dict[str, Any]) -> Self:
        """A copy for fitting on this dev set. What was fitted on a known other one lapses."""
        return replace(self, dev_metrics=self.dev_metrics | {"dev_set": dev_set})

    @property
    def passes_in_use(self) -> Passes | None:
        return self.passes if self.passes and self.passes.settings.use else None

    @cached_property
    def calibration(self) -> Confidence | None:
        """The system's, after one warning if it has lapsed."""
        self.system.warn_of_lapses(["confidence"])
        return self.system.confidence

    def alternatives(
        self, piece: Piece, count: int | None, judge: Knowledge | None
    ) -> list[Alternative]:
        views = self.views([piece.features], [lambda: (piece.waveform, piece.rate)])
        costs, step, alternatives = as_array(views.costs), self.frame_seconds, []
        if confidence := self.calibration:
            heard = [(path, confidence(e)) for path, e in self.with_evidence(views, count)[0]]
        else:
            heard = [(path, []) for path in self._paths(views, count)[0]]
        for path, calibrated in heard:
            words = [self.decoder.word(costs, span, step, piece.start) for span in path.spans]
            sure = [word.confidence for word in words]  # the rules' thresholds are for these
            words = with_confidences(words, calibrated or sure)
            if judge:
                phones = [
                    self.phones_along(costs, span, len(piece.features)) for span in path.spans
                ]
                verdicts = zip(
                    words, judge.judge(piece.waveform, piece.rate, phones, sure), strict=True
                )
                words = [
                    JudgedWord(**vars(word), **verdict._asdict()) for word, verdict in verdicts
                ]
            alternatives.append(Alternative(tuple(words), path.cost))
        return alternatives

    def _paths(self, views: FrameFeatures, count: int | None) -> list[list[Path]]:
        """Each utterance's N-best list; or its best path, if there is no count or no list."""
        given = self.search_input(views), views.lengths.cpu()
        if count and all(lists := self.searcher.n_best(*given, count)):
            return lists
        return [[path] for path in self.searcher(*given)]

    def with_evidence(
        self, views: FrameFeatures, count: int | None = None
    ) -> list[list[tuple[Path, WordEvidence]]]:
        """Each utterance's paths. A search with no lattices of its own gets the beam search's."""
        given = views.searched, views.lengths.cpu(), lattice_beam(self.system.weights)
        if not count and (search := getattr(self.searcher, "with_lattices", None)):
            found = [([path], lattice) for path, lattice in search(*given)]
        else:
            found = list(zip(self._paths(views, count), self.lattices(*given), strict=True))
        by_utterance = self.decoder.apart(views.costs, given[1])
        return [
            [(path, self.decoder.evidence(costs, path, lattice)) for path in paths]
            for costs, (paths, lattice) in zip(by_utterance, found, strict=True)
        ]

    def lattices(self, costs: Tensor, lengths: Tensor, beam: float) -> list[Lattice]:
        """Those of the beam search, after any coarse passes and any rescoring."""
        read = partial(lattice_of, space=self.space, weights=self.system.weights, beam=beam)
        takes_passes = "passes" not in self.system.search.unread_parts
        passes = self.search_setup.multi_pass if takes_passes else None
        lattices = (passes or self.decoder).from_word_ends(costs, lengths, read)
        return list(map(self.rescorer, lattices)) if self.rescorer else lattices

    def phones_along(
        self, costs: Array, span: Span, frames: int | None = None
    ) -> tuple[Phone, ...]:
        """In frames of the features, of which the utterance has `frames`."""
        stride = self.system.model.stride
        start, places = span.start_frame * stride, self.decoder.states_along(costs, span)[1]
        places = places.repeat(stride)[: frames and frames - start]
        return timed(self.space.units.pronounce(span.units), places, start)

    @property
    def system(self) -> System:
        return self.systems[self.chosen]

    @property
    def device(self) -> torch.device:
        return self.system.model.log_prior.device

    @property
    def frame_seconds(self) -> float:
        """The time from one frame of costs to the next."""
        return self.front_end.frame_seconds * self.system.model.stride

    @property
    def space(self) -> SearchSpace:
        units, space = self.system.model.units, self._spaces.get(self.system.model.units)
        if not (space and space.lexicon is self.lexicon and space.model is self.language_model):
            self._spaces[units] = SearchSpace(self.lexicon, units, self.language_model)
        return self._spaces[units]

    @cached_property
    def decoder(self) -> BeamDecoder:
        """Over frames. It aligns for every system, whichever search that uses."""
        system = self.system
        return BeamDecoder(
            self.space,
            system.model.log_prior,
            system.g1,
            system.g2,
            system.weights,
            self.pruning,
            self.backend,
        )

    @property
    def search_setup(self) -> SearchSetup:
        return SearchSetup(self.decoder, self.system.segments, self.passes, self.rescorer)

    @cached_property
    def searcher(self) -> Searcher:
        """The system's own search, which takes `search_input`."""
        return self.system.search.bound(self.search_setup)

    @property
    def no_path(self) -> str:
        return (
            "no path survived to the end, so the words are the best partial path; "
            f"{self.system.search.advice(self.search_setup)}, "
            "unless an operator has reached probability 0"
        )

    def views(
        self, features: Sequence[Tensor], audio: Sequence[Callable[[], tuple[Tensor, int]]] = ()
    ) -> FrameFeatures:
        """A batch, from each utterance's features. Knowledge sources also need their `audio`."""
        model, knowledge = self.system.model, self.knowledge
        views = FrameFeatures(model, *(part.to(self.device) for part in padded(features)))
        if audio and knowledge and knowledge.in_use:
            views.rescore = lambda i, costs: knowledge.rescore(
                costs, *audio[i](), model.units, len(features[i]), model.stride
            )
        return views

    def search_input(self, views: FrameFeatures) -> Any:
        return self.system.search.prepare(self.search_setup, views)

    def frame_costs(self, features: Sequence[Tensor]) -> Tensor:
        """(frames, outputs) for the utterances end to end, with no source's evidence."""
        return self.views(features).costs
