import os

import numpy as np
import pytest
import scipy.fft
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.features.augment import Augmentation
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.cepstra import mfcc
from fuzzyasr.features.front_ends.base import recording_mean
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.noise import Noise
from fuzzyasr.features.pauses import cut_at_pauses
from fuzzyasr.features.pieces import pieces_of
from fuzzyasr.utils.batching import make_batches


@pytest.mark.parametrize("hertz", [300, 1000, 4000])
@pytest.mark.parametrize("rate", [16000, 44100])
def test_a_tone_peaks_in_its_mel_band(hertz, rate):
    spectra = LogMel()(torch.sin(2 * torch.pi * hertz * torch.arange(rate) / rate), rate)
    mel = 2595 * np.log10(1 + np.array([60, 7600, hertz]) / 700)
    assert spectra.shape == (100, 40)
    assert spectra[50].argmax() == np.abs(np.linspace(mel[0], mel[1], 42)[1:-1] - mel[2]).argmin()


def test_level_and_long_pauses_leave_the_features_alone():
    sound = torch.randn(8000)
    spectra = LogMel()(sound, 16000)
    for gain in (1e-6, 3e4):
        torch.testing.assert_close(LogMel()(gain * sound, 16000), spectra, atol=1e-3, rtol=0)
    with_pause = LogMel()(torch.cat([sound, torch.zeros(80000)]), 16000)
    assert (recording_mean(with_pause) - recording_mean(spectra)).abs().max() < 0.2


@pytest.mark.parametrize("waveform", [torch.zeros(0), torch.ones(99).cumsum(0), torch.zeros(9000)])
def test_no_sound_gives_no_frames(waveform):
    assert LogMel()(waveform, 16000).shape == (0, 40)


def test_cepstra_are_scipys_dct_with_slopes_that_ignore_padding():
    spectra = torch.randn(2, 12, 20)
    spectra[1] = torch.arange(12.0)[:, None] * torch.randn(20)
    features = mfcc(spectra, torch.tensor([7, 12]), cepstra=5)
    expected = scipy.fft.dct(spectra.numpy(), norm="ortho")[..., 1:5]
    np.testing.assert_allclose(features[..., 1:5], expected, atol=1e-4)
    torch.testing.assert_close(features[1, 5, 5:10], features[1, 1, :5])
    torch.testing.assert_close(features[:1, :7], mfcc(spectra[:1, :7], torch.tensor([7]), 5))


def test_augmentation_says_where_each_frame_came_from():
    ramp = np.arange(50, dtype=np.float32)[:, None].repeat(20, 1)
    only_moves = Augmentation(gain=0, tilt=0, band_masks=0, time_masks_per_second=0)
    lengths = set()
    for seed in range(20):
        spectra, sources = only_moves(ramp, np.random.default_rng(seed))
        assert np.abs(spectra - sources[:, None]).max() <= 0.5001
        lengths.add(len(spectra))
    assert 42 <= min(lengths) < 50 < max(lengths) <= 58


def test_the_cache_is_used_and_notices_changes(tmp_path, monkeypatch):
    path, cache = tmp_path / "a.wav", FeatureCache(tmp_path, LogMel())
    soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, 4000), 16000)
    first, before = cache.load(path)[0], path.stat()
    with monkeypatch.context() as patch:
        patch.setattr("fuzzyasr.features.cache.read_audio", None)
        assert torch.equal(cache.load(path)[0], first)
    (entry,) = (tmp_path / "features").glob("*/*")
    entry.write_bytes(entry.read_bytes()[:-160])
    assert torch.equal(cache.load(path)[0], first)
    assert FeatureCache(tmp_path, LogMel(bands=24)).load(path)[0].shape == (25, 24)
    soundfile.write(path, np.random.default_rng(1).uniform(-1, 1, 4000), 16000)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not torch.equal(cache.load(path)[0], first)


@given(st.lists(st.integers(0, 300), max_size=40), st.integers(1, 900), st.booleans())
def test_batches_hold_each_utterance_once(frames, budget, bucketed):
    batches = make_batches(frames, range(len(frames)), budget, np.random.default_rng(0), bucketed)
    assert sorted(index for batch in batches for index in batch) == list(range(len(frames)))
    assert all(sum(frames[i] for i in batch) <= budget + 300 for batch in batches)


def test_buckets_save_padding():
    frames = np.random.default_rng(0).integers(50, 600, 500)
    batches = make_batches(frames, range(500), 3000, np.random.default_rng(0))
    assert sum(len(b) * frames[b].max() for b in batches) < 1.15 * frames.sum()


@pytest.mark.parametrize("block", [900, 10**6])
def test_long_recordings_are_cut_in_their_pauses(block):
    waveform = torch.randn(700 * 80)
    waveform[200 * 80 : 230 * 80] = waveform[440 * 80 : 470 * 80] = 0.5
    pieces = list(cut_at_pauses(waveform.split(block), 8000, longest=300))
    assert torch.equal(torch.cat(pieces), waveform)
    assert [piece[0] for piece in pieces[1:]] == [0.5, 0.5]


def test_a_piece_of_a_long_recording_that_is_all_pause_stays_quiet():
    waveform = torch.cat([0.001 * torch.randn(40 * 8000), torch.randn(8 * 8000)])
    *pauses, speech = pieces_of(waveform, 8000, LogMel(8000))
    pause = torch.cat([piece.spectra for piece in pauses])
    assert pause.mean() < -12 and abs(speech.spectra[-700:].mean()) < 0.2
    assert len(pause) + len(speech.spectra) == 4800 and speech.start == len(pause) / 100


@pytest.mark.parametrize("recorded", [False, True])
def test_noise_has_the_stated_ratio_and_is_the_same_for_every_system(tmp_path, recorded):
    soundfile.write(tmp_path / "hum.wav", 0.1 * np.sin(np.arange(800) * 2 * np.pi / 40), 8000)
    noise, speech = Noise(7.0, tmp_path / "hum.wav" if recorded else None), 0.3 * torch.randn(16000)
    added = noise.added_to(speech, 16000, "a") - speech
    assert 10 * (speech.square().sum() / added.square().sum()).log10() == pytest.approx(7, abs=0.02)
    assert torch.equal(noise.added_to(speech, 16000, "a") - speech, added)
    assert not torch.equal(noise.added_to(speech, 16000, "b") - speech, added)
    assert (torch.fft.rfft(added).abs().argmax() == 200) == recorded
