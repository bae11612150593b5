"""A corpus of a user's own, from the check to a checkpoint that is used elsewhere."""

import json
import shutil
from itertools import product
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile
from helpers import command, metrics

from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.config.vocabulary import (
    given_lexicon,
)
from fuzzyasr.data.io.trn import read_trn

QUICK = ["stages=[hmm]", "hmm.passes=4", "hmm.components=1", "wandb.mode=disabled"]
PITCH = {"д": 400, "а": 1100, "н": 2500}


def say(path, text, seed):
    """Each letter is a tone."""
    tones = [np.sin(np.arange(1600) * np.pi * PITCH.get(c, 0) / 8000) for c in f" {text.lower()} "]
    noise = np.random.default_rng(seed).normal(0, 0.003, 1600 * len(tones))
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.5 * np.concatenate(tones) + noise, 16000)


def test_letters_are_learnt_and_the_checkpoint_works_from_elsewhere(tmp_path, monkeypatch):
    texts = {"train": ["Да на", "на да", "ан да", "на, ан да."] * 3, "test": ["ДА ан", "дан"]}
    for split, own in texts.items():
        for n, text in enumerate(own):
            say(tmp_path / f"a/{split}/{n}.wav", text, [n, len(own)])
        rows = "".join(f"{split}/{n}.wav;{text}\n" for n, text in enumerate(own))
        (tmp_path / f"a/{split}.csv").write_text(f"Path;Text\n{rows}", encoding="utf-8")
    monkeypatch.chdir(tmp_path / "a")
    done = command(
        "train",
        "data=manifest",
        "data.train=train.csv",
        "data.test=test.csv",
        *QUICK,
        "run_dir=../run",
    )
    assert "test: 1 of its 3 words are not in the vocabulary" in done.err
    assert (metrics(tmp_path / "run")["correct"], metrics(tmp_path / "run")["words"]) == (2, 3)
    # The OOV word is heard as two of its letters: 1 error in 7 letters, or in 8 characters.
    assert "CER 12.50%" in done.out and "phone errors 14.29%," in done.out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "words.txt").write_text("да\nан\nдан\n", encoding="utf-8")
    again = ["ckpt=run/model.ckpt", "lexicon=words.txt", "lm=loop", "run_dir=eval", QUICK[-1]]
    assert command("eval", *again).code == 0 and metrics(tmp_path / "eval")["wer"] == 0
    aligned = command("align", "run/model.ckpt", "a/test/1.wav", "Дан!", "--format", "json")
    phones = json.loads(aligned.out)["words"][0]["phones"]
    assert [phone["start"] for phone in phones] == pytest.approx([0.1, 0.2, 0.3], abs=0.03)
    assert "дом (о м)" in command("align", "run/model.ckpt", "a/test/1.wav", "дом").only_error()

    shutil.move(tmp_path / "a", tmp_path / "b")
    moved = command("train", "data=manifest", "data.root=b", *QUICK, "run_dir=run")
    assert moved.code == 0 and "hmm 1/" not in moved.err  # the same run, which is done

    say(tmp_path / "b/train/0.wav", texts["train"][0], 99)  # other noise, of the same length
    changed = command("train", "data=manifest", "data.root=b", *QUICK, "run_dir=run")
    assert "holds another configuration's run (audio was" in changed.err


def test_one_check_has_every_problem_and_warns_of_what_splits_share(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("abd"):
        say(tmp_path / f"{name}.wav", "да", seed)
    shutil.copy("a.wav", "copy.wav")
    soundfile.write("long.wav", np.zeros(301_000), 1000)
    files = {
        "train.csv": "path,text,speaker\na.wav,go,ann\ngone.wav,go\nb.wav,go far\n"
        "x.dic,go\nlong.wav,go\nd.wav",
        "dev.csv": "path,text,offset,duration\nb.wav,go,0.1,0.2\nd.wav,go,0,9",
        "test.csv": "path,text,speaker\ncopy.wav,go,ann",
        "x.dic": "GO G OW\nON\nUP",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    told = ["train", "data=manifest", "data.root=.", "data.lexicon=x.dic", *QUICK]
    done = command(*told)
    assert done.code == 1 and not (tmp_path / "runs").exists()
    for line in [
        "error: the corpus has 8 problems:",
        "train.csv, line 3: gone.wav: no such file",
        'train.csv, line 4: "far" is not in the lexicon',
        "train.csv, line 5: x.dic: cannot be read as audio",
        "train.csv, line 6: long.wav: longer than the limit of 300 s",
        "train.csv, line 7: no text",
        "dev.csv, line 3: d.wav: lasts 0.40 s",
        'x.dic, line 2: "ON" has no phones',
        'x.dic, line 3: "UP" has no phones',
        "warning: train and test share 1 speaker(s): ann",
        "warning: train and test share the audio of 1 utterance(s): copy",
        "warning: train and dev share the audio of 1 utterance(s): b_00000100",
    ]:
        assert line in done.err
    skipping = command(*told, "data.skip_faulty=true", "skip_unknown_words=true").err
    assert "has 2 problems" in skipping and skipping.count("warning: skipping") == 5


def test_two_texts_for_the_same_audio_are_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    say(tmp_path / "a.wav", "да на", 0)
    (tmp_path / "m.csv").write_text("id,path,text\nu,a.wav,DAY\nv,a.wav,DAY\nw,a.wav,BEE\n")
    ckpt = Path(__file__).parents[1] / "released/format1/phone_hmm.ckpt"
    done = command("eval", f"ckpt={ckpt}", "data=manifest", "data.test=m.csv", "logger=none")
    assert "1 utterance(s) have another's audio with other words; do they lack times? w" in done.err


def test_odd_words_and_speakers_stay_text_in_the_report_and_in_folder_names(tmp_path):
    rows = []
    for n, (who, word) in enumerate(product(['<u>/"', "=2"], ["<b>", "=1+1", 'a"b'] * 2)):
        say(tmp_path / f"{n}.wav", "дан"[n % 3], n)
        rows.append(json.dumps({"path": f"{n}.wav", "text": word, "speaker": who}) + "\n")
    for name, own in {"train": rows, "dev": rows[:1], "test": rows[::2]}.items():
        (tmp_path / f"{name}.jsonl").write_text("".join(own))
    words = ["stages=[words]", "words.per_speaker=true", *QUICK[1:], f"run_dir={tmp_path}/run"]
    assert command("train", "data=manifest", f"data.root={tmp_path}", *words).code == 0
    assert sorted(unquote(p.name) for p in tmp_path.glob("run/speakers/*")) == ['<u>/"', "=2"]
    assert "<td>&lt;u&gt;/&quot;</td>" in (tmp_path / "run/report.html").read_text("utf-8")
    assert set(read_trn(tmp_path / "run/hyp.trn").values()) == {("<b>",), ("=1+1",), ('a"b',)}


def test_a_config_key_settles_a_lexicons_ambiguous_column(tmp_path):
    (tmp_path / "x.dic").write_text("A 1 12\nB 1 30")
    config = {"lexicon": str(tmp_path / "x.dic"), "lexicon_probabilities": True}
    data = {"name": "manifest", "train": "gone.csv", "lexicon": config["lexicon"]}
    assert "lexicon_probabilities=true" in build_corpus(data, tmp_path).problems["lexicon"][0]
    expected = {"A": [("12",)], "B": [("30",)]}
    assert build_corpus(data, tmp_path, True).lexicon == given_lexicon(config) == expected
