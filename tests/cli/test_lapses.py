"""No command reports, or chooses by, a figure that was measured on something else."""

from dataclasses import replace
from pathlib import Path

import pytest
import soundfile
from helpers import metrics, succeed

from fuzzyasr import Recognizer
from fuzzyasr.data.io.trn import read_trn

RELEASED = Path(__file__).parents[1] / "released"
CHAIN, SEGMENTS = RELEASED / "format4/chain.ckpt", RELEASED / "format2/classifier.ckpt"
CALIBRATED = RELEASED / "format4/calibrated.ckpt"
BRIEF = ["generator.slopes=2", "generator.max_batches=1", "generator.max_frames=24"]


def done(name, ckpt, folder, *options):
    options = [f"ckpt={ckpt}", "split=dev", "logger=none", *options, f"run_dir={folder}"]
    return succeed(name, *options)


def dev_wers(ckpt):
    return {name: system.dev_wer for name, system in Recognizer.load(ckpt).systems.items()}


def manifest(path, utterances):
    rows = (f"{u.id},{u.path},{' '.join(u.words)},{u.speaker}\n" for u in utterances)
    path.write_text("id,path,text,speaker\n" + "".join(rows))
    return path


def test_an_untuned_system_is_not_the_best(demo_corpus, tmp_path):
    done("train", CHAIN, tmp_path, "stages=[generator]", *BRIEF, "model.batch_frames=800")
    assert dev_wers(tmp_path / "model.ckpt") == {"product": 10.0, "generator": None}
    assert metrics(tmp_path)["system"] == "product"


def test_a_retrained_segment_generator_is_tuned_anew(demo_corpus, tmp_path):
    options = ["stages=[generator,tune]", "search=multi_stack", "tune.trials=1", *BRIEF]
    log = done("train", SEGMENTS, tmp_path, *options).err
    tuned = {line.split(":")[0] for line in log.splitlines() if "(1 trials" in line}
    assert tuned == {"segment", "generator"}
    for name, system in metrics(tmp_path)["systems"].items():
        assert name not in tuned or system["dev_wer"] == pytest.approx(system["wer"])


def test_a_new_operator_does_not_keep_the_products_calibration(demo_corpus, tmp_path):
    log = done("eval", CALIBRATED, tmp_path / "a", "g1=dombi").err
    assert "confidence" not in metrics(tmp_path / "a") and "calibration no longer holds" in log
    log = done("train", CALIBRATED, tmp_path / "b", "stages=[passes]", "g1=dombi").err
    systems = Recognizer.load(tmp_path / "b/model.ckpt").systems
    assert systems["product"].confidence and not systems["configured"].confidence
    assert "add confidence to stages" in log


def test_a_dev_wer_stands_only_beside_its_own_corpus(run, demo_corpus, tmp_path):
    other = manifest(tmp_path / "other.csv", demo_corpus.splits["test"][:2])
    for place, ckpt in enumerate((CHAIN, run / "model.ckpt")):  # only one knows its dev's digest
        own, foreign = tmp_path / f"own{place}", tmp_path / f"foreign{place}"
        done("eval", ckpt, own, "system=product")
        options = ["system=product", "data=manifest", f"data.test={other}", "split=test"]
        printed = done("eval", ckpt, foreign, *options).out
        wer = dev_wers(ckpt)["product"]
        assert metrics(own)["systems"]["product"]["dev_wer"] == wer
        assert metrics(foreign)["systems"]["product"]["dev_wer"] is None
        assert f"{wer:.2f}  Product" not in printed


def test_a_dev_set_is_known_by_its_speech_and_not_by_its_place(run, demo_corpus, tmp_path):
    def wers_after(name, dev):
        files = {"train": demo_corpus.splits["train"][:4], "dev": dev}
        files["test"] = demo_corpus.splits["test"][:1]
        data = [f"data.{k}={manifest(tmp_path / f'{name}-{k}.csv', v)}" for k, v in files.items()]
        options = ["stages=[passes]", "data=manifest", *data]
        log = done("train", run / "model.ckpt", tmp_path / name, *options).err
        return dev_wers(tmp_path / name / "model.ckpt"), "after a change of dev set" in log

    first, *rest = demo_corpus.splits["dev"]
    samples, rate = soundfile.read(first.path)
    soundfile.write(quiet := tmp_path / "quiet.wav", samples / 2, rate)
    assert wers_after("same", [*rest, first]) == (dev_wers(run / "model.ckpt"), False)
    lapsed = dict.fromkeys(["product", "generator"]), True
    assert wers_after("other", [replace(first, path=quiet), *rest]) == lapsed


def test_eval_measures_what_transcribe_hears_with_a_lexicon(demo_corpus, tmp_path):
    lexicon = Recognizer.load(CHAIN).lexicon
    lines = (f"{'UNO' if w == 'ONE' else w} {' '.join(lexicon[w][0])}\n" for w in lexicon)
    (words := tmp_path / "words.dic").write_text("".join(lines))
    done("eval", CHAIN, tmp_path / "run", f"lexicon={words}", "speaker_means=false")
    heard, listener = (
        read_trn(tmp_path / "run/hyp.trn"),
        Recognizer.load(CHAIN).with_vocabulary(words),
    )
    assert any("UNO" in hypothesis for hypothesis in heard.values())
    for utterance in (u for u in demo_corpus.splits["dev"] if "ONE" in u.words):
        scored = heard[f"{utterance.speaker}-{utterance.id}"]
        assert " ".join(scored) == listener.transcribe(utterance.path).text
    assert metrics(tmp_path / "run")["systems"]["product"]["dev_wer"] is None


def test_tuning_on_lattices_records_the_wer_of_the_passes(demo_corpus, tmp_path):
    options = ["stages=[passes,tune]", "tune.lattices=true", "passes.use=[3]", "passes.beam=0.01"]
    done("train", CHAIN, tmp_path, *options, "passes.max_active=3")
    for system in metrics(tmp_path)["systems"].values():
        assert system["dev_wer"] == pytest.approx(system["wer"]) and system["wer"] > 20


def test_sources_that_come_into_use_are_in_the_dev_wer(demo_corpus, tmp_path):
    options = ["stages=[knowledge]", "knowledge=plosives", "knowledge.plosives.steps=1"]
    options += ["knowledge.broad_classes=null", "knowledge.rules=[duration]", "knowledge.cohort=2"]
    done("train", CHAIN, tmp_path, *options)
    for system in metrics(tmp_path)["systems"].values():
        assert system["dev_wer"] == pytest.approx(system["wer"])


@pytest.mark.parametrize("name", ["eval", "train"])
def test_every_command_merges_the_same_keys_alike(demo_corpus, tmp_path, monkeypatch, name):
    keys = ["search.max_word_ends=null", "search.beam=30", "weights.word_penalty=3"]
    keys += ["adaptation=5"] if name == "eval" else ["chain.adaptation=5", "stages=[passes]"]
    before = Recognizer.load(CHAIN)
    assert before.pruning.max_word_ends and before.system.model.adaptation == 20
    seen = []

    def note(recognizer, _):
        seen.append(recognizer)
        return {}

    monkeypatch.setattr("fuzzyasr.evaluation.assessment.language_metrics", note)
    done(name, CHAIN, tmp_path, *keys)
    (after,) = seen
    assert after.pruning == replace(before.pruning, max_word_ends=None, beam=30)
    assert after.system.weights == replace(before.system.weights, word_penalty=3)
    assert after.system.model.adaptation == 5 and after.system.dev_wer is None
