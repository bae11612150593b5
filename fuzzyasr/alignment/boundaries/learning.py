"""Teaches a boundary classifier where people put the boundary between each two phones."""

from collections.abc import Sequence

import numpy as np
import torch

from fuzzyasr.alignment.boundaries.labelled import Example
from fuzzyasr.alignment.boundaries.memberships import SHIFTS
from fuzzyasr.models.segment import BoundaryRegressor
from fuzzyasr.models.timing import PairClassifier
from fuzzyasr.utils.backend import Array

_LEAST_STEPS, _EPOCHS, _LEARNING_RATE = 200, 3, 1e-3
_FLOOR = 1e-6  # of a membership, so that a far label still teaches
_NEW = {"dimensions": 24, "context_frames": 3, "hidden": 96}  # for a system with no classifier


def learn_classifier(
    start: BoundaryRegressor | None,
    weight: float,
    examples: Sequence[Example],
    shares: Sequence[Array],
) -> PairClassifier:
    """Raise the membership of people's boundaries, where `shares` are those with no classifier.

    It begins as `start` with its log odds times `weight`, and the same data give the same result.
    """
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.default_generator.manual_seed(0)
        phones = 1 + len(examples[0].stretch.units.phones)
        classifier = PairClassifier.of(start or _untrained(examples), phones, weight)
        optimiser = torch.optim.AdamW(classifier.parameters(), _LEARNING_RATE)
        steps = max(_LEAST_STEPS, _EPOCHS * len(examples))
        for index in torch.randint(len(examples), (steps,)).tolist():
            stretch, boundary, time = examples[index]
            logits = classifier.between(stretch.views, stretch.neighbours, stretch.places)
            frames = (time - stretch.piece.start) / stretch.frame_seconds
            target = (1 - abs(stretch.edges[boundary, None] + SHIFTS - frames[:, None])).clip(0)
            prior = np.log(shares[index][boundary] + _FLOOR)
            log_shares = (logits[boundary] + logits.new_tensor(prior)).log_softmax(1)
            optimiser.zero_grad()
            (-log_shares * logits.new_tensor(target)).sum(1).mean().backward()
            optimiser.step()
    return classifier.eval()


def _untrained(examples: Sequence[Example]) -> BoundaryRegressor:
    sample = torch.cat([example.stretch.views.spectra for example in examples])
    regressor = BoundaryRegressor("spectra", sample.shape[1], **_NEW).to(sample.device)
    regressor.whitening.fit(sample)
    return regressor
