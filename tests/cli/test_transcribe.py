import json

from helpers import command

from fuzzyasr import Recognizer


def test_a_bad_file_is_reported_and_the_others_are_transcribed(run, demo_corpus, tmp_path):
    first, second = (u.path for u in demo_corpus.splits["test"][:2])
    (tmp_path / "notes.wav").write_text("not sound")
    done = command("transcribe", run / "model.ckpt", first, tmp_path / "notes.wav", second)
    assert "notes.wav: cannot be read as audio" in done.only_error()
    recognizer = Recognizer.load(run / "model.ckpt")
    assert done.out == "".join(f"{p}\t{recognizer.transcribe(p).text}\n" for p in (first, second))


def test_json_has_times(run, demo_corpus):
    path = demo_corpus.splits["test"][0].path
    record = json.loads(command("transcribe", run / "model.ckpt", path, "--format", "json").out)
    words = Recognizer.load(run / "model.ckpt").transcribe(path).words
    assert words and record["words"] == [vars(word) for word in words]


def test_a_misspelt_flag():
    assert "--fromat" in command("transcribe", "a.ckpt", "a.wav", "--fromat").only_error()
