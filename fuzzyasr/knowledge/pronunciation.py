"""Goodness of pronunciation, and a grader that learns from people's scores.

For each phone, the grader reads the phone, its duration, and the mean cost of every phone over its
frames. It reads its own cost as a mean under a generator g1, and its word's as a mean over phones
under g2. After their stages, it has the scores of the segment classifier, the anti-phoneme model
and the rules. It also reads the costs and durations of the two neighbouring phones, and their means
over the word and over the recording.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.specs import Record

SOURCES = ("segment", "anti_phoneme", "rules")

_WORST_COST = 10.0  # the mean cost of a frame at which the goodness of pronunciation is 0
_KNOTS = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 8.0)  # nats


class PhoneEvidence(NamedTuple):
    """What is known of some aligned phones, in order."""

    cost: Array  # (frames,): -log P of the phone that each of their frames is aligned to
    owner: Array  # (frames,): the number of that phone
    phone: Array  # (phones,): its context-free unit
    word: Array  # (phones,): the number of its word
    recording: Array  # (phones,)
    rivals: Array  # (phones, context-free units): each one's mean cost over the phone's frames
    sources: Array  # (phones, SOURCES); NaN for one that the recogniser lacks

    @classmethod
    def joined(cls, parts: Sequence["PhoneEvidence"]) -> "PhoneEvidence":
        moved, phones, words = [], 0, 0
        for place, part in enumerate(parts):
            recording = np.full_like(part.phone, place)
            moved.append(
                part._replace(
                    owner=part.owner + phones, word=part.word + words, recording=recording
                )
            )
            phones, words = phones + len(part.phone), words + part.word.max(initial=-1) + 1
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def goodness(self) -> Array:
        """(phones,): Witt and Young's goodness of pronunciation, on a scale from 0 to 1."""
        said = self.rivals[np.arange(len(self.phone)), self.phone]
        return (1 - said / _WORST_COST).clip(0, 1)


def _means(values: Tensor, group: Array) -> Tensor:
    """(groups, ...): over the rows of each."""
    counts = torch.from_numpy(np.bincount(group).clip(1)).view(-1, *[1] * (values.ndim - 1))
    sums = values.new_zeros(len(counts), *values.shape[1:])
    return sums.index_add(0, torch.from_numpy(group), values) / counts


class Grader(nn.Module):
    """Predicts a person's score for each phone, from 0 to 1.

    A phone's cost is a mean over its frames under the generator g1, and a word's is a mean over
    its phones under g2. A perceptron reads these with the phone's other evidence, and with the
    same for its neighbours, its word and its recording.

    Args:
        phones: The number of context-free units, with silence.
        hidden: Units of each hidden layer.
        sources: Those of `SOURCES` that it reads.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, phones: int, hidden: int, sources: Sequence[str]) -> None:
        super().__init__()
        self.phones, self.hidden, self.sources = phones, hidden, list(sources)
        self.g1, self.g2 = (PiecewiseLinear(_KNOTS, [1.0] * len(_KNOTS)) for _ in range(2))
        inputs = 5 * (3 + len(sources)) + 1 + phones
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))
        self.entry, self.embedding = nn.Linear(inputs, hidden), nn.Embedding(phones, hidden)
        nn.init.normal_(self.embedding.weight, std=0.3)
        self.layers = nn.Sequential(
            *(
                nn.GELU(),
                nn.Dropout(0.2),
                nn.Linear(hidden, hidden),
                nn.GELU(),
                nn.Linear(hidden, 1),
            )
        )

    def inputs(self, evidence: PhoneEvidence) -> Tensor:
        """(phones, inputs)."""
        rivals, word, recording = (
            torch.from_numpy(evidence.rivals),
            evidence.word,
            evidence.recording,
        )
        cost = self.g1.inverse(_means(self.g1.phi(torch.from_numpy(evidence.cost)), evidence.owner))
        word_cost = self.g2.inverse(_means(self.g2.phi(cost), word))[word]
        duration = torch.from_numpy(np.log(np.bincount(evidence.owner)))
        others = torch.from_numpy(evidence.sources[:, [SOURCES.index(s) for s in self.sources]])
        measures = torch.column_stack([cost, rivals.amin(1), duration, others]).float()
        places = np.arange(len(measures))
        beside = ((places + step).clip(0, len(measures) - 1) for step in (-1, 1))
        neighbours = (measures[np.where(recording[at] == recording, at, places)] for at in beside)
        around = (_means(measures, group)[group] for group in (word, recording))
        return torch.column_stack([measures, *neighbours, *around, word_cost, rivals]).float()

    def standardise(self, evidence: PhoneEvidence) -> None:
        """Take each input's mean and spread from this speech."""
        inputs = self.inputs(evidence).detach()
        self.mean, self.spread = inputs.mean(0), inputs.std(0, correction=0).clamp_min(0.01)

    def forward(self, evidence: PhoneEvidence) -> Tensor:
        """(phones,). A source that the recogniser has lost counts as its mean."""
        inputs = ((self.inputs(evidence) - self.mean) / self.spread).nan_to_num(0.0)
        hidden = self.entry(inputs) + self.embedding(torch.from_numpy(evidence.phone))
        return (self.layers(hidden)[:, 0] + 2).sigmoid()

    @torch.inference_mode()
    def scores(self, evidence: PhoneEvidence) -> Array:
        return self.eval()(evidence).numpy() if len(evidence.phone) else np.zeros(0)

    def record(self) -> Record:
        settings = {"phones": self.phones, "hidden": self.hidden, "sources": self.sources}
        return {"settings": settings, "state": dict(self.state_dict())}

    @classmethod
    def from_record(cls, record: Record | None) -> "Grader | None":
        if record is None:
            return None
        with torch.random.fork_rng(devices=[]):
            (grader := cls(**record["settings"])).load_state_dict(record["state"])
        return grader.eval()
