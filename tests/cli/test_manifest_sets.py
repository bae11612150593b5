"""Manifests as the test sets of `eval`, and as the dev or test set of a checkpoint's corpus."""

from pathlib import Path

import pytest
import torch
from helpers import command, metrics, succeed

from fuzzyasr import Recognizer
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.io.trn import read_trn


def manifest(name, utterances):
    rows = (f"{u.id},{u.path},{' '.join(u.words)},{u.speaker}\n" for u in utterances)
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("id,path,text,speaker\n" + "".join(rows))
    return {f"{u.speaker}-{u.id}" for u in utterances}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_manifest_gets_a_folder_and_a_row_without_the_checkpoints_corpus(run, demo_corpus):
    torch.save(torch.load(run / "model.ckpt") | {"data": {"name": "kaldi"}}, "shared.ckpt")
    test, whole = demo_corpus.splits["test"], read_trn(run / "hyp.trn")
    speakers = sorted({u.speaker for u in test})[:2]
    ids = {
        name: manifest(f"{name}/test.csv", [u for u in test if u.speaker == speaker])
        for name, speaker in zip("ab", speakers, strict=True)
    }
    options = ["ckpt=shared.ckpt", "split=[a/test.csv,b/test.csv]", "logger=csv", "run_dir=out"]
    printed = succeed("eval", *options).out
    for name in "ab":
        folder = Path(f"out/manifest-{name}_test")
        assert read_trn(folder / "hyp.trn") == {key: whole[key] for key in ids[name]}
        assert metrics(folder) == metrics(Path("out"))["sets"][folder.name]
        assert {"config.yaml", "ref.trn", "report.html"} <= {p.name for p in folder.iterdir()}
        row = f"| {folder.name} | {metrics(folder)['wer']:.2f} ("
        assert row in printed and row in Path("out/table.md").read_text()
        assert f"{folder.name}/{metrics(folder)['system']}/wer" in (
            Path("out/csv/version_0/metrics.csv").read_text()
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("split=[a.csv,b.csv]", "b.csv: no such file"),
        ("split=[a.csv,./a.csv]", "split lists ./a.csv twice"),
        ("split=[a.csv,bad.csv]", "bad.csv, line 2"),
        ("split=notes.txt", "split=notes.txt: a file must be a .csv"),
        ("data.test=notes.txt", "name its format too"),
    ],
)
def test_a_faulty_set_gets_one_line_before_any_is_scored(run, demo_corpus, options, message):
    manifest("a.csv", demo_corpus.splits["test"][:1])
    Path("bad.csv").write_text("path,text\nnone.wav,one\n"), Path("notes.txt").touch()
    assert message in command("eval", f"ckpt={run}/model.ckpt", options, "run_dir=out").only_error()
    assert not Path("out").exists()


@pytest.mark.parametrize("job", ["tune trials=1", "train stages=[tune] tune.trials=1"])
def test_a_manifest_replaces_only_the_dev_set_of_a_built_in_corpus(run, demo_corpus, job):
    ids = manifest("x.csv", demo_corpus.splits["train"][:3])
    options = [f"ckpt={run}/model.ckpt", "data.dev=x.csv", "logger=none", "run_dir=tuned"]
    assert "as in the checkpoint: the other splits of demo" in succeed(*job.split(), *options).err
    assert Path("tuned/ref.trn").read_text() == (run / "ref.trn").read_text()
    tuned = Recognizer.load("tuned/model.ckpt")
    assert tuned.dev_set["utterances"] == 3

    succeed("eval", "ckpt=tuned/model.ckpt", "split=dev", "logger=none", "run_dir=dev")
    assert set(read_trn(Path("dev/hyp.trn"))) == ids
    assert metrics(Path("dev"))["wer"] == tuned.system.dev_wer


def test_a_manifest_stands_among_the_folders_of_another_layout(demo_corpus, tmp_path):
    train, dev = demo_corpus.splits["train"][:2], demo_corpus.splits["dev"][:3]
    manifest("x.csv", dev), Path("kaldi").mkdir()
    Path("kaldi/wav.scp").write_text("".join(f"{u.id} {u.path}\n" for u in train))
    Path("kaldi/text").write_text("".join(f"{u.id} {' '.join(u.words)}\n" for u in train))
    data = {"name": "kaldi", "train": "kaldi", "dev": "x.csv", "test": ["kaldi", "x.csv"]}
    corpus = build_corpus(data, tmp_path)
    found = {name: [u.path for u in corpus.split(name)] for name in corpus.splits}
    expected = {"train": train, "dev": dev, "test": train + dev}
    assert found == {name: [u.path for u in split] for name, split in expected.items()}
