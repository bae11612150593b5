"""Each example, from outside the package: trained, saved, loaded and scored."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml
from helpers import MICRO, SPECK, command, curve, metrics, succeed

from fuzzyasr import InputError, Recognizer

ROOT = Path(__file__).parents[2]
SPEECH = ROOT / "tests/released/speech.flac"
MINE = ["--config-dir", "mine"]
LEARNS = ["data.utterances_per_voice=6", "hmm.passes=8", "model.channels=48", "model.epochs=4"]
LEARNS += ["model.batch_frames=300"]


def forget_mine():
    for name in [name for name in sys.modules if name.split(".")[0] == "mine"]:
        del sys.modules[name]


def scored_again(run, *options):
    """With the user's code imported afresh, the checkpoint must hear what training heard."""
    forget_mine()
    succeed("eval", f"ckpt={run}/model.ckpt", "run_dir=again", "logger=none", *options)
    assert Path("again/hyp.trn").read_text() == Path(run, "hyp.trn").read_text()
    assert metrics(Path(run))["wer"] < 80


def test_an_encoder_learns_real_speech_and_is_fine_tuned_on_other_words(
    workspace, an4_root, fsdd_root
):
    options = ["experiment=an4_quick", "encoder=my_bilstm", f"data.root={an4_root}"]
    options += [
        "max_utterances=150",
        "encoder.hidden=48",
        "model.epochs=5",
        "model.batch_frames=500",
    ]
    options += ["hmm.passes=8", "hmm.components=2", "stages=[hmm,phoneme,tune]", "tune.trials=3"]
    done = succeed("train", *MINE, *options, "logger=none", "run_dir=runs/mine")
    assert metrics(Path("runs/mine"))["wer"] < 60 and "padding" not in done.err

    audio = an4_root / "wav/an4test_clstk/fcaw/cen8-fcaw-b.wav"
    line = [sys.executable, "-m", "fuzzyasr", "transcribe", "runs/mine/model.ckpt", audio]
    heard = subprocess.check_output([*line, "--trust", "mine.BiLSTM"], text=True)
    assert "SEVEN" in heard

    digits = "zero uno due three four five six seven eight nine".split()  # noqa: SIM905
    files = sorted(fsdd_root.glob("recordings/*_[0-3].wav"))
    Path("new.csv").write_text(
        "path,text\n" + "".join(f"{f},{digits[int(f.name[0])]}\n" for f in files)
    )
    options = ["ckpt=runs/mine/model.ckpt", "stages=[phoneme,tune]", "model.init=checkpoint"]
    options += ["data=manifest", "data.train=new.csv", "tune.trials=4", "model.epochs=6"]
    options += ["model.batch_frames=300", "logger=none", "run_dir=runs/new"]
    assert (
        "add --trust mine.BiLSTM, or trust=[mine.BiLSTM]" in command("train", *options).only_error()
    )
    done = succeed("train", *options, "trust=[mine.BiLSTM]")
    assert "(due, uno), so letters become the units" in done.err
    tuned = Recognizer.load("runs/new/model.ckpt", trust=["mine.BiLSTM"])
    assert sorted(tuned.lexicon) == sorted(digits) and tuned.system.model.encoder.output_size == 96
    assert metrics(Path("runs/new"))["wer"] < 70  # chance is 90


def test_a_front_end_a_reader_a_loss_and_a_membership_rule(workspace, fsdd_root):
    options = ["features=my_cepstra", "data=my_digits", f"data.root={fsdd_root}", "loss=my_focal"]
    options += ["hmm=my_rule", "hmm.passes=6", "hmm.components=1", "max_utterances=120"]
    options += [
        "model.channels=32",
        "model.epochs=4",
        "model.batch_frames=300",
        "stages=[hmm,phoneme]",
    ]
    done = succeed("train", *MINE, *options, "logger=csv", "run_dir=run")
    assert "dev is 1 speaker(s) held out" in done.err and metrics(Path("run"))["wer"] < 85
    recognizer = Recognizer.load("run/model.ckpt", trust="mine.Cepstra")
    assert recognizer.front_end(torch.randn(16000), 16000).shape == (100, 20)
    assert yaml.safe_load(Path("run/config.yaml").read_text())["augment"]["warp_bands"] == 0

    error = command("eval", "ckpt=run/model.ckpt", "trust=[mine.Cepstra]").only_error()
    assert 'refused: it names "mine.read_digits"' in error
    succeed(
        "eval",
        "ckpt=run/model.ckpt",
        "--trust",
        "mine.Cepstra,mine.read_digits",
        "logger=none",
        "run_dir=all",
    )
    ours, every = (Path(folder, "hyp.trn").read_text().splitlines() for folder in ("run", "all"))
    assert len(ours) == 120 and len(set(ours) & set(every)) > 100  # speaker means aside, the same


