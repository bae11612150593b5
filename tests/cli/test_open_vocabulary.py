"""`lm.text=`, `lexicon=cmudict` and `g2p=`, through the commands."""

from pathlib import Path

import pytest
from helpers import SPECK, command, metrics, succeed

from fuzzyasr import Recognizer
from fuzzyasr.data import read_lexicon
from fuzzyasr.lexicon import g2p

SPEECH = Path(__file__).parents[1] / "released/speech.flac"
HMMS = [*SPECK[2:], "stages=[hmm]", "data=manifest", "data.root=."]


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = {
        "train": "Five, six zeero one.",
        "dev": "five six seven one",
        "test": "five nine dozen one",
    }
    for split, text in said.items():
        Path(f"{split}.csv").write_text(f'path,text\n{SPEECH},"{text}"\n')
    Path("text.txt").write_text("five six seven\none nine Fnive\nsix zeero one five\nмир one\n" * 3)


def test_cmudict_and_a_text_give_every_word_a_pronunciation(monkeypatch):
    """The guesses are learnt from every eighth entry."""
    entries = g2p._entries
    monkeypatch.setattr(g2p, "_entries", lambda *arguments: entries(*arguments)[::8])
    done = succeed("train", *HMMS, "lexicon=cmudict", "lm.text=text.txt", "run_dir=run")
    recognizer, guessed = Recognizer.load("run/model.ckpt"), read_lexicon("run/guessed.dic")
    words = {word.lower() for word in recognizer.lexicon}
    assert words == {"five", "six", "seven", "one", "nine", "zeero", "fnive"} and "мир" in done.err
    assert guessed == {"zeero": [("Z", "IY", "R", "OW")], "Fnive": [("F", "N", "AY", "V")]}
    assert recognizer.language_model.order == 3 and metrics(Path("run"))["oov_rate"] == 25
    assert "OOV rate 25.00%" in Path("run/report.html").read_text("utf-8")
    assert (
        "estimating"
        not in succeed("train", *HMMS, "lexicon=cmudict", "lm.text=text.txt", "run_dir=run").err
    )


def test_letters_spell_a_texts_words_and_a_checkpoint_takes_another_text():
    succeed("train", *HMMS, "lm=loop", "run_dir=run")
    assert metrics(Path("run"))["perplexity"] == pytest.approx(5)  # four words and the end
    options = ["ckpt=run/model.ckpt", "lm=text", "lm.text=text.txt", "logger=none"]
    succeed("eval", *options, "run_dir=wider")
    assert [metrics(Path(run))["oov_rate"] for run in ("run", "wider")] == [50, 25]
    Path("text.txt").write_text("one five")
    assert "text_file was" in command("eval", *options, "run_dir=wider").err


def test_without_guessing_a_text_keeps_to_the_lexicon():
    Path("x.dic").write_text(
        "five F AY V\nsix S IH K S\nzeero Z IH R OW\none W AH N\nnine N AY N\n"
    )
    succeed("train", *HMMS, "lexicon=x.dic", "lm.text=text.txt", "g2p=false", "run_dir=run")
    assert Recognizer.load("run/model.ckpt").lexicon == read_lexicon("x.dic")
    done = command("train", *HMMS, "lexicon=x.dic", "lm.text=text.txt", "run_dir=guessing")
    error = done.err.splitlines()[-1]
    assert "has 5 words, too few to learn pronunciations" in error and not Path("guessing").exists()


def test_a_text_in_another_language_gets_a_warning_before_training():
    Path("text.txt").write_text("eins zwei drei\nvier five sechs\n")
    err = succeed("train", *HMMS, "lm.text=text.txt", "run_dir=run").err
    warning = "text.txt has only 25% of the running words of the transcripts"
    assert err.index(warning) < err.index("the vocabulary has")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("lm.text=none.txt", "none.txt: no such file"),
        ("lm.text=empty.txt", "empty.txt: the text has no words"),
        ("lm.text=koi8.txt", "koi8.txt, line 2: neither UTF-8 nor Windows-1252"),
        ("lm.text=./librispeech", "librispeech: no such file"),
        ("lm.text=text.txt lm.text_words=9", "lm.text_words needs lm.text=librispeech"),
        ("lm.max_words=9", "lm.max_words needs lm.text=FILE"),
        ("lm.text=text.txt lm.mix_weight=2", "lm.mix_weight must be 0 to 1"),
    ],
)
def test_a_faulty_text_or_setting_is_refused_before_training(options, message):
    Path("empty.txt").touch()
    Path("koi8.txt").write_bytes("five\nпривет миру\n".encode("koi8-r"))
    done = command("train", *HMMS, *options.split(), "run_dir=run")
    assert done.code == 1 and message in done.err.splitlines()[-1] and not Path("run").exists()
