"""Unknown words through the commands, with the demo's speech as a corpus of letters."""

import csv
import math
from dataclasses import replace

import pytest
import torch
from helpers import CTC_LABELS, command, metrics, succeed, tiny_ctc_model

from fuzzyasr import InputError, Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.data.io.trn import read_trn
from fuzzyasr.graph.letters import OpenVocabulary
from fuzzyasr.lm.estimation import witten_bell

pytestmark = pytest.mark.xdist_group("run")
HMMS = ["stages=[hmm]", "hmm.passes=6", "hmm.components=2", "split=dev"]
UNSEEN = {"DAY", "TEA"}  # whose letters the other words have


@pytest.fixture(scope="module")
def options(demo_corpus, tmp_path_factory):
    folder, speech = tmp_path_factory.mktemp("letters"), demo_corpus.splits
    seen = [utterance for utterance in speech["train"] if UNSEEN.isdisjoint(utterance.words)]
    others = [utterance for utterance in speech["train"] if utterance not in seen]
    for name, utterances in {"train": seen, "dev": others[:8], "test": seen[:2]}.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            rows = [(utterance.path, " ".join(utterance.words)) for utterance in utterances]
            csv.writer(file).writerows([("path", "text"), *rows])
    splits = [f"data.{name}={folder}/{name}.csv" for name in ("train", "dev", "test")]
    return ["data=manifest", *splits, "wandb.mode=disabled"]


@pytest.fixture(scope="module")
def letters(options, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spelt")
    done = succeed("train", *options, *HMMS, f"run_dir={folder}")
    assert "will have to be spelt" in done.err
    return folder


def heard(folder):
    return {word for words in read_trn(folder / "hyp.trn").values() for word in words}


def test_a_new_run_with_letters_spells_and_eval_can_stop_that(letters, tmp_path):
    recognizer, scores = Recognizer.load(letters / "model.ckpt"), metrics(letters)
    assert heard(letters) - recognizer.lexicon.keys() and UNSEEN.isdisjoint(recognizer.lexicon)
    unknown = scores["oov_rate"] / 100 * scores["words"]
    odds = (scores["words"] - unknown + 1) / (unknown + 1)
    assert recognizer.spelling.penalty == pytest.approx(math.log(odds), abs=0.01)
    assert f"{scores['cer']:.2f}" in (letters / "report.html").read_text("utf-8")
    assert "spelt, by a 5-gram of letters" in succeed("info", letters / "model.ckpt").out
    closed = [f"ckpt={letters}/model.ckpt", "spelling.use=false", "split=dev", "logger=none"]
    assert "count as errors" in succeed("eval", *closed, f"run_dir={tmp_path}").err
    assert heard(tmp_path) <= recognizer.lexicon.keys()


def test_later_stages_keep_the_checkpoints_choice_and_a_change_ends_its_tuning(letters, tmp_path):
    tuning = ["stages=[tune]", "tune.lattices=true", "split=dev", "wandb.mode=disabled"]
    succeed(
        "train", f"ckpt={letters}/model.ckpt", *tuning, "spelling.order=2", f"run_dir={tmp_path}"
    )
    before, tuned = (Recognizer.load(folder / "model.ckpt") for folder in (letters, tmp_path))
    assert tuned.spelling == replace(before.spelling, order=2) and tuned.system.dev_wer is not None
    assert tuned.with_spelling(order=2).system.dev_wer == tuned.system.dev_wer
    assert tuned.with_spelling(penalty=9).system.dev_wer is None
    assert tuned.with_vocabulary(["ONE", "TWO"]).spelling is None


def test_a_run_keeps_to_its_words_if_dev_has_no_others(options, tmp_path):
    known = options[3].replace("data.test=", "data.dev=")
    succeed("train", *options, known, *HMMS, "hmm.passes=3", f"run_dir={tmp_path}")
    assert Recognizer.load(tmp_path / "model.ckpt").spelling is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("spelling.use=true", "the lexicon's units are not its words' letters"),
        ("spelling.order=9", "spelling.order must be from 0 to 8"),
        ("spelling.use=false spelling.penalty=1", "change nothing with spelling.use=false"),
    ],
)
def test_what_cannot_be_spelt_is_refused_before_training(settings, cause, tmp_path):
    done = command(
        "train", "data.utterances_per_voice=2", *settings.split(), f"run_dir={tmp_path}/a"
    )
    assert cause in done.only_error() and not (tmp_path / "a").exists()


def test_a_pretrained_model_is_a_recogniser_like_any_other(demo_corpus, tmp_path):
    processor, model = tiny_ctc_model(tmp_path / "model")
    with torch.no_grad():  # peaky, and with words of a few letters
        model.lm_head.weight *= 300
        model.lm_head.weight[CTC_LABELS.index("|")] = model.lm_head.weight[CTC_LABELS.index("m")]
        model.lm_head.bias[CTC_LABELS.index("m")] = -1e3
        model.lm_head.bias[CTC_LABELS.index("<unk>")] = -1e3
    model.save_pretrained(tmp_path / "model")
    path = demo_corpus.splits["dev"][0].path
    samples = processor(read_audio(path)[0].numpy(), sampling_rate=16000, return_tensors="pt")
    greedy = processor.decode(model(samples.input_values).logits[0].argmax(1)).split()

    recognizer = Recognizer.from_pretrained(tmp_path / "model")
    words = recognizer.transcribe(path).text.split()
    assert len(greedy) > 2 and words[:-1] == greedy[:-1] and words[-1][:-1] in greedy[-1]
    recognizer.save(tmp_path / "a.ckpt")
    loaded = Recognizer.load(tmp_path / "a.ckpt")
    assert loaded.transcribe(path) == recognizer.transcribe(path)
    assert [word.text for word in loaded.align(path, words[:2]).words] == words[:2]

    lm = witten_bell([[words[0].upper()]], [words[0].upper(), "ЖУК"], 1)
    assert list(Recognizer.from_pretrained(tmp_path / "model", lm).lexicon) == [words[0].upper()]
    assert recognizer.with_vocabulary(lm=lm).spelling == OpenVocabulary()
    with pytest.raises(InputError, match="can spell none of the words: ЖУК"):
        Recognizer.from_pretrained(tmp_path / "model", witten_bell([], ["ЖУК"], 1))
