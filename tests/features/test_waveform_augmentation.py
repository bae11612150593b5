import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import butter, sosfilt, welch
from torchaudio.functional import resample

from fuzzyasr import InputError
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.features import LogMel
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.copies import AugmentedCopies
from fuzzyasr.features.noise import BabbleNoise, Noise, Room
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.waveform import pools
from fuzzyasr.features.waveform.generated_noise import generated_noise
from fuzzyasr.features.waveform.generated_rooms import synthetic_response
from fuzzyasr.features.waveform.speed import change_speed
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation

RATE = 16000
PITCHES = [300 + 200 * index for index in range(12)]  # two utterances for each speaker
PLAIN = WaveformAugmentation(copies=3, speeds=[1.0], noise=0, babble=0, room=0)


def tone(hertz, seconds=0.5, rate=RATE):
    return 0.3 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def write(path, samples, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, "FLOAT", format="WAV")
    return path


def pitches(samples):
    """The frequencies within 20 dB of the strongest, to the nearest 10 Hz."""
    spectrum = np.abs(np.fft.rfft(np.asarray(samples) * np.hanning(len(samples))))
    strong = np.fft.rfftfreq(len(samples), 1 / RATE)[spectrum > spectrum.max() / 10]
    return set(strong.round(-1).tolist())


def snr_db(clean, noisy):
    return float(10 * torch.log10(clean.var() / (noisy - clean).var()))


@pytest.fixture
def split(tmp_path):
    utterances = [
        Utterance(f"u{index}", write(tmp_path / f"{index}.wav", tone(hertz)), (), f"s{index // 2}")
        for index, hertz in enumerate(PITCHES)
    ]
    return Recordings("train", utterances, FeatureCache(tmp_path, LogMel()))


def copies_of(split, settings=PLAIN, seed=0, **changes):
    return AugmentedCopies(split, replace(settings, **changes), seed, range(len(split)))


def test_the_copies_take_each_speed_and_their_pitch_follows(split):
    copies = copies_of(split, speeds=[0.8, 1.0, 1.1])
    waveforms = sorted((copies.waveform(1, copy) for copy in (1, 2, 3)), key=len)
    assert list(map(len, waveforms)) == [7273, 8000, 10000]
    assert list(map(pitches, waveforms)) == [{550}, {500}, {400}]


@pytest.mark.parametrize("speed", [50, 87, 90, 110, 200])
@pytest.mark.parametrize("samples", [1, 990, 16001])
def test_a_change_of_speed_gives_torchaudios_samples_without_it(speed, samples, monkeypatch):
    waveform = torch.randn(samples, generator=torch.Generator().manual_seed(0))
    expected = resample(waveform, speed, 100, lowpass_filter_width=16)
    for name in ("torchaudio", "torchaudio.functional"):
        monkeypatch.setitem(sys.modules, name, None)
    assert torch.equal(change_speed(waveform, speed / 100), expected)


@pytest.mark.parametrize("kind", ["noise", "babble"])
def test_how_often_and_how_loud(split, kind):
    copies = copies_of(split, min_snr_db=8, max_snr_db=11, **{kind: 0.25})
    clean = split.waveform(0)[0]
    snrs = np.array([snr_db(clean, copies.waveform(0, copy)) for copy in range(1, 61)])
    added = snrs[np.isfinite(snrs)]
    assert 8 <= len(added) <= 22 and 8 <= added.min() < 9 and 10 < added.max() <= 11


def test_babble_has_three_to_eight_utterances_of_other_speakers(split):
    copies, clean = copies_of(split, babble=1), split.waveform(0)[0]
    heard = [pitches(copies.waveform(0, copy) - clean) for copy in range(1, 50)]
    assert set.union(*heard) == set(PITCHES[2:])
    assert set(map(len, heard)) == {3, 4, 5, 6, 7, 8}


def test_a_copy_depends_on_the_seed_but_not_on_order_or_threads(split):
    settings = WaveformAugmentation(copies=2, noise=0.7, babble=0.7, room=0.7)
    first, second, other = (copies_of(split, settings, seed) for seed in (0, 0, 3))
    in_order = [features for index in range(4) for features in first.all_features(index)]
    with ThreadPoolExecutor(3) as threads:
        backwards = threads.map(second.features, [3, 3, 2, 2, 1, 1, 0, 0], [2, 1] * 4)
        assert all(map(torch.equal, reversed(in_order), backwards))
    assert not torch.equal(in_order[0], other.features(0, 1))


@pytest.mark.parametrize("by_speaker", [False, True])
def test_an_unchanged_copy_is_normalised_as_the_clean_speech_is(split, by_speaker):
    copy = copies_of(split).normalised(0, 1, by_speaker)
    torch.testing.assert_close(copy, split.features(0, by_speaker))


def test_noise_comes_from_every_file_at_its_own_pitch_and_never_from_silence(split, tmp_path):
    write(tmp_path / "noise/a/b/hum.WAV", np.stack([tone(3000, rate=44100)] * 2, 1), 44100)
    write(tmp_path / "noise/late.wav", np.r_[np.zeros(96000), tone(1000, 6, 8000)], 8000)
    (tmp_path / "noise/README").write_text("not audio")
    (tmp_path / "noise/._late.wav").write_text("nor is this")
    copies, clean = copies_of(split, noise=1, noise_dir=tmp_path / "noise"), split.waveform(0)[0]
    heard = [pitches(copies.waveform(0, copy) - clean) for copy in range(1, 20)]
    assert all(heard) and set.union(*heard) == {1000, 3000}


