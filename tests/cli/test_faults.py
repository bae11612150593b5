import json
import multiprocessing
import os
import re
import signal
import sys

import faults
import numpy as np
import pytest
import soundfile
import torch
from helpers import EVERY_STAGE, MICRO, SPECK, command, metrics, records, values

from fuzzyasr.runs.spawning import SLOW_IMPORTS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /dev/full")

BY_THE_CLOCK = r"^_|_per_second$|^(?!tune_).*/dev_wer$"
FAULTS = [
    ("kill", "hmm.last", 2),
    ("kill", "realign.ckpt", 1),  # its alignments are written by then
    ("full", "phoneme.last", 2),
    ("kill", "passes.ckpt", 1),
    ("kill", "boundary.last", 2),
    ("kill", "segment.last", 2),
    ("kill", "mixture.last", 2),
    ("kill", "generator.last", 2),
    ("kill", "tune.ckpt", 1),
    ("kill", "knowledge.ckpt", 1),
]


@pytest.fixture
def forks():
    multiprocessing.set_forkserver_preload(SLOW_IMPORTS)
    return multiprocessing.get_context("forkserver")


def comparable(value):
    if isinstance(value, dict):
        return {key: comparable(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [comparable(own) for own in value]
    return value.numpy().tobytes() if isinstance(value, torch.Tensor) else repr(value)


def curves(folder):
    """Without what depends on the clock."""
    rows = [values(record.history.item) for record in records(folder) if record.history.item]
    return [
        {key: value for key, value in row.items() if not re.search(BY_THE_CLOCK, key)}
        for row in rows
        if any(key.endswith("/step") for key in row)
    ]


def test_a_run_that_fails_in_every_stage_ends_as_an_unbroken_one(forks, tmp_path):
    options = [*MICRO, *EVERY_STAGE, "wandb.mode=offline", "wandb.audio=0"]
    broken, unbroken, errors = tmp_path / "broken", tmp_path / "unbroken", tmp_path / "errors"
    assert command("train", *options, f"run_dir={unbroken}").code == 0
    options.append(f"run_dir={broken}")
    for fault, file, nth in FAULTS:
        arguments = (fault, file, nth, options, dict(os.environ), errors)
        (child := forks.Process(target=faults.train_until, args=arguments)).start()
        child.join()
        assert child.exitcode == (-signal.SIGKILL if fault == "kill" else 1), errors.read_text()
        if nth == 2:
            assert torch.load(broken / "stages" / file)["epoch"] == 0
        if fault == "full":
            last = errors.read_text().splitlines()[-1]
            assert last == f"error: {broken}/stages/{file}: No space left on device"
    done = command("train", *options)
    assert done.code == 0 and "tune: already done" in done.err

    one, other = (comparable(torch.load(own / "model.ckpt")) for own in (broken, unbroken))
    assert one == other and metrics(broken)["wer"] == metrics(unbroken)["wer"]
    assert not list(broken.rglob("*.partial"))
    run_id = json.loads((broken / "run.json").read_text())["id"]
    assert {path.name.rpartition("-")[2] for path in broken.glob("wandb/offline-*")} == {run_id}
    assert curves(broken) == curves(unbroken) != []


def test_sigterm_is_no_success_unless_a_scheduler_handles_it(forks, tmp_path):
    for handled, code in ((False, -signal.SIGTERM), (True, 0)):
        arguments = [*SPECK, f"run_dir={tmp_path}"], dict(os.environ), handled
        (child := forks.Process(target=faults.train_until_terminated, args=arguments)).start()
        child.join()
        assert (child.exitcode, (tmp_path / "metrics.json").exists()) == (code, handled)


def test_another_seed_gives_another_network(tmp_path):
    for seed in (0, 1):
        options = ["stages=[hmm,phoneme]", f"seed={seed}", "split=dev"]
        assert command("train", *MICRO, *options, f"run_dir={tmp_path}/{seed}").code == 0
    one, other = (torch.load(tmp_path / f"{seed}/model.ckpt")["models"] for seed in (0, 1))
    assert comparable(one) != comparable(other) and metrics(tmp_path / "1")["split"] == "dev"
    done = command("train", *MICRO, *options[:2], f"run_dir={tmp_path}/1")
    assert "hmm" not in done.err and metrics(tmp_path / "1")["split"] == "test"


def test_two_jobs_fill_one_cache_at_once(forks, tmp_path):
    files = [tmp_path / f"{number}.wav" for number in range(60)]
    for seed, file in enumerate(files):
        soundfile.write(file, np.random.default_rng(seed).uniform(-1, 1, 8000), 16000)
    arguments = (tmp_path / "cache", files, forks.Barrier(2))
    jobs = [forks.Process(target=faults.fill_cache, args=arguments) for _ in range(2)]
    for step in ("start", "join"):
        for job in jobs:
            getattr(job, step)()
    assert [job.exitcode for job in jobs] == [0, 0]
    assert sum(path.is_file() for path in (tmp_path / "cache").rglob("*")) == len(files)
