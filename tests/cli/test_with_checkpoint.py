"""With `ckpt=`, what the config sets wins, be it typed or in a YAML file. And fine-tuning."""

from pathlib import Path

import hydra
import pytest
import torch
import yaml
from helpers import command, metrics, succeed
from omegaconf import OmegaConf

from fuzzyasr import Recognizer
from fuzzyasr.config.composing import CONF
from fuzzyasr.data.io.trn import read_trn

QUIET = ["--config-dir", "mine", "logger=none"]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def manifest(name, utterances, rename=str):
    rows = (f"{u.id},{u.path},{' '.join(map(rename, u.words))},{u.speaker}\n" for u in utterances)
    write(name, "id,path,text,speaker\n" + "".join(rows))


def recorded(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


@pytest.fixture
def of_manifests(run, demo_corpus, workspace):
    """The run's checkpoint, as if it had been trained on three manifests."""
    for split, utterances in demo_corpus.splits.items():
        manifest(f"old/{split}.csv", utterances[:6])
    content = torch.load(run / "model.ckpt")
    files = {split: str(workspace / f"old/{split}.csv") for split in demo_corpus.splits}
    torch.save(content | {"data": {"name": "manifest", "root": None, **files}}, "old.ckpt")
    return "ckpt=old.ckpt"


@pytest.mark.parametrize(
    ("file", "text", "choice"),
    [
        ("data/other", "defaults: [manifest, _self_]\ntest: new.csv", ["data=other"]),
        ("data/other", "name: manifest\ntest: new.csv", ["data=other"]),
        ("site/lab", "# @package _global_\ndata:\n  test: new.csv", ["+site=lab"]),
        ("mine", "defaults: [eval, _self_]\ndata:\n  test: new.csv", ["--config-name", "mine"]),
    ],
)
def test_eval_scores_the_test_set_of_a_yaml_file(of_manifests, demo_corpus, file, text, choice):
    manifest("new.csv", new := demo_corpus.splits["test"][-3:])
    write(f"mine/{file}.yaml", text)
    succeed("eval", *QUIET, *choice, of_manifests, "run_dir=scored")
    assert set(read_trn(Path("scored/hyp.trn"))) == {f"{u.speaker}-{u.id}" for u in new}
    assert recorded("scored")["data"]["test"].endswith("new.csv")


def test_a_split_that_comes_from_the_checkpoint_is_named(of_manifests, demo_corpus):
    manifest("new.csv", demo_corpus.splits["train"][-3:])
    done = succeed("eval", *QUIET, of_manifests, "data=manifest", "data.train=new.csv", "run_dir=a")
    assert "as in the checkpoint: data.dev=" in done.err and "old/test.csv" in done.err


def test_an_operators_value_in_a_yaml_file_wins_over_the_fitted_one(run, workspace):
    succeed(
        "tune",
        *QUIET,
        f"ckpt={run}/model.ckpt",
        "g1=dombi",
        "g1.p=0.5",
        "trials=1",
        "split=dev",
        "run_dir=tuned",
    )
    write("mine/g1/sharp.yaml", "defaults: [dombi, _self_]\np: 0.25")
    for choice, p in (("dombi", 0.5), ("sharp", 0.25)):
        succeed(
            "eval",
            *QUIET,
            "ckpt=tuned/model.ckpt",
            f"g1={choice}",
            "split=dev",
            f"run_dir={choice}",
        )
        assert metrics(Path(choice))["systems"]["configured"]["g1"] == f"Dombi(p={p})"
    assert (
        recorded("dombi")["search"]["beam"] == 100 and recorded("dombi")["weights"]["lm_weight"] > 0
    )


def test_training_takes_an_experiments_values_and_records_the_rest(run, workspace):
    text = "stages: [tune]\nlm: {order: 3}\nsearch: {beam: 55}\nweights: {word_penalty: 7}"
    write("mine/experiment/more.yaml", f"# @package _global_\n{text}\ntune: {{trials: 1}}")
    succeed(
        "train", *QUIET, "experiment=more", f"ckpt={run}/model.ckpt", "split=dev", "run_dir=more"
    )
    before, after = (Recognizer.load(folder / "model.ckpt") for folder in (run, Path("more")))
    assert [len(list(r.language_model.orders())) for r in (before, after)] == [2, 3]
    assert after.pruning.beam == 55 and after.system.weights.word_penalty == pytest.approx(7)
    assert after.system.weights.lm_weight == pytest.approx(
        before.systems[after.chosen].weights.lm_weight
    )

    options = ["ckpt=more/model.ckpt", "stages=[passes]", "split=dev", "run_dir=last"]
    succeed("train", *QUIET, *options)
    config = recorded("last")
    assert config["search"]["beam"] == 55 and config["lm"] == {"kind": "checkpoint"}
    assert config["data"]["utterances_per_voice"] == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("experiment=fsdd stages=[tune]", "features.sample_rate is 8000, not 16000"),
        ("stages=[tune] features=my_cepstra", "features._target_ is mine.Cepstra, not unset"),
        ("stages=[tune] hmm.states=2", "hmm.states is 2, not 3"),
        ("stages=[tune] weights.segment_weight=3", "needs search=multi_stack"),
        ("stages=[tune] hmm.n=2", "hmm.n would change nothing"),
        ("stages=[tune] model.init=checkpoint", "model.init=checkpoint needs the phoneme stage"),
        ("stages=[phoneme] model.init=checkpoint model.channels=7", "has another shape"),
        ("stages=[phoneme] model.init=checkpoint encoder=conformer", "is fuzzyasr.models.TDNN"),
        ("stages=[phoneme] model.init=checkpoint model.whole_words=2", "units are kept"),
    ],
)
def test_a_value_that_cannot_win_is_refused(run, workspace, options, message):
    assert (
        message in command("train", *QUIET, f"ckpt={run}/model.ckpt", *options.split()).only_error()
    )


