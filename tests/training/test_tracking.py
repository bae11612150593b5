import json
import platform
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import metrics, records, values

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.runs import tracking
from fuzzyasr.runs.environment import note_environment
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker, has_key


def test_one_run_gets_the_config_curves_plot_errors_and_checkpoint(run):
    found = list(records(run))
    (start,) = [record.run for record in found if record.HasField("run")]
    assert values(start.config.update)["hmm"]["passes"] == 8
    assert values(start.config.update)["environment"]["python"] == platform.python_version()
    history = [values(record.history.item) for record in found if record.HasField("history")]

    def curve(name):
        return [row[name] for row in history if name in row]

    assert curve("hmm/step") == list(range(1, 9))
    assert curve("hmm/log_likelihood")[-1] > curve("hmm/log_likelihood")[0]
    assert curve("phoneme/train_loss")[-1] < curve("phoneme/train_loss")[0]
    assert len(curve("generator/dev_mmi")) == 1
    assert len(curve("tune_product/dev_wer")) == len(curve("tune_generator/dev_wer")) == 6
    assert curve("g1_generator/format") == curve("training_generator/format") == ["png"]
    assert curve("phoneme_steps/loss")[-1] < curve("phoneme_steps/loss")[0]
    slopes = [curve(f"generator_steps/g1.slope_0{n}") for n in range(1, 5)]
    learnt = Recognizer.load(run / "model.ckpt").systems["generator"].g1.slopes.tolist()
    assert [slope[0] for slope in slopes] == [1] * 4 != learnt
    assert [slope[-1] for slope in slopes] == pytest.approx(learnt, abs=0.01)
    lines = [(run / f"{name}.trn").read_text().splitlines() for name in ("ref", "hyp")]
    assert curve("errors/nrows") == [sum(map(str.__ne__, *lines))]
    (held,) = [record.artifact for record in found if record.artifact.type == "run_table"]
    files = {entry.path: Path(entry.local_path) for entry in held.manifest.contents}
    table = json.loads(files["errors.table.json"].read_text())
    first = dict(zip(table["columns"], table["data"][0], strict=True))
    assert first["audio"]["_type"] == "audio-file" and first["reference"] != first["hypothesis"]
    assert len(read_audio(files[first["audio"]["path"]])[0]) > 8000
    summary = values(item for record in found for item in record.summary.update)
    assert summary["wer"] == metrics(run)["wer"]
    for name, system in metrics(run)["systems"].items():
        assert summary[f"test/{name}/wer"] == system["wer"]
        assert summary[f"test/{name}/wer_high"] == system["wer_interval"][1]
    (model,) = [record.artifact for record in found if record.artifact.type == "model"]
    assert [entry.path for entry in model.manifest.contents] == ["model.ckpt"]


def test_online_with_no_account_is_logged_offline(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("wandb.login", None)
    with WandbTracker(WandbSettings("online"), tmp_path, "abc", "train", {}) as tracker:
        tracker.curve("hmm", 1, {"loss": 2.0})
    assert "wandb login" in caplog.text
    assert any(record.history.item for record in records(tmp_path))


def test_a_fresh_process_that_trains_nothing_logs_its_plots(run, tmp_path):
    """In this process, Lightning has already imported much that could hide a fault."""
    options = [f"ckpt={run}/model.ckpt", "g1=dombi", "trials=2", f"run_dir={tmp_path}"]
    subprocess.run([sys.executable, "-m", "fuzzyasr.cli.tune", *options], check=True)
    history = [values(record.history.item) for record in records(tmp_path)]
    assert [row["tuning/format"] for row in history if "tuning/format" in row] == ["png"]
    assert len(list(tmp_path.glob("wandb/offline-run-*/files/media/images/*.png"))) == 1


def test_a_run_records_each_commit_at_which_it_was_started(tmp_path, monkeypatch):
    def git(*words):
        user = "-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"
        return subprocess.check_output(["git", *user, *words], text=True).strip()

    monkeypatch.chdir(tmp_path)
    (code := tmp_path / "mine.py").write_text("a = 1")
    git("init", "-q"), git("add", "mine.py"), git("commit", "-m", "Start")
    note_environment(tmp_path), note_environment(tmp_path)
    code.write_text("a = 22")
    note_environment(tmp_path)
    starts, commit = json.loads(Path("environment.json").read_text()), git("rev-parse", "HEAD")
    assert [start["working_folder"] for start in starts] == [
        {"commit": commit, "edited": False},
        {"commit": commit, "edited": True},
    ]
    assert torch.__version__.startswith(starts[0]["packages"]["torch"])


@pytest.mark.parametrize("name", [".netrc", "_netrc"])
def test_a_login_is_found_under_either_systems_name(tmp_path, monkeypatch, name):
    setup = SimpleNamespace(settings=SimpleNamespace(base_url="https://wandb.invalid"))
    monkeypatch.setattr(tracking, "quiet_wandb", lambda: SimpleNamespace(setup=lambda: setup))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.delenv("NETRC")
    assert not has_key()
    (tmp_path / name).write_text("machine wandb.invalid login user password made-up")
    assert has_key()