def test_a_large_folder_gives_a_bounded_pool(split, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "POOL_SIZE", 3)
    copies, clean = copies_of(split, noise=1, noise_dir=tmp_path), split.waveform(0)[0]
    assert len(set.union(*(pitches(copies.waveform(0, n) - clean) for n in range(1, 30)))) == 3


def test_generated_noises_differ_in_colour_and_in_peakiness():
    noises = np.array([generated_noise(RATE, RATE, np.random.default_rng(n)) for n in range(40)])
    hertz, power = welch(noises, RATE)
    centroids, kurtoses = power @ hertz / power.sum(1), (noises**4).mean(1)
    assert noises.var(1) == pytest.approx(1, abs=1e-3)
    assert centroids.min() < 200 and centroids.max() > 4000
    assert kurtoses.min() < 2.5 and kurtoses.max() > 20


def decay_seconds(response, hertz):
    """RT60 in a band, from the fall of Schroeder's integral between -5 and -25 dB."""
    band = sosfilt(butter(4, [hertz / 1.3, hertz * 1.3], "band", fs=RATE, output="sos"), response)
    remaining = np.cumsum(band[::-1] ** 2)[::-1] / (band**2).sum()
    return 3 * (np.argmax(remaining < 10**-2.5) - np.argmax(remaining < 10**-0.5)) / RATE


@pytest.mark.parametrize(("rt60", "drr_db"), [(0.3, 6), (0.8, -5)])
def test_a_generated_room_has_its_decay_time_and_direct_to_reverberant_ratio(rt60, drr_db):
    rooms = [synthetic_response(rt60, drr_db, RATE, np.random.default_rng(n)) for n in range(5)]
    middle, high = (np.mean([decay_seconds(r.samples[1:], f) for r in rooms]) for f in (1e3, 4e3))
    assert middle == pytest.approx(rt60, rel=0.12) and high < 0.9 * middle
    direct, echoes = np.split(rooms[0].samples ** 2, [16])
    assert 10 * np.log10(direct[0] / echoes.sum()) == pytest.approx(drr_db, abs=0.01)


def test_a_recorded_room_does_not_delay_the_speech(tmp_path):
    response, click = np.zeros(9600), np.zeros(8000)
    response[[3000, 3480]], click[1000] = [0.4, 0.5], 0.5  # the echo, 10 ms later, is the stronger
    file = write(tmp_path / "rooms/hall.wav", response, 48000)
    utterance = Utterance("u", write(tmp_path / "click.wav", click), ())
    split = Recordings("train", [utterance], FeatureCache(tmp_path, LogMel()))
    in_training = copies_of(split, room=1, room_dir=file.parent).waveform(0, 1)
    in_testing, _ = replace(split.cache, room=Room(file)).waveform(utterance.path)
    for heard in (in_training, in_testing):
        assert len(heard) == 8000 and (heard.abs() > 0.05).nonzero().ravel().tolist() == [
            1000,
            1160,
        ]
        assert heard[1000] / heard[1160] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("key", ["noise_dir", "room_dir"])
def test_faulty_folders_are_named(tmp_path, key):
    def error():
        with pytest.raises(InputError, match=f"^waveform.{key}: [^\n]*$") as caught:
            WaveformAugmentation(copies=1, **{key: tmp_path / "x"}).check()
        return str(caught.value)

    assert "x: no such folder" in error()
    (tmp_path / "x").mkdir()
    assert "x: the folder has no audio" in error()
    write(tmp_path / "x/good.wav", tone(500))
    write(tmp_path / "x/quiet.wav", np.zeros(100))
    (tmp_path / "x/text.wav").write_text("words")
    assert all(part in error() for part in ("2 file(s)", "silent", "quiet.wav", "text.wav: cannot"))
    with pytest.raises(InputError, match=f"{key} needs waveform.copies"):
        WaveformAugmentation(**{key: tmp_path}).check()


@pytest.mark.parametrize(
    "fault", [{"copies": -1}, {"speeds": []}, {"speeds": [90]}, {"room": 2}, {"min_snr_db": 30}]
)
def test_faulty_settings_are_named(fault):
    with pytest.raises(InputError, match=f"waveform.{next(iter(fault))} "):
        WaveformAugmentation(**fault)


def test_the_digest_follows_the_content_and_not_the_place(tmp_path):
    write(tmp_path / "a/n.wav", tone(500))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    first, second = (WaveformAugmentation(noise_dir=tmp_path / name) for name in "ab")
    assert first.digest() == second.digest()
    write(tmp_path / "b/n.wav", tone(600))
    assert first.digest() != second.digest()


def test_test_babble_is_of_the_other_speakers_and_the_same_every_time(split):
    first, again = (
        replace(split.cache, noise=BabbleNoise(7.0, utterances))
        for utterances in (split.utterances, split.utterances[::-1])
    )
    for index, utterance in enumerate(split.utterances):
        clean, noisy = split.waveform(index)[0], first.waveform(utterance.path)[0]
        assert snr_db(clean, noisy) == pytest.approx(7, abs=0.01)
        assert not pitches(noisy - clean) & {PITCHES[index], PITCHES[index ^ 1]}
        assert torch.equal(noisy, again.waveform(utterance.path)[0])


def test_each_test_condition_has_its_own_cache_entries(split, tmp_path):
    rooms = [Room(write(tmp_path / f"r{gap}.wav", np.r_[1, [0] * gap, 0.5])) for gap in (99, 200)]
    noises = [
        Noise(7.0),
        BabbleNoise(7.0, split.utterances),
        BabbleNoise(7.0, split.utterances[:6]),
    ]
    caches = [replace(split.cache, noise=n, room=r) for n in noises for r in [None, *rooms]]
    assert len({cache.load(split.utterances[0].path)[0].numpy().tobytes() for cache in caches}) == 9
