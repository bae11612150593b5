"""Sound with no speech gives no words, and speech is found however short or quiet it is."""

import math
from importlib.metadata import distribution
from pathlib import Path

import pytest
import soundfile
import torch
from helpers import succeed

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.data.io.audio import resample
from fuzzyasr.features.silero import speech_probabilities
from fuzzyasr.features.voice_activity import has_speech

RELEASED = Path(__file__).parents[1] / "released"
CKPT, RATE = RELEASED / "format1/classifier.ckpt", 16000
SPEECH = resample(*read_audio(RELEASED / "speech.flac"), RATE)
TIME = torch.arange(3 * RATE) / RATE


def tone(pitch):
    return sum((2 * math.pi * pitch * k * TIME).sin() / k for k in range(1, 12))


def chords():
    notes = (sum(tone(root * step) for step in (1, 1.25, 1.5)) for root in (220, 294, 330, 262))
    return torch.cat([(note * (-3 * TIME).exp())[: RATE // 2] for note in notes])


SOUNDS = {
    "hiss": lambda: torch.randn(len(TIME)),
    "rumble": lambda: torch.randn(len(TIME)).cumsum(0),
    "hum": lambda: tone(50),
    "buzz at a voice's pitch": lambda: tone(120),
    "clicks": lambda: (torch.rand(len(TIME)) < 2e-4).float(),
    "chords": chords,
    "a few samples": lambda: torch.randn(100),
    "none": lambda: torch.zeros(0),
}


@pytest.mark.parametrize("name", SOUNDS)
def test_other_sounds_are_not_speech(name):
    assert not has_speech(SOUNDS[name](), RATE)


@pytest.mark.parametrize(("gain", "rate"), [(1e-20, 8000), (1e-3, 44100), (1e20, RATE)])
def test_speech_is_found_at_any_level_and_rate(gain, rate):
    assert has_speech(gain * resample(SPEECH, RATE, rate), rate)


@pytest.mark.parametrize("start", [0.0, 4.3, 4.8, 11.5])
def test_one_quiet_word_is_found_anywhere_beside_a_click(start):
    sound, word = 1e-4 * torch.randn(12 * RATE), SPEECH[RATE // 10 :][: RATE // 2]
    sound[round(start * RATE) :][: len(word)] += 0.01 * word
    sound[2 * RATE] = 1.0
    assert has_speech(sound, RATE)


@pytest.mark.filterwarnings("ignore:.*torch.jit.load")
def test_the_network_agrees_with_sileros_own():
    path = distribution("silero-vad").locate_file("silero_vad/data/silero_vad.jit")
    with torch.no_grad():
        theirs = torch.jit.load(str(path)).audio_forward(SPEECH[None], RATE)[0]
    torch.testing.assert_close(speech_probabilities(SPEECH), theirs, atol=1e-4, rtol=0)


def test_hiss_gives_no_words_unless_the_detector_is_off(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", 0.01 * torch.randn(3 * RATE), RATE)
    done = succeed("transcribe", CKPT, path)
    assert done.out == f"{path}\t\n" and "no speech was detected in 3.0 s of 3.0 s" in done.err
    assert succeed("transcribe", CKPT, path, "--no-vad").out.split()[1:]
    recognizer = Recognizer.load(CKPT)
    assert [(a.words, a.seconds) for a in recognizer.n_best(path, 3)] == [((), 3.0)]
    assert not len(recognizer.lattice(path))


def test_speech_after_a_piece_without_any_keeps_its_words_and_times():
    sound, recognizer = torch.cat([1e-3 * torch.randn(30 * RATE), SPEECH]), Recognizer.load(CKPT)
    everything = recognizer.with_vad(False).transcribe(sound, RATE).words
    spoken = [word for word in everything if word.end > 30]
    assert spoken and [*recognizer.transcribe(sound, RATE).words[-len(spoken) :]] == spoken