def test_a_rule_and_a_loss_change_what_is_learnt(workspace):
    for name, options in {
        "ours": [],
        "rule": ["hmm=my_rule", "hmm.rule.nu=3"],
        "loss": ["loss=my_focal"],
    }.items():
        succeed("train", *MINE, *SPECK, *options, "logger=csv", f"run_dir={name}")
    likelihoods, losses = (
        {name: curve(Path(name), *key) for name in ("ours", "rule", "loss")}
        for key in (("hmm", "log_likelihood"), ("phoneme", "train_loss"))
    )
    assert (
        likelihoods["ours"] == likelihoods["loss"]
        and likelihoods["rule"][-1] < likelihoods["ours"][-1]
    )
    assert losses["loss"][0] < losses["ours"][0]  # each frame's weight is below 1


def test_a_stage_a_search_and_lightnings_parts(workspace):
    options = ["experiment=my_polish", "search=my_bonus", "search.count=3", "+search.beam=70"]
    options += [
        "optimizer=my_radam",
        "scheduler=my_linear",
        "callbacks=[my_gradient_norm,lr_monitor]",
    ]
    small = [option for option in MICRO if not option.startswith("search")]
    succeed("train", *MINE, *small, *options, *LEARNS, "logger=csv", "run_dir=run")
    systems, rates = metrics(Path("run"))["systems"], curve(Path("run"), "phoneme", "lr-RAdam")
    assert list(systems) == ["lengthbonus", "product", "polished"]
    assert all("against_product" in systems[name] for name in ("lengthbonus", "polished"))
    assert rates == pytest.approx(
        [4e-3 * (1 - 0.9 * epoch / 4) for epoch in (1, 2, 3, 4)], abs=3e-4
    )
    assert min(curve(Path("run"), "phoneme", "gradient_norm")) > 0
    assert len(curve(Path("run"), "polish", "train_loss")) == 2

    recognizer = Recognizer.load("run/model.ckpt", trust="mine.LengthBonus")
    before, after = (
        recognizer.systems[name].model.shared.weight for name in ("product", "polished")
    )
    assert 0 < (before - after).abs().max() < 0.01 and recognizer.pruning.beam == 70
    costs = [alternative.cost for alternative in recognizer.n_best(SPEECH, 3)]
    assert len(costs) > 1 and costs == sorted(costs)
    scored_again("run", "trust=[mine.LengthBonus]")
    options = ["ckpt=run/model.ckpt", "trust=[mine.LengthBonus]", "logger=none"]
    succeed("eval", *options, "+search.bonus=1000", "run_dir=longer")
    assert Path("longer/hyp.trn").stat().st_size > Path("run/hyp.trn").stat().st_size
    succeed("tune", *options, "g1=dombi", "trials=3", "run_dir=tuned")
    assert len({row.split(",")[5] for row in Path("tuned/trials.csv").read_text().splitlines()}) > 2


def test_an_operator_a_rule_and_a_source(workspace, caplog):
    options = ["g1=my_quadratic", "knowledge=my_phonetics", "stages=[hmm,tune,knowledge]"]
    options += [
        "knowledge.rules=[duration]",
        "knowledge.plosives=null",
        "knowledge.broad_classes=null",
    ]
    succeed("train", *MINE, *MICRO, *LEARNS, *options, "knowledge.cohort=4", "run_dir=run")
    assert metrics(Path("run"))["systems"]["configured"]["g1"].startswith("Quadratic(a=0.1")
    scored_again("run", "trust=[mine.Quiet,mine.nasal_dip]")

    knowledge = Recognizer.load("run/model.ckpt", trust=["mine.Quiet", "mine.nasal_dip"]).knowledge
    assert knowledge.sources["quiet"].mass == 0.7 and knowledge.sources["quiet"].limit != -6
    assert list(knowledge.top_down.rules) == ["duration", "nasal_dip"]
    forget_mine()
    untrusted = Recognizer.load("run/model.ckpt")
    untrusted.transcribe(SPEECH, reject=True)
    assert "add --trust mine.Quiet" in caplog.text and "mine" not in sys.modules
    untrusted.save("copy.ckpt")  # nothing is lost on the way
    assert Recognizer.load("copy.ckpt", trust="mine.Quiet").knowledge.sources["quiet"].mass == 0.7


def test_an_edited_class_is_pointed_out_when_its_run_is_repeated(workspace):
    options = [*MINE, *SPECK, "encoder=my_bilstm", "encoder.hidden=8", "run_dir=run"]
    assert "edited" not in succeed("train", *options).err + succeed("train", *options).err
    code = Path("mine/bilstm.py")
    code.write_text(code.read_text().replace("hidden: int = 128", "hidden: int = 1280"))
    forget_mine()
    assert "mine.BiLSTM has been edited since this run began" in succeed("train", *options).err
    code.write_text(code.read_text().replace("nn.LayerNorm(hidden)", "nn.ReLU()"))
    forget_mine()
    with pytest.raises(InputError, match=r"model\.ckpt: the saved tensors do not fit mine\.BiLSTM"):
        Recognizer.load("run/model.ckpt", trust="mine.BiLSTM")


def test_the_manual_shows_the_examples_as_they_are():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    shown = re.findall(r"```\w+\n# (mine/\S+)\n(.*?)```", text, re.DOTALL)
    assert len(shown) > 10
    for name, code in shown:
        assert code in (ROOT / "examples" / name).read_text("utf-8"), name