def test_a_new_network_is_announced_and_a_fine_tuned_one_starts_from_the_old(run, workspace):
    options = [f"ckpt={run}/model.ckpt", "stages=[phoneme]", "max_utterances=6", "model.epochs=1"]
    options += ["model.learning_rate=1e-6", "model.dropout=0.3", "split=dev", *QUIET]
    done = succeed("train", *options, "model.channels=48", "run_dir=new")
    assert (
        "starts a new network from random weights" in done.err
        and "model.init=checkpoint" in done.err
    )
    assert "random" not in succeed("train", *options, "model.init=checkpoint", "run_dir=tuned").err
    old, new, tuned = (
        Recognizer.load(Path(f, "model.ckpt")).system.model for f in (run, "new", "tuned")
    )
    assert (new.encoder.unpair.weight - old.encoder.unpair.weight).abs().max() > 0.1
    torch.testing.assert_close(
        dict(tuned.named_parameters()), dict(old.named_parameters()), atol=1e-4, rtol=0
    )
    assert tuned.encoder.dropout == 0.3 and recorded("tuned")["encoder"]["channels"] == 48


@pytest.mark.parametrize("new_phone", [False, True])
def test_fine_tuning_learns_other_words_and_keeps_what_it_knew_of_their_phones(
    of_manifests, demo_corpus, new_phone
):
    manifest("new.csv", demo_corpus.splits["train"], lambda word: f"{word}X")
    lines = (f"{w}X {' '.join(way)}\n" for w, ways in demo_corpus.lexicon.items() for way in ways)
    write("new.dic", "".join(lines).replace(" K ", " KK " if new_phone else " K "))
    options = [
        "stages=[phoneme,tune]",
        "model.init=checkpoint",
        "data=manifest",
        "data.train=new.csv",
        "data.lexicon=new.dic",
    ]
    options += [
        "model.epochs=1",
        "model.learning_rate=1e-3",
        "model.batch_frames=600",
        "tune.trials=3",
    ]
    done = succeed("train", *QUIET, of_manifests, *options, "run_dir=new")
    assert ("hmm: done" in done.err) == new_phone and "test is 2 speaker(s) held out" in done.err
    assert set(Recognizer.load("new/model.ckpt").lexicon) == {f"{w}X" for w in demo_corpus.lexicon}
    assert metrics(Path("new"))["wer"] < 50  # after one short epoch


def test_runs_on_a_checkpoint_that_differ_in_any_setting_get_folders_of_their_own(run, workspace):
    common = [*QUIET, f"ckpt={run}/model.ckpt", "max_utterances=4", "split=dev", "model.epochs=1"]
    choices = [
        "",
        "model.epochs=2",
        "model.init=checkpoint",
        "weights.lm_weight=4.0",
        "lm=bigram",
        "model.epochs=2",
    ]
    printed = [succeed("train", *common, "stages=[phoneme]", *choice.split()) for choice in choices]
    # The fourth names the value that a new network starts from anyway, and the last is a repeat.
    assert ["phoneme: done" in done.err for done in printed] == [
        True,
        True,
        True,
        False,
        True,
        False,
    ]
    (first,) = [line.split()[1] for line in printed[0].out.splitlines() if "metrics.json" in line]
    error = command(
        "train", *common, "stages=[phoneme]", "model.epochs=3", f"run_dir={Path(first).parent}"
    )
    assert "model.epochs was 1, is 3" in error.only_error()


