import csv
import re
from pathlib import Path

import pytest
from helpers import TINY, command, metrics

from fuzzyasr import Recognizer
from fuzzyasr.config.composing import CONF


def succeed(name, *arguments, draw=False):
    done = command(name, *arguments, "wandb.mode=disabled", draw=draw)
    assert done.code == 0, done.err
    return done


def trials(folder):
    with (folder / "trials.csv").open() as file:
        return list(csv.DictReader(file))


def test_both_systems_get_one_budget_and_the_checkpoint_keeps_the_best(run, tmp_path):
    options = [f"ckpt={run}/model.ckpt", "g1=generalized_dombi", "g2=aczel_alsina", "trials=12"]
    done = succeed("tune", *options, f"run_dir={tmp_path}", draw=True)
    found = metrics(tmp_path)
    assert "configured against product" in done.out and found["split"] == "test"
    for name, system in found["systems"].items():
        own = [float(row["dev_wer"]) for row in trials(tmp_path) if row["system"] == name]
        assert len(own) == 12 and system["dev_wer"] == min(own)
    assert len({row["g1.gamma"] for row in trials(tmp_path)}) > 10
    assert (tmp_path / "tuning.png").read_bytes().startswith(b"\x89PNG")

    options = [f"ckpt={tmp_path}/model.ckpt", "g1=generalized_dombi", "split=dev"]
    succeed("eval", *options, f"run_dir={tmp_path}/dev")
    assert metrics(tmp_path / "dev")["wer"] == found["systems"]["configured"]["dev_wer"]
    succeed("eval", *options, "g1.alpha=1.25", f"run_dir={tmp_path}/changed")
    tuned, changed = (
        each["systems"]["configured"] for each in (found, metrics(tmp_path / "changed"))
    )
    assert changed["g1"] == re.sub("alpha=.*,", "alpha=1.25,", tuned["g1"])
    assert changed["g2"] == tuned["g2"]
    printed = command("compare", tmp_path / "hyp.product.trn", tmp_path).out
    assert f"{found['systems']['configured']['against_product']['difference']:+.2f} (" in printed


def test_slopes_by_derivative_free_search(run, tmp_path):
    options = [f"ckpt={run}/model.ckpt", "g2=generator", "g2.slopes=8", "trials=4", "split=dev"]
    succeed("tune", *options, f"run_dir={tmp_path}")
    slopes = Recognizer.load(tmp_path / "model.ckpt").systems["generator"].g2.slopes.tolist()
    assert metrics(tmp_path)["system"] == "generator"
    tried = [[float(row[f"g2.slope{n}"]) for n in range(8)] for row in trials(tmp_path)[4:]]
    assert tried[0] == pytest.approx([1] * 8) and pytest.approx(slopes) in tried


def test_the_search_starts_from_the_checkpoints_generator(run, tmp_path):
    options = [f"ckpt={run}/model.ckpt", "g1=generator", "g1.slopes=4", "trials=1", "split=dev"]
    succeed("tune", *options, f"run_dir={tmp_path}")
    before, after = (
        Recognizer.load(f / "model.ckpt").systems["generator"].g1 for f in (run, tmp_path)
    )
    assert after.slopes.tolist() == pytest.approx(before.slopes.tolist())


@pytest.mark.parametrize("name", sorted({p.stem for p in CONF.glob("g1/*")} - {"generator"}))
def test_every_operators_file_works_as_g1_and_g2(run, tmp_path, monkeypatch, name):
    monkeypatch.setattr("fuzzyasr.evaluation.assessment._WORST", 0)
    options = [f"ckpt={run}/model.ckpt", f"g1={name}", f"g2={name}", "split=dev"]
    succeed("eval", *options, f"run_dir={tmp_path}")
    (system,) = metrics(tmp_path)["systems"].values()
    kind = re.search(r"_target_: .*\.(\w+)", (CONF / f"g1/{name}.yaml").read_text())[1]
    assert system["g1"] == system["g2"] and system["g1"].startswith(kind)


@pytest.mark.parametrize(
    "choice", ["g1=hamacher g1.learn=true", "g1=generator g2=generator generator.criterion=mwer"]
)
def test_operators_learn_end_to_end(run, tmp_path, choice):
    options = [*TINY[:-1], "stages=[hmm,generator]", "hmm.passes=4", "max_utterances=30"]
    options += [*choice.split(), f"run_dir={tmp_path}"]
    succeed("train", *options)
    systems = Recognizer.load(tmp_path / "model.ckpt").systems
    if "hamacher" in choice:
        assert 0.01 < abs(systems["configured"].g1.p - 1) < 0.5
    else:
        for operator in (systems["generator"].g1, systems["generator"].g2):
            assert (operator.slopes - 1).abs().max() > 0.01


def test_the_examples_operator(run, workspace):
    options = ["--config-dir", "mine", f"ckpt={run}/model.ckpt", "g1=my_quadratic", "trials=5"]
    options += ["data=demo", "data.utterances_per_voice=1", "data.snr_db=25"]
    succeed("tune", *options, "run_dir=tuned")
    assert len({row["g1.a"] for row in trials(Path("tuned"))[5:]}) == 5

    # With no `trust`: the checkpoint needs no code.
    for backend in ("numba", "torch"):
        succeed("eval", "ckpt=tuned/model.ckpt", f"backend={backend}", f"run_dir={backend}")
        assert Path(backend, "hyp.trn").read_text() == Path("tuned/hyp.trn").read_text()
        assert metrics(Path(backend))["systems"]["configured"]["g1"].startswith("Quadratic(a=")
