"""The real W&B client, against a server of the test's own."""

import io
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import pytest
import soundfile
import torch
import wandb
from helpers import command, records
from wandb_stand_in import StandIn

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.runs.artifacts import download
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker

RELEASED = Path(__file__).parents[1] / "released"
CHECKPOINT = RELEASED / "format2/classifier.ckpt"
OTHER = RELEASED / "format1/word_hmm.ckpt"  # which the server has yet to get


@pytest.fixture
def server(monkeypatch):
    with StandIn(CHECKPOINT.read_bytes()) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        wandb.teardown()  # it reads the environment once
        yield server
        wandb.teardown()
        server.shutdown()


def test_eval_takes_an_artifacts_name(server, tmp_path):
    shutil.copy(RELEASED / "speech.flac", tmp_path)
    (tmp_path / "test.csv").write_text("path,text\nspeech.flac,one\n")
    options = ["data=manifest", f"data.test={tmp_path}/test.csv", "wandb.mode=disabled"]
    names = [CHECKPOINT, "lab/fuzzyasr/model-a:v0", "model-a:v0"]
    for place, name in enumerate(names):
        done = command("eval", f"ckpt={name}", *options, f"run_dir={tmp_path}/{place}")
        assert done.code == 0, done.err
    assert len({(tmp_path / f"{place}/hyp.trn").read_text() for place in range(3)}) == 1
    assert server.downloads == 1
    assert "model-b:v0: no such file, and W&B cannot give it" in (
        command("eval", "ckpt=model-b:v0", *options).only_error()
    )


def test_an_artifact_with_no_account_never_waits_for_a_login():
    assert "run `wandb login`" in command("eval", "ckpt=lab/asr/model-a:v0").only_error()


def test_wandb_sync_sends_a_resumed_offline_run_whole(server, tmp_path):
    for steps in ([1, 2], [2, 3]):
        with WandbTracker(WandbSettings("offline"), tmp_path, "abc", "train", {}) as tracker:
            for step in steps:
                tracker.curve("hmm", step, {"loss": 1 / step})
        with (tmp_path / "curves.jsonl").open("a") as file:
            file.write('{"stage": "hmm", "st')  # as a kill would leave it
    assert not server.runs
    sync = [sys.executable, "-m", "wandb", "sync", Path(tracker.location).resolve()]
    subprocess.run(sync, check=True, timeout=120, cwd=tmp_path)
    assert server.runs - {None} == {"abc"}
    assert [row["hmm/loss"] for row in server.history.values()] == [1, 1 / 2, 1 / 3]


def test_a_moved_offline_run_holds_its_artifacts(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_DATA_DIR", str(tmp_path / "home"))
    (tmp_path / "run").mkdir()
    with WandbTracker(
        WandbSettings("offline"), tmp_path / "run", "abc", "train", {"x": "y" * 70000}
    ) as tracker:
        tracker.checkpoint(shutil.copy(OTHER, tmp_path / "model.ckpt"))
        tracker.curve("hmm", 1, {"loss": 0.5})
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    before = len(list(records(moved)))
    with mock.patch("subprocess.call", return_value=0) as upload:
        assert command("sync", moved).code == 0
    (entry,) = (entry for r in records(moved) for entry in r.artifact.manifest.contents)
    assert Path(entry.local_path).read_bytes() == OTHER.read_bytes()
    assert len(list(records(moved))) == before and not list(tmp_path.glob("home/**/tmp*"))
    subprocess.run(upload.call_args[0][0], check=True, timeout=120, cwd=tmp_path)
    assert [row["hmm/loss"] for row in server.history.values()] == [0.5]
    assert server.contents("model-abc") == {"model.ckpt": OTHER.read_bytes()}


def test_an_online_run_uploads_its_checkpoint_errors_and_scores(server, tmp_path):
    row = Scored(Utterance("u", RELEASED / "speech.flac", ("ONE", "TWO")), ["ONE"])
    results, samples = Results([row], 0.0), torch.linspace(-0.5, 0.5, 800)
    metrics = {"split": "test", "wer": 50.0, "systems": {"product": results.metrics()}}
    with WandbTracker(WandbSettings("online"), tmp_path, "abc", "train", {}) as tracker:
        assert not tracker.experiment.offline
        tracker.checkpoint(shutil.copy(OTHER, tmp_path / "model.ckpt"))
        tracker.results(metrics, results, lambda _: (samples, 8000))
    fetched = download("model-abc:v0", WandbSettings(), tmp_path / "cache")
    assert fetched.read_bytes() == server.contents("model-abc")["model.ckpt"] == OTHER.read_bytes()

    (name,) = server.committed - {"model-a", "model-abc"}
    files = server.contents(name)
    ((_, _, audio, said, heard, *_),) = json.loads(files["errors.table.json"])["data"]
    assert (said, heard) == ("ONE TWO", "ONE")
    uploaded, rate = soundfile.read(io.BytesIO(files[audio["path"]]))
    assert rate == 8000 and uploaded == pytest.approx(samples.numpy(), abs=1e-4)
    names = "wer", "test/product/wer", "test/product/deletions"
    assert [server.summary[name] for name in names] == [50, 50, 1]
