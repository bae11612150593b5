"""Measures the WER on dev between epochs, in a bounded share of the training time."""

import copy
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Protocol, runtime_checkable

import torch

from fuzzyasr.evaluation.decoding import costs_of, decode, split_views
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils import processes
from fuzzyasr.utils.batching import make_batches
from fuzzyasr.utils.errors import InputError

log = logging.getLogger(__name__)

_TIME_SHARE = 0.05
_RESERVE = 1.5  # measurements' worth of time that is kept for the last epoch, since times vary
_MOST_SECONDS = 600  # of speech
_BATCH_FRAMES = 10_000


@runtime_checkable
class Decodable(Protocol):
    def learning_system(self) -> System | None: ...


class DevWER:
    """Each epoch of training earns a share of its time, and a measurement waits until that pays.

    It always decodes the same utterances. Which epochs get a value depends on the clock, so
    nothing that is trained or saved may read one.
    """

    def __init__(
        self, stage: str, dev: Recordings, new_recognizer: Callable[[AcousticModel], Recognizer]
    ) -> None:
        self.stage, self.dev, self.new_recognizer = stage, dev, new_recognizer
        self.frame_seconds = dev.cache.front_end.frame_seconds
        share = _MOST_SECONDS / max(sum(dev.frames) * self.frame_seconds, 1)
        count = math.ceil(len(dev) * min(share, 1))
        indices = [place * len(dev) // count for place in range(count)]
        self.batches = make_batches(dev.frames, indices, _BATCH_FRAMES)
        self.frames = sum(dev.frames[index] for index in indices)
        self.earned_seconds = 0.0
        self.expected_seconds: float | None = None
        self.recognizer: Recognizer | None = None  # it keeps the search's graph

    def after_epoch(
        self, module: object, seconds: float, frames: float, epochs_left: int
    ) -> float | None:
        """The WER in percent, if there is time. The epoch trained on `frames` in `seconds`."""
        if processes.rank() or not (self.frames and frames and isinstance(module, Decodable)):
            return None
        self.earned_seconds += _TIME_SHARE * seconds
        # At first, guess that a frame takes as long to decode as to train on.
        cost = self.expected_seconds or seconds * self.frames / frames
        left_at_end = self.earned_seconds - cost + _TIME_SHARE * seconds * epochs_left
        would_cost_the_last = epochs_left > 0 and left_at_end < _RESERVE * cost
        if cost > self.earned_seconds or would_cost_the_last:
            return None
        if (system := module.learning_system()) is None:
            return None
        deadline = perf_counter() + self.earned_seconds
        try:
            with processes.alone(), _undisturbed(system) as decodable:
                return self._wer(decodable, deadline)
        except InputError as error:
            log.warning("%s: training goes on without a dev WER: %s", self.stage, error)
            self.frames = 0
            return None
        finally:
            self.earned_seconds = deadline - perf_counter()

    def _wer(self, system: System, deadline: float) -> float | None:
        """None as soon as the batches so far show that the rest would pass the deadline."""
        recognizer, counts, frames = self._recognizer_of(system), [], 0
        began = perf_counter()
        for indices in self.batches:
            views = split_views(recognizer, self.dev, only=indices, batch_frames=self.frames)
            counts.append(decode(recognizer.searcher, self.dev, costs_of(recognizer, views)).counts)
            frames += sum(self.dev.frames[index] for index in indices)
            self.expected_seconds = (perf_counter() - began) * self.frames / max(frames, 1)
            if frames < self.frames and began + self.expected_seconds > deadline:
                return None
        return Counts.total(counts).wer

    def _recognizer_of(self, system: System) -> Recognizer:
        is_first = self.recognizer is None
        start = self.recognizer or replace(self.new_recognizer(system.model), rescorer=None)
        system = replace(system, weights=start.system.weights)
        self.recognizer = recognizer = start.with_system(start.chosen, system)
        if is_first:  # so that building the graph and compiling are not expected again
            views = split_views(recognizer, self.dev, only=self.batches[0][-1:])
            decode(recognizer.searcher, self.dev, costs_of(recognizer, views))
        return recognizer


@contextmanager
def _undisturbed(system: System) -> Iterator[System]:
    """Yields the system in float32. Its layers' modes and torch's random numbers are put back."""
    modes = {layer: layer.training for layer in system.model.modules()}
    device = system.model.log_prior.device
    if system.model.log_prior.dtype != torch.float32:
        model, g1, g2 = copy.deepcopy((system.model, system.g1, system.g2))
        system = replace(system, model=model.float(), g1=g1.float(), g2=g2.float())
    try:
        with torch.no_grad(), torch.random.fork_rng([device] if device.type == "cuda" else []):
            yield system
    finally:
        for layer, training in modes.items():
            layer.training = training
