"""A write that is cut short gives an error with its path, and leaves nothing to trip over."""

import io
import os
import re
import shutil
from contextlib import contextmanager
from errno import EFBIG
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch
from lightning.pytorch.loggers import CSVLogger
from safetensors.torch import save_file

from fuzzyasr import InputError
from fuzzyasr.data.io.audio import read_audio, write_wav
from fuzzyasr.data.io.excerpts import DecodedAudio
from fuzzyasr.runs.curves import Curves
from fuzzyasr.runs.loggers import LoggerTracker
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker, quiet_wandb
from fuzzyasr.training.chunks import stream
from fuzzyasr.utils.files import build_folder, write_text, writing
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.tensor_files import save_tensors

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


@pytest.mark.parametrize(
    ("write", "named"),
    [
        (lambda folder: save_file({"a": torch.zeros(1000)}, folder / "model.safetensors"), ""),
        (lambda folder: save_tensors(folder / "decoder.pt", {}), "decoder.pt"),
    ],
)
def test_the_error_names_the_folder_and_not_its_scratch(tmp_path, write, named):
    with pytest.raises(OSError) as caught, room_for(100):
        build_folder(tmp_path / "out", write)
    assert (caught.value.errno, caught.value.filename) == (EFBIG, str(tmp_path / "out" / named))


def test_a_copy_is_not_blamed_on_its_source(tmp_path):
    (tmp_path / "source").write_bytes(bytes(1000))
    with pytest.raises(OSError) as caught, room_for(100), writing(tmp_path / "copy"):
        shutil.copy(tmp_path / "source", tmp_path / "copy")
    assert caught.value.filename == str(tmp_path / "copy")


def test_a_mount_point_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr("os.path.ismount", lambda path: path == tmp_path)
    with pytest.raises(InputError, match="name a new folder inside it"):
        build_folder(tmp_path, pytest.fail)


def test_wandb_names_its_folder_and_prints_no_tracebacks(tmp_path, capsys):
    quiet_wandb().setup()  # its process must start without the limit
    with pytest.raises(OSError, match=re.escape(str(tmp_path / "wandb"))), room_for(100):
        WandbTracker(WandbSettings("offline"), tmp_path, "full", "train", {}).__exit__(None)
    assert "Traceback" not in capsys.readouterr().err


def test_a_wandb_log_that_was_cut_short_is_reported(tmp_path, monkeypatch):
    tracker = WandbTracker(WandbSettings("offline"), tmp_path, "abc", "train", {})
    log, finish = tracker.experiment.settings.sync_file, tracker.experiment.finish
    monkeypatch.setattr(tracker.experiment, "finish", lambda **_: (finish(), os.truncate(log, 50)))
    with pytest.raises(InputError, match=r"run-abc\.wandb: W&B's log is cut short"), tracker:
        tracker.curve("hmm", 1, {"loss": 2.0})


def test_a_lightning_logger_names_the_runs_folder(tmp_path):
    spec = Spec.of(CSVLogger)
    tracker = LoggerTracker(spec, tmp_path, {}, Curves(tmp_path / "curves", writes=False))
    with pytest.raises(OSError, match=re.escape(str(tmp_path))), room_for(5), tracker:
        tracker.curve("hmm", 1, {"loss": 2.0})
