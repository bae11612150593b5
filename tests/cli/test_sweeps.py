import json
import sys
from pathlib import Path
from unittest import mock

import hydra
import pytest
from helpers import MICRO, command, metrics, records

from fuzzyasr.cli import sweeps
from fuzzyasr.config.composing import CONF
from fuzzyasr.training import pipeline

QUICK = ["--multirun", *MICRO, "stages=[hmm]", "split=dev"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_job_has_a_folder_and_a_run_in_the_sweeps_group_and_a_bad_one_stops_no_other():
    options = ["wandb.mode=offline", "wandb.audio=0", "hmm.n=1,0,2", "run_dir=night"]
    done = command("train", *QUICK, *options)
    assert done.code == 1 and "night/1 failed: hmm.n must be above 0" in done.err
    runs = [r.run for job in "02" for r in records(Path("night", job)) if r.HasField("run")]
    assert [(run.run_group, run.display_name) for run in runs] == [
        ("night", "night/0"),
        ("night", "night/2"),
    ]
    assert runs[0].run_id != runs[1].run_id
    assert f"| 2     | {metrics(Path('night/2'))['wer']:.2f}" in done.out
    assert "of the system product" in done.out

    (summary,) = {r.run.run_group for r in records(Path("night/summary")) if r.HasField("run")}
    (file,) = Path("night/summary").glob("wandb/latest-run/files/media/table/*.json")
    table = json.loads(file.read_text())
    wers = [row[table["columns"].index("wer")] for row in table["data"]]
    assert summary == "night" and wers == [metrics(Path("night", job))["wer"] for job in "02"]


@pytest.mark.parametrize(
    "stop",
    [KeyboardInterrupt(), SystemExit(1), OSError(28, "No space left on device")],
    ids=["Ctrl-C", "Ctrl-C in Lightning", "full disk"],
)
def test_a_stopped_sweep_goes_on_in_its_folder_and_a_finished_one_starts_anew(stop, monkeypatch):
    train, trained, clock = pipeline.train, [], iter(range(100))

    def stopping(job, *arguments):
        trained.append(job.recipe.hmm.n)
        if trained == [1, 2]:
            raise stop
        return train(job, *arguments)

    monkeypatch.setattr(pipeline, "train", stopping)
    monkeypatch.setattr(sweeps, "strftime", lambda _: f"runs/sweep-{next(clock)}")
    options = [*QUICK, "max_utterances=4", "hmm.n=1,2"]
    assert [command("train", *options).code == 0 for _ in range(2)] == [False, True]
    assert trained == [1, 2, 2] and [path.name for path in Path("runs").iterdir()] == ["sweep-0"]
    monkeypatch.setattr(sys, "argv", ["fuzzyasr-train", *options])
    assert sweeps.default_folder() == "runs/sweep-1"


def test_optuna_stays_in_its_ranges_and_names_the_best_job_on_dev():
    space = ["hmm.n=tag(log,interval(1,3))", "hmm.passes=int(interval(2,3))", "lm=bigram,loop"]
    fixed = [option for option in QUICK if not option.startswith("hmm.passes")]
    sweeper = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=2"]
    done = command("train", *fixed, *space, *sweeper, "run_dir=search")
    assert done.code == 0, done.err
    jobs = [Path("search", job) for job in "012"]
    tried = [json.loads((job / "overrides.json").read_text()) for job in jobs]
    assert all(1 < float(own["hmm.n"]) < 3 and own["hmm.passes"] in "23" for own in tried)
    best, wers = json.loads(Path("search/best.json").read_text()), [metrics(j)["wer"] for j in jobs]
    assert best["dev_wer"] == min(wers) == wers[best["job"]] and len(set(wers)) > 1
    assert str(best["settings"]["hmm.n"]) == tried[best["job"]]["hmm.n"]


def test_optuna_goes_on_after_a_lost_job(monkeypatch):
    from hydra.core.utils import JobReturn, JobStatus
    from submitit.core.utils import UncompletedJobError

    def submitted(_, function, overrides, folders, numbers, *others):
        lost = [UncompletedJobError("the node failed")] * (1 in numbers)
        done = [[JobReturn(status=JobStatus.COMPLETED, _return_value=9.0 - n)] for n in numbers]
        return [mock.Mock(results=mock.Mock(side_effect=lost or [outcome])) for outcome in done]

    monkeypatch.setattr("submitit.AutoExecutor.map_array", submitted)
    sweeper = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=3"]
    options = ["hydra/launcher=submitit_local", "hmm.n=interval(1,3)", "run_dir=search"]
    done = command("train", *QUICK, *sweeper, *options)
    assert done.code == 0 and "job 1 was lost: the node failed" in done.err
    assert json.loads(Path("search/best.json").read_text())["job"] == 2


def test_optuna_never_chooses_on_test():
    done = command("train", *QUICK[:-1], "hmm.n=interval(1,3)", "hydra/sweeper=optuna")
    assert done.code == 1 and "set split=dev" in done.err


def test_submitit_runs_the_jobs_and_the_table_comes_back():
    options = [*QUICK, "hydra/launcher=submitit_local", "hmm.n=1.5", "run_dir=queue"]
    done = command("train", *options)
    assert done.code == 0, done.err
    assert f"{metrics(Path('queue/0'))['wer']:.2f} (" in done.out


def test_the_slurm_config_queues_a_job_again_when_its_time_runs_out():
    options = ["hydra/launcher=slurm", "hydra.launcher.gpus_per_node=8"]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        launcher = hydra.compose("train", options, return_hydra_config=True).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher") and launcher.max_num_timeout > 0
