"""Whole jobs on a stand-in for a GPU give what they give on the CPU."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from elsewhere import DEVICE, elsewhere
from races import watched

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.features.augment import Augmentation, augmented
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.pieces import pieces_of
from fuzzyasr.search import Decoder
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.utils.batching import padded

pytest.importorskip("triton")
RELEASED = Path(__file__).parents[1] / "released"
SPEECH = RELEASED / "speech.flac"


@pytest.mark.parametrize(
    ("name", "system", "seconds"),
    [("format4/chain", "generator", 0.9), ("format1/classifier", "product", 0.2)],
)
def test_transcribing_and_aligning(name, system, seconds, caplog):
    def heard(device):
        recognizer = Recognizer.load(RELEASED / f"{name}.ckpt", device).using(system)
        recognizer = replace(recognizer, pruning=replace(recognizer.pruning, max_active=20))
        (piece,) = pieces_of(SPEECH, None, recognizer.front_end, recognizer.device)
        assert piece.features.device == recognizer.frame_costs([piece.features]).device == device
        best = recognizer.n_best(SPEECH, 2)[0]
        start = read_audio(SPEECH)[0][: int(16000 * seconds)]
        aligned = recognizer.align(SPEECH, best.text)
        words = *recognizer.transcribe(start, 16000).words, *best.words, *aligned.words
        return [(word.text, word.start, round(word.confidence, 2)) for word in words]

    expected = heard(torch.device("cpu"))
    with watched(), elsewhere() as counts, caplog.at_level(logging.INFO):
        assert heard(DEVICE) == expected != []
    assert counts["kernels"] == 1 and "Triton kernel for" not in caplog.text
    assert caplog.text.count("N-best lists: no Triton kernel") == 1


def test_the_cache_computes_on_the_device_unless_the_front_end_is_a_users(tmp_path):
    class Mine(LogMel):
        pass

    expected = LogMel()(*read_audio(SPEECH))
    for front_end, there in ((LogMel(), True), (Mine(), False)):
        with elsewhere() as counts:
            features = FeatureCache(tmp_path, front_end, device=DEVICE).computed(
                *read_audio(SPEECH)
            )
        assert torch.equal(features, expected) and bool(counts["launches"]) == there


def test_a_batch_is_augmented_on_the_device_as_each_utterance_is_on_the_host():
    augment, spectra = Augmentation(vtlp=0.1), [torch.randn(frames, 40) for frames in (90, 33)]
    expected = [augment.to_length(x.numpy(), len(x), np.random.default_rng(1))[0] for x in spectra]
    changes = [augment.drawn(len(x), 40, len(x), np.random.default_rng(1))[1] for x in spectra]
    waiting = augmented(Batch(*padded(spectra), torch.zeros(0), [], []), changes, now=False)
    with elsewhere() as counts:
        features = waiting.to(DEVICE).features
        assert features.is_meta and not counts["waits"]
        assert torch.equal(features.cpu(), padded(list(map(torch.from_numpy, expected)))[0])


def test_an_open_vocabulary_falls_to_numba_and_says_so_once(caplog):
    decoder, scores = (
        Decoder.for_ctc(["<pad>", "|", "G", "N", "O"]),
        torch.eye(5)[[2, 4, 1, 4, 0, 3]],
    )
    with elsewhere() as counts, caplog.at_level(logging.INFO):
        for _ in range(2):
            counts.clear()
            assert [h.text for h in decoder.decode([scores.to(DEVICE)] * 5)] == ["GO ON"] * 5
            assert counts["waits"] == 2  # for NaN, and for the costs
    assert caplog.text.count("open vocabulary: no Triton kernel") == 1
