"""How `scripts/gpu-check` meets failures. Small scripts stand for its steps."""

import os
import time
import zipfile

import pytest

from benchmarks.gpu_check import bundle
from benchmarks.gpu_check.commands import Commands
from benchmarks.gpu_check.report import Report
from benchmarks.gpu_check.steps import Check
from benchmarks.gpu_check.training import STAGES, Training
from fuzzyasr.training.stages.plan import BUILT_IN

# As `fuzzyasr train` does, it resumes, and says when a stage is done. Two stages fail on the GPU.
TRAIN = """
import pathlib, sys, time
given = dict(word.split("=") for word in sys.argv if "=" in word)
(folder := pathlib.Path(given["run_dir"])).mkdir(parents=True, exist_ok=True)
on_gpu = given.get("trainer") == "gpu"
for stage in given["stages"].strip("[]").split(","):
    if not (folder / stage).exists():
        if on_gpu and stage in ("hmm", "chain"):
            sys.exit(f"no kernel image for {stage}")
        (folder / stage).touch()
        print(f"{stage}: done in 1.5 s", flush=True)
        time.sleep(0 if on_gpu else 60)
"""


@pytest.fixture
def commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Commands(os.environ | {"PYTHONPATH": str(tmp_path)})


def test_its_runs_take_every_stage():
    assert {stage for stages in STAGES.values() for stage in stages.split()} == BUILT_IN.keys()


def test_the_stages_after_one_that_fails_are_still_tried(commands, tmp_path):
    (tmp_path / "fuzzyasr.py").write_text(TRAIN)
    report = Report(tmp_path / "gpu.md")
    times = Training(commands, report, tmp_path).stage_times("chain", "run", "trainer=gpu", 4)
    assert times == dict.fromkeys({*STAGES["chain"].split()} - {"hmm", "chain"}, 1.5)
    assert report.failed == ["run, hmm", "run, chain"]
    assert "no kernel image for chain" in report.path.read_text()


def test_a_step_that_hangs_is_stopped_with_its_workers(commands, tmp_path):
    (tmp_path / "hang.py").write_text("import os, time; os.fork(); time.sleep(600)")
    commands.deadline = time.monotonic() + 0.5
    assert commands.run("hang").fault.startswith("stopped after")
    assert commands.run("hang").fault == "not run, for lack of time"


def test_a_kernel_that_falls_back_is_a_failure_and_the_later_steps_are_taken(commands, tmp_path):
    (tmp_path / "fuzzyasr.py").write_text("print('sums differs, so Numba runs it')")
    (tmp_path / "benchmarks.py").touch()
    report = Report(tmp_path / "gpu.md")
    Check(commands, report, tmp_path, False, False).run(["kernels", "transcribe"], [], [])
    assert report.failed == ["machine", "speech", "kernels", "transcribe"]
    assert "There is no GPU" in report.path.read_text()


def test_only_the_missing_wheels_are_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(bundle, "WHEELS", tmp_path)
    for name in ("hydra_core", "not_here"):
        with zipfile.ZipFile(tmp_path / f"{name}-1.0-py3-none-any.whl", "w") as wheel:
            wheel.writestr(f"{name}.py", "")
    assert bundle.unpack_missing(tmp_path / "site") == ["not_here"]
    assert [path.name for path in (tmp_path / "site").iterdir()] == ["not_here.py"]
