"""A recogniser's parts, and the costs and the search that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.graph.hotwords import HotWords
from fuzzyasr.graph.letters import OpenVocabulary, beside_language_model
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.lexicon.g2p import G2PModel
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognition.system import System
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.protocol import Searcher, SearchSetup
from fuzzyasr.search.settings import Pruning
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.batching import padded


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
    hotwords: HotWords = field(default_factory=dict)
    spelling: OpenVocabulary | None = None
    g2p: G2PModel | None = None
    _spaces: dict[Units, SearchSpace] = field(default_factory=dict)  # shared by changed copies

    def __post_init__(self) -> None:
        """Shows each system the parts that it shares, so that what no longer fits them lapses."""
        knowledge = self.knowledge
        shared = {
            "features": self.front_end,
            "lexicon": self.lexicon,
            "language model": self.language_model,
            "recurrent language model": self.rescorer,
            "hot words": self.hotwords,
            "spelling": self.spelling,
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

    def with_language_model(self, model: NGramModel, rescorer: Rescorer | None = None) -> Self:
        """A copy with another n-gram, beside which spelling is no longer free."""
        spelling = beside_language_model(self.spelling)
        return replace(self, language_model=model, rescorer=rescorer, spelling=spelling)

    @property
    def passes_in_use(self) -> Passes | None:
        return self.passes if self.passes and self.passes.settings.use else None

    @cached_property
    def calibration(self) -> Confidence | None:
        """The system's, after one warning if it has lapsed."""
        self.system.warn_of_lapses(["confidence"])
        return self.system.confidence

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
        if not (
            space
            and space.lexicon is self.lexicon
            and space.model is self.language_model
            and (space.hotwords, space.spelling) == (self.hotwords, self.spelling)
        ):
            vocabulary = self.language_model, self.hotwords, self.spelling
            self._spaces[units] = SearchSpace(self.lexicon, units, *vocabulary)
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
            views.adjustments.append(
                lambda i, costs: knowledge.rescore(
                    costs, *audio[i](), model.units, len(features[i]), model.stride
                )
            )
        if self.spelling and model.units.separator:
            views.adjustments.append(lambda _, costs: _ending_a_word(costs, model.units))
        return views

    def search_input(self, views: FrameFeatures) -> Any:
        return self.system.search.prepare(self.search_setup, views)

    def frame_costs(self, features: Sequence[Tensor]) -> Tensor:
        """(frames, outputs) for the utterances end to end, with no source's evidence."""
        return self.views(features).costs


def _ending_a_word(costs: Tensor, units: Units) -> Tensor:
    """Many CTC models put no separator after the last word, which a narrow beam would then lose.

    So in the last frame, the separator costs no more than the likeliest label.
    """
    costs = costs.clone()
    costs[-1:, units.pauses[-1][0]] = costs[-1:].amin(1)
    return costs
