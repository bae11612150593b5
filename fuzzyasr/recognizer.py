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
from fuzzyasr.backend import Backend, as_array, frame_mask
from fuzzyasr.data.audio import read_audio
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.errors import InputError, listing, require
from fuzzyasr.features.logmel import FRAME_SECONDS, LogMel, warn_if_narrow
from fuzzyasr.features.pauses import cut_at_pauses
from fuzzyasr.features.recordings import padded
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.search.decoder import BeamDecoder, Span
from fuzzyasr.search.space import Pruning, SearchSpace, Weights

log = logging.getLogger(__name__)

NO_PATH = (
    "no path survived to the end, so the words are the best partial path; raise search.beam, "
    "unless an operator has reached probability 0"
)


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


@dataclass(frozen=True)
class System:
    """One way to decode. A checkpoint can hold several, such as the product and the generator."""

    model: AcousticModel
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=Weights)
    dev_wer: float | None = None  # at these weights, if they were tuned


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
            models = [checkpoint.unpack_model(record).to(device) for record in content["models"]]
            systems = {
                name: System(
                    models[record["model"]],
                    checkpoint.unpack_operator(record["g1"]).to(device),
                    checkpoint.unpack_operator(record["g2"]).to(device),
                    Weights(**record["weights"]),
                    record["dev_wer"],
                )
                for name, record in content["systems"].items()
            }
            return cls(
                LogMel(**content["features"]),
                content["lexicon"],
                checkpoint.unpack_language_model(content["language_model"]),
                systems,
                content["chosen"],
                Pruning(**content["search"]),
                content["data"],
                backend,
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
            raise InputError(f"{path}: the checkpoint is damaged ({cause})") from None

    def save(self, path: str | Path) -> None:
        models = list(dict.fromkeys(system.model for system in self.systems.values()))
        systems = {
            name: {
                "model": models.index(system.model),
                "g1": checkpoint.pack_operator(system.g1),
                "g2": checkpoint.pack_operator(system.g2),
                "weights": asdict(system.weights),
                "dev_wer": system.dev_wer,
            }
            for name, system in self.systems.items()
        }
        content = {
            "features": asdict(self.front_end),
            "lexicon": self.lexicon,
            "language_model": checkpoint.pack_language_model(self.language_model),
            "models": [checkpoint.pack_model(model) for model in models],
            "systems": systems,
            "chosen": self.chosen,
            "search": asdict(self.pruning),
            "data": self.data,
        }
        checkpoint.write(Path(path), content)

    def using(self, system: str) -> "Recognizer":
        """The same recogniser, decoding with another of its systems, such as "product"."""
        require(
            system in self.systems,
            f'the checkpoint has no system "{system}", only {listing(self.systems)}'
            + ("; train with the generator stage" if system == "generator" else ""),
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
            costs = self.frame_costs([spectra[piece]])
            (path,) = self.decoder(costs, torch.tensor([len(costs)]))
            if path.cost == math.inf:
                log.warning("%s: %s", name, NO_PATH)
            words += [self._word(span, as_array(costs), piece.start) for span in path.spans]
        return Transcript(tuple(words))

    def _word(self, span: Span, costs: np.ndarray, offset: int) -> Word:
        """Its confidence is the mean, over its frames, of the posterior of the phone said there."""
        units = self.system.model.units
        phone = np.empty(units.output_count, int)
        phone[units.outputs] = units.monophones[:, None]
        same = phone == phone[self.decoder.states_along(costs, span)[0], None]
        posteriors = (np.exp(-costs[span.start_frame : span.end_frame]) * same).sum(1)
        start, end = (round((offset + frame) * FRAME_SECONDS, 2) for frame in span[2:])
        return Word(str(span.word), start, end, min(1.0, float(posteriors.mean())))

    @property
    def system(self) -> System:
        return self.systems[self.chosen]

    def with_system(self, name: str, system: System) -> "Recognizer":
        """Add or replace a system, and decode with it."""
        return replace(self, systems=self.systems | {name: system}, chosen=name)

    @cached_property
    def decoder(self) -> BeamDecoder:
        model, g1, g2 = self.system.model, self.system.g1, self.system.g2
        space = SearchSpace(self.lexicon, model.units, self.language_model)
        return BeamDecoder(
            space, model.log_prior, g1, g2, self.system.weights, self.pruning, self.backend
        )

    @torch.no_grad()
    def frame_costs(self, spectra: Sequence[Tensor]) -> Tensor:
        """(frames, outputs) for the utterances end to end, from spectra less their mean."""
        model = self.system.model.eval()
        batch, lengths = (part.to(model.log_prior.device) for part in padded(spectra))
        if batch.numel() == 0:
            return batch.new_zeros(0, model.units.output_count)
        return model(batch, lengths)[frame_mask(lengths, batch.shape[1])]

    def __repr__(self) -> str:
        return f"<Recognizer of {len(self.lexicon)} words, using {self.chosen}>"