def test_what_is_not_set_stays_as_the_checkpoint_has_it(run, workspace):
    before = Recognizer.load(run / "model.ckpt")
    content = torch.load(run / "model.ckpt")
    torch.save(content | {"search": content["search"] | {"beam": 50.0}}, "narrow.ckpt")

    def continued(name, *options):
        done = succeed(
            "train", *QUIET, "ckpt=narrow.ckpt", "split=dev", *options, f"run_dir={name}"
        )
        return Recognizer.load(f"{name}/model.ckpt", trust="mine.LengthBonus"), done.err

    after, log = continued("same", "stages=[passes]", "lm=bigram")
    assert after.system.dev_wer == before.system.dev_wer and "tuning" not in log
    assert recorded("same")["weights"]["lm_weight"] == before.system.weights.lm_weight
    after, _ = continued("search", "stages=[passes]", "search=my_bonus", "weights.lm_weight=2")
    assert after.pruning.beam == 50 and after.systems["lengthbonus"].weights.lm_weight == 2
    assert after.systems["product"].weights == before.systems["product"].weights
    after, _ = continued(
        "count", "ckpt=search/model.ckpt", "stages=[passes]", "search=my_bonus", "search.count=2"
    )
    assert after.system.search.count == 2


def test_fine_tuning_keeps_the_language_model_and_weights_when_only_the_test_set_is_new(
    of_manifests,
):
    options = ["stages=[phoneme]", "model.init=checkpoint", "model.epochs=1", "data=manifest"]
    succeed("train", *QUIET, of_manifests, *options, "data.test=old/dev.csv", "run_dir=new")
    before, after = (Recognizer.load(path) for path in ("old.ckpt", "new/model.ckpt"))
    assert after.language_model == before.language_model and after.lexicon == before.lexicon
    assert after.system.weights == before.systems["product"].weights


def test_a_released_program_that_passes_a_plain_dictionary_gets_its_overrides(
    of_manifests, monkeypatch
):
    from fuzzyasr.cli.restoring import restore

    seen = []

    @hydra.main(str(CONF), "eval", version_base="1.3")
    def program(config):
        values = OmegaConf.to_container(config, resolve=True)
        seen.extend([restore(values, list(values))[1], values["data"]["name"]])

    monkeypatch.setattr("sys.argv", ["program", of_manifests, "data.test=old/dev.csv"])
    program()
    assert seen[0].splits["test"] == seen[0].splits["dev"] and seen[1] == "manifest"


def test_a_grown_corpus_whose_held_out_speakers_change_gets_a_warning(demo_corpus, workspace):
    speech = demo_corpus.splits["train"][::6]
    manifest("all.csv", speech[:8])
    options = [
        "data=manifest",
        "data.train=all.csv",
        "stages=[hmm]",
        "hmm.passes=1",
        "hmm.components=1",
    ]
    succeed("train", *QUIET, *options, "search.max_active=20", "run_dir=run")
    assert "warning: the corpus" not in succeed("eval", *QUIET, "ckpt=run/model.ckpt").err
    manifest("all.csv", speech)
    assert "which may be training speech" in succeed("eval", *QUIET, "ckpt=run/model.ckpt").err


def test_a_stages_new_system_does_not_keep_the_dev_score_of_the_one_it_came_from(run, workspace):
    code = """
import copy, dataclasses, fuzzyasr.training
class Halve(fuzzyasr.training.Stage):
    take = staticmethod(copy.deepcopy)
    def run(self, recognizer, job):
        model = self.take(recognizer.system.model)
        model.shared.weight.data /= 2
        return recognizer.with_system("half", dataclasses.replace(recognizer.system, model=model))
class InPlace(Halve):
    take = staticmethod(lambda model: model)
"""
    write("halving.py", code)
    for name, kept in (("Halve", metrics(run)["systems"]["product"]["dev_wer"]), ("InPlace", None)):
        options = [f"ckpt={run}/model.ckpt", f"stages=[halving.{name}]", "split=dev"]
        done = succeed("train", *QUIET, *options, f"run_dir={name}")
        systems = metrics(Path(name))["systems"]
        assert (systems["half"]["dev_wer"], systems["product"]["dev_wer"]) == (None, kept)
        assert ("the baseline has changed too" in done.err) == (kept is None)
