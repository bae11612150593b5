from pathlib import Path

import pytest
import soundfile
from helpers import command, metrics, succeed

from fuzzyasr import Recognizer
from fuzzyasr.data.io.trn import read_trn
from fuzzyasr.metrics.scores import Results


@pytest.fixture
def evaluate(run, tmp_path):
    def evaluate(*arguments, **flags):
        options = [f"ckpt={run}/model.ckpt", f"run_dir={tmp_path}", "wandb.mode=disabled"]
        done = command("eval", *options, *arguments, **flags)
        assert done.code == 0, done.err
        return metrics(tmp_path)

    return evaluate


def test_told_nothing_it_repeats_the_runs_result(run, tmp_path, evaluate):
    assert evaluate()["wer"] == metrics(run)["wer"]
    assert (tmp_path / "hyp.trn").read_text() == (run / "hyp.trn").read_text()


def test_the_torch_back_end_hears_what_numba_hears(run, tmp_path):
    options = [f"ckpt={run}/model.ckpt", "logger=none"]
    options += ["data=demo", "data.utterances_per_voice=1", "data.snr_db=25"]
    for backend in ("numba", "torch"):
        succeed("eval", *options, f"backend={backend}", f"run_dir={tmp_path}/{backend}")
    assert (tmp_path / "torch/hyp.trn").read_text() == (tmp_path / "numba/hyp.trn").read_text()
    assert metrics(tmp_path / "torch")["wer"] < 50


@pytest.mark.parametrize("system", ["product", "generator"])
def test_g1_picks_a_system_with_its_tuned_weights(run, evaluate, system):
    found = evaluate(f"g1={system}", "split=dev")
    assert (found["system"], found["wer"]) == (system, metrics(run)["systems"][system]["dev_wer"])


def test_weights_can_be_changed(evaluate):
    assert evaluate("weights.word_penalty=-80")["insertions"] > 50


def test_phone_errors_say_when_they_cover_only_some_utterances(run, demo_corpus, tmp_path):
    words, test = sorted(set(demo_corpus.lexicon) - {"ONE"}), demo_corpus.splits["test"]
    (tmp_path / "words.txt").write_text("\n".join(words))
    options = [f"ckpt={run}/model.ckpt", f"lexicon={tmp_path}/words.txt", "logger=none"]
    printed = succeed("eval", *options, f"run_dir={tmp_path}/run").out
    note = f"only the {sum('ONE' not in u.words for u in test)} of {len(test)} utterances"
    assert note in printed and note in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_an_arpa_model_limits_the_words(tmp_path, tmp_path_factory, evaluate):
    path = tmp_path_factory.mktemp("lm") / "x.arpa"
    path.write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 one\n-1 two\n-1 </s>\n\\end\\\n")
    evaluate("lm=arpa", f"lm.path={path}", "g1=aczel_alsina")
    heard = {word for words in read_trn(tmp_path / "hyp.trn").values() for word in words}
    assert heard == {"ONE", "TWO"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give ckpt="),
        ("ckpt=none.ckpt", "none.ckpt: no such file"),
        ("ckpt={} split=tset", 'no split "tset"; it has train, dev, test'),
        ("ckpt={} search.baem=3", 'did you mean "search.beam"?'),
        ("ckpt={} search.beam=-3", "search.beam must be above 0"),
        ("ckpt={} babble=true", "babble=true needs snr_db"),
        ("ckpt={} room=none.wav", "none.wav: no such file"),
        ("ckpt={} +colour=red", 'no option "colour"'),
    ],
)
def test_mistakes_get_one_line(run, arguments, message):
    assert message in command("eval", *arguments.format(run / "model.ckpt").split()).only_error()


def test_several_sets_and_noise(run, tmp_path, evaluate):
    found = evaluate("split=[test,dev]", "snr_db=[null,-5]", pictures=99)
    assert list(found["sets"]) == ["demo-test", "demo-test--5dB", "demo-dev", "demo-dev--5dB"]
    clean, noisy = metrics(tmp_path / "demo-test"), metrics(tmp_path / "demo-test--5dB")
    assert found["wer"] == clean["wer"] == metrics(run)["wer"] < noisy["wer"] - 10
    assert clean["per"] < noisy["per"] and noisy["snr_db"] == -5
    page = (tmp_path / "demo-test--5dB/report.html").read_text(encoding="utf-8")
    assert page.count("spectrogram and word") == 5 and "http" not in page.split("base64")[0]


def test_babble_and_a_room_each_add_errors(run, tmp_path):
    soundfile.write(echo := tmp_path / "echo.wav", ([0.5] + [0] * 2500) * 4, 16000)
    for name, options in {"babble": "babble=true snr_db=0", "room": f"room={echo}"}.items():
        options = [f"ckpt={run}/model.ckpt", f"run_dir={tmp_path / name}", *options.split()]
        succeed("eval", *options, "logger=none")
        assert metrics(tmp_path / name)["wer"] > metrics(run)["wer"] + 10


def test_another_corpus_as_a_test_set(evaluate, fsdd_root):
    assert evaluate("split=[dev,fsdd/dev]")["sets"]["fsdd-dev"]["words"] == 80


def test_alternatives_in_a_manifest_are_no_errors(tmp_path):
    released = Path(__file__).parents[1] / "released"
    ckpt, audio = released / "format2/classifier.ckpt", released / "speech.flac"
    first, *rest = Recognizer.load(ckpt).transcribe(audio).text.lower().split()
    text = f"{{ no such / {first} }} (uh) {' '.join(rest)}"
    (manifest := tmp_path / "a.csv").write_text(f"path,text\n{audio},{text}\n")
    options = "data=manifest", f"data.test={manifest}", "wandb.mode=disabled"
    succeed("eval", f"ckpt={ckpt}", *options, f"run_dir={tmp_path}/run")
    assert [metrics(tmp_path / "run")[key] for key in ("wer", "cer")] == [0, 0]
    assert Results.read(tmp_path / "run").counts == (len(rest) + 2, 0, 0, 0)
