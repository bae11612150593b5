"""HMMs as acoustic models. Likelihoods become costs by normalising each frame."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.features.cepstra import mfcc
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import HMM, Codebook, Discrete, GaussianMixture, Semicontinuous
from fuzzyasr.hmm.emissions import Emissions
from fuzzyasr.hmm.model import score_frames
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.errors import require

Record = dict[str, Any]

_EMISSIONS = {kind.__name__: kind for kind in (Discrete, GaussianMixture, Semicontinuous)}
_BLOCK = 4096  # frames scored at a time


class Observer(nn.Module):
    """Turns log-mel features into HMM observations: scaled MFCCs, or their codebook indices."""

    scale: Tensor

    def __init__(
        self,
        cepstra: int,
        differences: int,
        scale: Tensor,
        centres: Tensor | None = None,
        reach: int = 2,
    ) -> None:
        super().__init__()
        self.cepstra, self.differences, self.reach = cepstra, differences, reach
        self.register_buffer("scale", scale)
        self.codebook = None if centres is None else Codebook(centres)

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """The real frames of a padded batch, end to end."""
        features = mfcc(spectra, lengths, self.cepstra, self.differences, self.reach)
        return self.observe(features[frame_mask(lengths, spectra.shape[1])])

    def observe(self, features: Tensor) -> Tensor:
        scaled = features * self.scale
        return scaled if self.codebook is None else self.codebook.quantize(scaled)

    def record(self) -> Record:
        return {
            "cepstra": self.cepstra,
            "differences": self.differences,
            "reach": self.reach,
            "scale": self.scale,
            "centres": None if self.codebook is None else self.codebook.centres,
        }


def _pack(emissions: Emissions) -> Record:
    return {"kind": type(emissions).__name__, **emissions.arguments()}


def _unpack(record: Record) -> Emissions:
    arguments = dict(record)
    kind = arguments.pop("kind")
    require(kind in _EMISSIONS, f'refused: it names "{kind}", which is not a kind of emissions')
    return _EMISSIONS[kind](**arguments)


def _costs(log_likelihoods: Tensor, features: Tensor, lengths: Tensor) -> Tensor:
    costs = features.new_zeros(*features.shape[:2], log_likelihoods.shape[1])
    normalised = (-log_likelihoods.log_softmax(-1)).nan_to_num(torch.inf, torch.inf)
    costs[frame_mask(lengths, features.shape[1])] = normalised.to(costs)
    return costs


class PhoneScorer(AcousticModel):
    """The emissions of phone HMMs. As in Plannerer et al., the search uses no transitions."""

    def __init__(self, units: Units, observer: Record, emissions: Record) -> None:
        super().__init__(units)
        self.observer, self.emissions = Observer(**observer), _unpack(emissions)

    @classmethod
    def of(cls, units: Units, observer: Observer, emissions: Emissions) -> "PhoneScorer":
        return cls(units, observer.record(), _pack(emissions))

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        blocks = self.observer(spectra, lengths).split(_BLOCK)
        log_emit = torch.cat([self.emissions.score(block).log_emit.T for block in blocks])
        return _costs(log_emit, spectra, lengths)

    def settings(self) -> Record:
        return {"observer": self.observer.record(), "emissions": _pack(self.emissions)}


class WordScorer(AcousticModel):
    """Whole-word HMMs of any topology, for utterances of one word.

    Each word is a unit of one state, whose frame scores are the model's p(o_t | o_<t). Their
    product is the word's likelihood over all paths, so the decoder needs nothing new.
    """

    learnt_from_dev = True

    def __init__(self, units: Units, observer: Record, words: Sequence[Record]) -> None:
        super().__init__(units)
        self.observer = Observer(**observer)
        self.words = nn.ModuleList(
            HMM(**{**word, "emissions": _unpack(word["emissions"])}) for word in words
        )

    @classmethod
    def of(cls, observer: Observer, models: dict[str, HMM]) -> "WordScorer":
        return cls(Units(tuple(models), states=1), observer.record(), _words(list(models.values())))

    def forward(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        sequences = self.observer(spectra, lengths).split(lengths[lengths > 0].tolist())
        scores = score_frames(list(self.words), sequences)  # type: ignore[arg-type]
        return _costs(nn.functional.pad(scores, (1, 0), value=-torch.inf), spectra, lengths)

    def settings(self) -> Record:
        return {"observer": self.observer.record(), "words": _words(list(self.words))}


def _words(models: Sequence[Any]) -> list[Record]:
    return [
        dict(model.named_buffers(recurse=False)) | {"emissions": _pack(model.emissions)}
        for model in models
    ]
