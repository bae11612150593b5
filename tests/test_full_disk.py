"""A write that is cut short gives an error with its path, and leaves nothing to trip over."""

import io
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch

from fuzzyasr import InputError
from fuzzyasr.data.io.audio import read_audio, write_wav
from fuzzyasr.data.io.excerpts import DecodedAudio
from fuzzyasr.training.chunks import stream
from fuzzyasr.utils.files import build_folder, write_text

resource = pytest.importorskip("resource")
UTTERANCES = 40


@contextmanager
def room_for(size):
    """The system itself cuts short any file that grows beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def new_stream(tmp_path, monkeypatch):
    """Utterance n has one frame, of the value n. That takes 2 bytes, and its length takes 8."""
    versions = [[torch.full((1, 1), float(n))] for n in range(UTTERANCES)]
    monkeypatch.setattr(stream, "_versions", lambda *_: iter(versions))
    recipe = SimpleNamespace(features=SimpleNamespace(size=1), waveform=SimpleNamespace(copies=0))
    places = np.arange(UTTERANCES)
    phones = stream.Phones(places.tolist(), places, places, np.ones(UTTERANCES))
    return lambda: stream.Stream(SimpleNamespace(recipe=recipe, work=tmp_path), "train", phones)


def is_right(made):
    values = made.read(0, 0, UTTERANCES)[:, 0]
    return values.tolist() == (made.ends[0] - 1).tolist() == list(range(UTTERANCES))


@pytest.mark.parametrize(("size", "file"), [(40, "train.0"), (160, "train.lengths")])
def test_a_chain_runs_streams_are_made_again(new_stream, size, file):
    with pytest.raises(OSError, match=file), room_for(size):
        new_stream()
    assert is_right(new_stream())


@pytest.mark.parametrize("file", ["train.0", "train.lengths"])
def test_streams_that_were_left_short_are_made_again(new_stream, tmp_path, file):
    new_stream()
    (tmp_path / "streams" / file).write_bytes(bytes(16))
    assert is_right(new_stream())


def test_a_corpus_that_is_made_appears_whole_or_not_at_all(tmp_path):
    def fill(folder):
        write_wav(folder / "a.wav", np.zeros(1000), 16000)

    with pytest.raises(OSError, match="corpus'"), room_for(1000):
        build_folder(tmp_path / "corpus", fill)
    build_folder(tmp_path / "corpus", fill)
    assert soundfile.info(tmp_path / "corpus/a.wav").frames == 1000


@pytest.mark.parametrize(("read", "copies"), [(read_audio, 2), (DecodedAudio, 1)])
def test_a_full_temporary_folder_is_not_blamed_on_the_recording(tmp_path, read, copies):
    soundfile.write(file := io.BytesIO(), np.zeros(100), 16000, format="WAV")
    (tmp_path / "a.wav").write_bytes(file.getvalue() * copies)
    with pytest.raises(InputError, match="set TMPDIR"), room_for(100):
        read(tmp_path / "a.wav")


def test_the_longest_name_can_be_written(tmp_path):
    write_text(path := tmp_path / ("é" * 127), "text")
    assert path.read_text() == "text"
