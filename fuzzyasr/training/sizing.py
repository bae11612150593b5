"""Chooses the sizes of a chain recipe from the amount of speech, and estimates its time."""

import contextlib
import math
import time
from collections.abc import Sequence
from statistics import median_low
from typing import Any, NamedTuple

import torch

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import read_audio
from fuzzyasr.features.cache import LONGEST_UTTERANCE
from fuzzyasr.models.encoders.contract import build_encoder
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import InputError

_SAMPLE = 100  # utterances that are read to measure a split
_FRAMES_AN_HOUR = 360_000
# Up to so many hours: the network's width and depth, and the frames in a batch.
_NETWORKS = (
    (0.4, 192, 6, 1536),
    (2.0, 256, 8, 3072),
    (20.0, 384, 10, 6144),
    (math.inf, 512, 12, 12288),
)
_SHARE_OF_PEAK = 0.5  # of a large matrix product's speed, that training reaches
_SECONDS_TO_START = 30.0
_SECONDS_AN_HOUR = 60.0  # for features, copies, alignments and decoding
_SECONDS_A_STEP, _SECONDS_A_BATCH = 25e-6, 0.01  # for the loss and the data


class Speech(NamedTuple):
    hours: float
    rate: int  # the usual sample rate

    @classmethod
    def of(cls, utterances: Sequence[Utterance]) -> "Speech | None":
        """From an even sample, or None if it has no sound. The corpus check reports faults."""
        seconds, rates = [], []
        for utterance in utterances[:: max(1, len(utterances) // _SAMPLE)]:
            with contextlib.suppress(InputError):
                if utterance.path.is_file():  # a pipe can be read only once
                    waveform, rate = read_audio(utterance.path, utterance.part, LONGEST_UTTERANCE)
                    seconds.append(len(waveform) / rate)
                    rates.append(rate)
        if not sum(seconds):
            return None
        return cls(len(utterances) * sum(seconds) / len(seconds) / 3600, median_low(rates))


def sizes_for(speech: Speech) -> dict[str, Any]:
    """Config keys with their values. The training time grows with the root of the speech."""
    hours, narrow = speech.hours, speech.rate < 16000
    _, channels, layers, batch_frames = next(row for row in _NETWORKS if hours < row[0])
    return {
        "features.sample_rate": 8000 if narrow else 16000,
        "features.bands": 40 if narrow else 64,
        "hmm.subset_hours": 1.0 if hours > 2 else None,
        "chain.outputs": max(1, round(min(250 * math.sqrt(hours), 3000))),
        "chain.adaptation": 20.0,
        "encoder.channels": channels,
        "encoder.bottleneck": channels // 4,
        "encoder.layers": layers,
        "model.batch_frames": batch_frames,
        "model.epochs": min(max(round(30 / math.sqrt(hours)), 4), 80),
    }


def expected_minutes(recipe: Recipe, hours: float) -> float:
    """Of a chain recipe on this CPU, from the network's arithmetic and a timed matrix product."""
    assert recipe.encoder
    with torch.random.fork_rng(devices=[]):
        encoder: Any = build_encoder(recipe.encoder, recipe.features.size, True)
    weights = (
        sum(map(torch.numel, encoder.parameters())) + encoder.output_size * recipe.chain.outputs
    )
    steps = recipe.model.epochs * hours * _FRAMES_AN_HOUR / recipe.chain.stride
    network = 6 * weights * steps / (_SHARE_OF_PEAK * operations_a_second())
    batches = steps * recipe.chain.stride / recipe.model.batch_frames
    rest = _SECONDS_A_STEP * steps + _SECONDS_A_BATCH * batches + _SECONDS_AN_HOUR * hours
    return (_SECONDS_TO_START + network + rest) / 60


def operations_a_second() -> float:
    """Of a matrix product on torch's threads, in the precision that training would choose."""
    kind = torch.bfloat16 if has_bfloat16(torch.device("cpu")) else torch.float32
    left, right, times = torch.ones(2048, 384, dtype=kind), torch.ones(384, 384, dtype=kind), []
    for _ in range(20):
        began = time.perf_counter()
        torch.mm(left, right)
        times.append(time.perf_counter() - began)
    return 2 * left.numel() * len(right) / median_low(times)
