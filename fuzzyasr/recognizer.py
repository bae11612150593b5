"""The assembled recogniser: audio in, words out."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr import checkpoint
from fuzzyasr.backend import Backend, as_array
from fuzzyasr.data.audio import read_audio
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.errors import InputError, listing, require
from fuzzyasr.features.logmel import FRAME_SECONDS, LogMel, warn_if_narrow
from fuzzyasr.features.pauses import cut_at_pauses
from fuzzyasr.features.recordings import padded
from fuzzyasr.graph.units import Units
from fuzzyasr.models.views import Views
from fuzzyasr.search.decoder import BeamDecoder
from fuzzyasr.search.multi_stack import MultiStackDecoder
from fuzzyasr.search.paths import Span
from fuzzyasr.search.segment_table import score_segments
from fuzzyasr.search.space import Pruning, SearchSpace
from fuzzyasr.system import System

log = logging.getLogger(__name__)

Searcher = BeamDecoder | MultiStackDecoder

_STAGE_OF = {"generator": "generator", "segment": "segment", "combined": "segment"}


@dataclass(frozen=True)
class Word:
    text: str
    start: float  # seconds
    end: float
    confidence: float  # from 0 to 1; it ranks words, and is not a calibrated probability


@dataclass(frozen=True)
class Transcript:
    words: tuple[Word, ...]

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True, eq=False, repr=False)
class Recognizer:
    """Get one from `load`. Its interface is `load`, `save`, `transcribe` and `using`."""

    front_end: LogMel
    lexicon: Lexicon
    language_model: NGramModel
    systems: dict[str, System]
    chosen: str
    pruning: Pruning = field(default_factory=Pruning)
    data: dict[str, Any] = field(default_factory=dict)  # the `data` config that it was trained on
    backend: Backend = "auto"
    figures: dict[str, dict[str, float]] = field(default_factory=dict)  # each part's, on dev
    _spaces: dict[Units, SearchSpace] = field(default_factory=dict)  # shared by changed copies

    @classmethod
    def load(
        cls, path: str | Path, device: str | torch.device = "cpu", backend: Backend = "auto"
    ) -> "Recognizer":
        require(
            torch.device(device).type != "cuda" or torch.cuda.is_available(),
            f"device {device}: torch finds no CUDA device",
        )
        content = checkpoint.read(path)
        try:
            return cls(
                LogMel(**content["features"]),
                content["lexicon"],
                checkpoint.unpack_language_model(content["language_model"]),
                checkpoint.unpack_systems(content, device),
                content["chosen"],
                Pruning(**content["search"]),
                content["data"],
                backend,
                content["figures"],
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
            raise InputError(f"{path}: the checkpoint is damaged ({cause})") from None

    def save(self, path: str | Path) -> None:
        content = {
            "features": asdict(self.front_end),
            "lexicon": self.lexicon,
            "language_model": checkpoint.pack_language_model(self.language_model),
            **checkpoint.pack_systems(self.systems),
            "chosen": self.chosen,
            "search": asdict(self.pruning),
            "data": self.data,
            "figures": self.figures,
            "passes": None,
            "knowledge": None,
        }
        checkpoint.write(Path(path), content)

    def using(self, system: str) -> "Recognizer":
        """The same recogniser, decoding with another of its systems, such as "product"."""
        require(
            system in self.systems,
            f'the checkpoint has no system "{system}", only {listing(self.systems)}'
            + (f"; train with the {_STAGE_OF[system]} stage" if system in _STAGE_OF else ""),
        )
        return replace(self, chosen=system)

    def transcribe(self, audio: str | Path | Tensor, rate: int | None = None) -> Transcript:
        """Recognise a file, or mono samples at `rate` Hz. It is taken on its own."""
        if isinstance(audio, str | Path):
            name, (waveform, rate) = audio, read_audio(audio)
        else:
            name, waveform = "audio", torch.as_tensor(audio).float().cpu()
            require(waveform.ndim == 1, f"audio must be mono samples, not {tuple(waveform.shape)}")
            require(bool(waveform.isfinite().all()), "audio: some samples are NaN or infinite")
        if rate is None or rate <= 0:
            raise InputError("transcribe needs the rate of the samples, in Hz")
        warn_if_narrow(name, rate, self.front_end)
        spectra = self.front_end(waveform, rate)
        if len(spectra) < self.system.model.units.states:
            return Transcript(())

        spectra, words = self.front_end.centred(spectra), []
        for piece in cut_at_pauses(spectra):
            views = self.views([spectra[piece]])
            (path,) = self.searcher(self.search_input(views), views.lengths.cpu())
            if path.cost == math.inf:
                log.warning("%s: %s", name, self.no_path)
            words += [self._word(span, as_array(views.costs), piece.start) for span in path.spans]
        return Transcript(tuple(words))

    def _word(self, span: Span, costs: np.ndarray, offset: int) -> Word:
        """Its confidence is the mean, over its frames, of the posterior of the phone said there."""
        units = self.system.model.units
        phone = np.empty(units.output_count, int)
        phone[units.outputs] = units.monophones[:, None]
        same = phone == phone[self.decoder.states_along(costs, span)[0], None]
        posteriors = (np.exp(-costs[span.start_frame : span.end_frame]) * same).sum(1)
        start, end = (round((offset + frame) * FRAME_SECONDS, 2) for frame in span[2:4])
        return Word(str(span.word), start, end, min(1.0, float(posteriors.mean())))

    @property
    def system(self) -> System:
        return self.systems[self.chosen]

    def with_system(self, name: str, system: System) -> "Recognizer":
        """Add or replace a system, and decode with it."""
        return replace(self, systems=self.systems | {name: system}, chosen=name)

    @property
    def space(self) -> SearchSpace:
        units, held = self.system.model.units, self._spaces.get(self.system.model.units)
        if not held or held.lexicon is not self.lexicon or held.model is not self.language_model:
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

    @cached_property
    def searcher(self) -> Searcher:
        """The system's own search, which takes `search_input`."""
        system, classifier = self.system, self.system.segments.classifier
        if not system.stacks:
            return self.decoder
        priors = system.model.log_prior, (classifier or system.model).log_prior
        return MultiStackDecoder(
            self.space, *priors, system.g2, system.segment_weights, system.stacks.limits
        )

    @property
    def no_path(self) -> str:
        advice = self.system.stacks.loosening if self.system.stacks else self.pruning.loosening
        return (
            f"no path survived to the end, so the words are the best partial path; {advice}, "
            "unless an operator has reached probability 0"
        )

    def views(self, spectra: Sequence[Tensor]) -> Views:
        """Of utterances, from their spectra less the mean."""
        device = self.system.model.log_prior.device
        return Views(self.system.model, *(part.to(device) for part in padded(spectra)))

    def search_input(self, views: Views) -> Any:
        system = self.system
        if not system.stacks:
            return views.costs
        return score_segments(
            views, system.segments, system.stacks, system.segment_weights, system.g1, self.backend
        )

    def frame_costs(self, spectra: Sequence[Tensor]) -> Tensor:
        """(frames, outputs) for the utterances end to end."""
        return self.views(spectra).costs

    def __repr__(self) -> str:
        return f"<Recognizer of {len(self.lexicon)} words, using {self.chosen}>"
