"""Initialisation of a run's phone or word HMMs."""

from collections.abc import Sequence

import torch
from torch import Tensor

from fuzzyasr.features.cepstra import mfcc
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.hmm import Codebook, Discrete, GaussianMixture, Semicontinuous
from fuzzyasr.hmm.emissions import Emissions
from fuzzyasr.models.hmm_scorers import Observer
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.training.settings.hmm import HMMSettings
from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.batching import padded

_CODEBOOK_PASSES = 15
_SAMPLE_UTTERANCES = 300  # for the flat start and the codebooks


def cepstra_of(spectra: Sequence[Tensor], settings: HMMSettings) -> list[Tensor]:
    batch, lengths = padded(spectra)
    features = mfcc(batch, lengths, settings.cepstra, settings.differences, settings.delta_frames)
    return list(features[frame_mask(lengths, batch.shape[1])].split(lengths.tolist()))


def sample_of(data: SpeechData, settings: HMMSettings) -> Tensor:
    """The cepstra of some utterances from all over the training set, end to end."""
    usable = data.usable["train"]
    some = usable[:: -(-len(usable) // _SAMPLE_UTTERANCES)]
    return torch.cat([cepstra_of([data.splits["train"].features(i)], settings)[0] for i in some])


class Start:
    """The observer, codebooks and variance floor, from a sample of the training cepstra."""

    def __init__(self, sample: Tensor, settings: HMMSettings, seed: int) -> None:
        self.settings, self._seed = settings, seed
        # Halfway to unit variance. Unscaled, the first cepstra would decide every distance.
        scale = sample.std(0, correction=0).clamp_min(1e-3) ** -0.5
        scaled = sample * scale
        self.variance_floor = settings.variance_floor * scaled.var(0, correction=0).clamp_min(1e-6)
        centres = self._codebook(scaled).centres if settings.emissions == "discrete" else None
        self.observer = Observer(
            settings.cepstra, settings.differences, scale, centres, settings.delta_frames
        )
        if settings.emissions == "semicontinuous":
            books = [self._codebook(stream) for stream in scaled.split(settings.cepstra, 1)]
            self._shared = Semicontinuous.initial([scaled], settings.states, books)

    def _codebook(self, points: Tensor) -> Codebook:
        rule = self.settings.membership() if self.settings.fuzzy_codebook else None
        codebook = Codebook.initial(points, self.settings.codebook, self._seed)
        return codebook.fit(points, rule, _CODEBOOK_PASSES)

    def by_equal_parts(self, sequences: Sequence[Tensor]) -> Emissions:
        states, kind = self.settings.states, self.settings.emissions
        if kind == "discrete":
            return Discrete.initial(sequences, states, self.settings.codebook)
        if kind == "semicontinuous":
            return self._shared.refitted(sequences)
        return GaussianMixture.initial(sequences, states, full=kind == "full")

    def flat(self, sample: Tensor, states: int) -> Emissions:
        """Make a flat start: silence from the quietest frames, and all other states from the rest.

        If silence started like speech, each utterance's first phones would settle in its pause.
        """
        observations = self.observer.observe(sample)
        quiet = sample[:, 0] <= sample[:, 0].kthvalue(len(sample) // 4 + 1).values
        pair = self._alike(observations, 2)
        scores, occupancy = pair.score(observations), torch.stack([quiet, ~quiet]).to(sample)
        weights = [shares.exp() * occupancy for shares in scores.shares] or [occupancy]
        rows = torch.arange(states) != SILENCE
        counts = {k: v[rows.long()] for k, v in pair.statistics(scores.features, weights).items()}
        emissions = self._alike(observations, states)
        emissions.update(counts, self.settings.floor, self.variance_floor)
        return emissions

    def _alike(self, observations: Tensor, states: int) -> Emissions:
        if self.settings.mixtures:
            one = GaussianMixture.initial([observations], 1, full=self.settings.emissions == "full")
            return GaussianMixture(*(part[[0] * states] for part in one.arguments().values()))
        even = torch.full((states, self.settings.codebook), 1 / self.settings.codebook).double()
        if self.settings.emissions == "discrete":
            return Discrete(even)
        means = self._shared.means
        return Semicontinuous([even] * len(means), means, self._shared.variances)


def grow(emissions: Emissions, components: int) -> None:
    """Split mixtures until they have `components`. Other emissions stay as they are."""
    while isinstance(emissions, GaussianMixture) and emissions.weights.shape[1] < components:
        emissions.split(min(2 * emissions.weights.shape[1], components))
