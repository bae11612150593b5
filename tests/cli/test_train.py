import shutil

import pytest
from helpers import MICRO, TINY, command, metrics

from fuzzyasr import Recognizer
from fuzzyasr.config.composing import CONF

HMM_ONLY = [*MICRO, "stages=[hmm]"]


def test_a_run_learns_and_reports_both_systems(run):
    found, printed = metrics(run), (run / "printed.txt").read_text()
    assert found["split"] == "test" and found["wer"] < 35 and found["search_seconds"] > 0
    assert found["accuracy"] == pytest.approx(100 - found["wer"])
    systems = found["systems"]
    better = systems["generator"]["dev_wer"] < systems["product"]["dev_wer"]
    assert found["system"] == ("generator" if better else "product")
    assert f"WER {found['wer']:.2f}%" in printed and "synthetic" in printed
    assert str(run / "model.ckpt") in printed
    names = {"config.yaml", "hyp.trn", "ref.trn", "report.html"}
    assert names <= {path.name for path in run.iterdir()}
    page = (run / "report.html").read_text("utf-8")
    assert "<audio" in page and page.count("<summary>") == 1
    slopes = Recognizer.load(run / "model.ckpt").systems["generator"].g1.slopes
    assert len(slopes) == 4 and (slopes - 1).abs().max() > 0.01


def test_another_configurations_folder_is_refused_untouched(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    before = {path: path.read_bytes() for path in folder.glob("[!.]*")}
    message = command("train", *TINY, "hmm.n=2.5", f"run_dir={folder}").only_error()
    assert "hmm.n was 1.0, is 2.5" in message
    message = command("train", *TINY, "g2=generator", f"run_dir={folder}").only_error()
    assert "another configuration" in message
    message = command("train", *TINY, "model.whole_words=3", f"run_dir={folder}").only_error()
    assert "model.whole_words was unset, is 3" in message
    assert "another configuration" in (
        command("eval", f"ckpt={folder}/model.ckpt", f"run_dir={folder}").only_error()
    )
    assert before == {path: path.read_bytes() for path in folder.glob("[!.]*")}


def test_joint_training_gives_the_product_the_same_epochs(run, tmp_path):
    options = [f"ckpt={run}/model.ckpt", "stages=[generator]", "generator.joint=true"]
    options += ["generator.max_batches=3", "generator.max_frames=24", "wandb.mode=disabled"]
    done = command("train", *options, f"run_dir={tmp_path}")
    assert done.code == 0, done.err
    systems = Recognizer.load(tmp_path / "model.ckpt").systems
    before = Recognizer.load(run / "model.ckpt").system.model.correction.weight
    product, generator = (
        systems[name].model.correction.weight for name in ("product", "generator")
    )
    for one, other in [(before, product), (before, generator), (product, generator)]:
        assert 0 < (one - other).abs().max() < 0.01


def test_a_multirun_has_a_folder_for_each_job_and_operators_from_config(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = command("train", "-m", *HMM_ONLY, "g2=dombi", "g2.p=0.1,0.3", "run_dir=sweep")
    assert done.code == 0, done.err
    for job, p in enumerate([0.1, 0.3]):
        assert Recognizer.load(f"sweep/{job}/model.ckpt").system.g2.p == p


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hmm.pases=3", 'no option "hmm.pases"; did you mean "hmm.passes"?'),
        ("experimnt=an4", 'did you mean "experiment"?'),
        ("+hmm.colour=red", 'no option "hmm.colour"'),
        ("data=an5", 'data has no choice "an5"; it has an4, an4_eset, demo, folder, fsdd'),
        ("hmm.n=high", "hmm.n must be a number"),
        ("hmm.n=0", "hmm.n must be above 0"),
        ("hmm.n=1,2", "--multirun"),
        ("model.epochs=1.5", "must be a whole number"),
        ("stages=[phoneme]", "stages must start with hmm"),
        ("g1=dombi g1.p=-1", "p must be in"),
        ("g1=generator stages=[hmm]", "list generator in stages"),
        ("g2=mayor_torrens +g2.learn=true", "no parameter that a gradient can reach"),
        ("g1=dombi g1.ranges.p=[-1,2]", "p must be in (0, inf]"),
        ("g1._target_=no.such.Thing", "cannot import no.such.Thing"),
        ("backend=cuda", "backend must be one of auto, torch, numba, triton"),
        ("wandb.mode=on", "wandb.mode must be one of"),
        ("lm=arpa", "give lm.path="),
        ("lm=arpa lm.path=none.arpa", "none.arpa: no such file"),
        (f"data=an4 data.root={CONF}", "not a copy of AN4"),
        ("hmm=fcm hmm.m=1", "m must be in (1, inf)"),
        ("hmm.topology=ergodic", "needs stages=[words]"),
        ("stages=[words]", "needs one word an utterance"),
        ("words.folds=5", "need stages=[words]"),
        ("stages=[words] search.beam=9", "does not use search.beam"),
        ("g1=dombi g1.p=8 g1.learn=true", "outside ranges.p"),
        ("g1=dombi ~g1.ranges +g1.ranges=[1,2]", "give each range by name"),
        ("wandb.project=me/asr", "goes in wandb.entity"),
        ("oops", 'cannot read "oops"'),
    ],
)
def test_mistakes_get_one_line(run, tmp_path, arguments, message):
    small = [] if "data=" in arguments else TINY[:2]
    done = command("train", *small, *arguments.split(), f"run_dir={tmp_path}/run")
    assert message in done.only_error()
    assert not (tmp_path / "run").exists()


def test_real_speech(fsdd_root, tmp_path):
    settings = "experiment=fsdd stages=[hmm,tune] tune.trials=5 hmm.n=1.5 wandb.mode=disabled"
    done = command("train", *settings.split(), f"data.root={fsdd_root}", f"run_dir={tmp_path}")
    assert done.code == 0, done.err
    assert metrics(tmp_path)["words"] == 1600 and metrics(tmp_path)["wer"] < 10


@pytest.mark.parametrize(
    "choice",
    [
        "hmm=nc_fe hmm.emissions=semicontinuous hmm.codebook=24 max_utterances=40 tune.trials=3",
        "hmm=fcm hmm.emissions=discrete hmm.fuzzy_codebook=true max_utterances=40 tune.trials=3",
        "hmm=viterbi hmm.emissions=full hmm.components=1 hmm.differences=1 hmm.topology=skip",
    ],
)
def test_phone_models_of_every_kind_learn(run, tmp_path, choice):
    options = [*TINY, "stages=[hmm,tune]", "hmm.passes=5", "search.max_active=100"]
    done = command("train", *options, *choice.split(), f"run_dir={tmp_path}")
    assert done.code == 0, done.err
    assert metrics(tmp_path)["wer"] < 70  # chance is above 95
