"""`fuzzyasr align` on whole corpora, with a small released model."""

import csv
import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
import soundfile
from helpers import command, succeed
from praatio.textgrid import openTextgrid

from fuzzyasr.cli.aligning.task import Task
from fuzzyasr.cli.aligning.workers import Crash, in_workers
from fuzzyasr.cli.output_folder import OutputFolder
from fuzzyasr.data import read_lexicon

RELEASED = Path(__file__).parents[1] / "released"
CKPT, SPEECH = RELEASED / "format1/classifier.ckpt", RELEASED / "speech.flac"
SAID = "FIVE SIX ZERO ONE"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def add(*names, text=SAID):
    for path in (Path("corpus", name) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SPEECH, path)
        if text is not None:
            path.with_suffix(".txt").write_text(text)


def align(*options, corpus="corpus", out="out"):
    return command("align", CKPT, corpus, "--output-dir", out, *options)


def outputs(suffix):
    return {str(p.relative_to("out")): p.read_text() for p in Path("out").rglob(f"*{suffix}")}


def test_outputs_mirror_the_folders_and_no_two_share_a_name():
    long, longest = "n" * 240, "m" * 251
    names = ["p/q_r/x", "p_q/r/x", "a b", "a_b", "t\tt", long]
    add(*(f"{name}.wav" for name in names), "y.wav", "y.flac", "Z.wav", "z.wav", f"{longest}.wav")
    assert align().code == 0
    written = outputs(".ctm")
    assert {*written} == {f"{n}.ctm" for n in [*names, "y.wav", "y.flac", "Z", "z_2", longest]}
    assert len({text.split()[0].lower() for text in written.values()}) == 11
    assert written["a_b.ctm"] == succeed("align", CKPT, "corpus/a_b.wav", SAID).out
    assert align("--format", "textgrid").code == 0 and len(outputs(".TextGrid")) == 11


def test_bad_files_are_named_and_the_rest_are_aligned():
    add("good.wav", "noise.wav")
    add("mute.wav", text=None)
    add("empty.wav", text="")
    add("short.wav", text="SEVEN " * 99)
    Path("corpus/noise.wav").write_text("no audio")
    for done in (align(), align()):
        assert done.code == 1 and [*outputs(".ctm")] == ["good.ctm"] and "4 failure" in done.out
        for name in ("noise", "mute", "empty", "short"):
            assert f"error: corpus/{name}.wav: " in done.err
            assert f"| corpus/{name}.wav: " in Path("out/summary.md").read_text()


def test_a_fault_of_our_own_stops_only_its_file(monkeypatch):
    add("a.wav", "b.wav")
    aligned = Task.align
    monkeypatch.setattr(Task, "align", lambda task, r: 1 / 0 if r.name == "a" else aligned(task, r))
    assert "a.wav: ZeroDivisionError" in align().only_error() and [*outputs(".ctm")] == ["b.ctm"]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_worker_that_dies_is_replaced(method):
    harmless, items = signal.SIGCHLD, [signal.SIGCHLD, signal.SIGKILL, signal.SIGCHLD] * 2
    results = list(in_workers(signal.raise_signal, items, 2, method, os.getpid))
    assert sorted(results) == [(signal.SIGKILL, Crash(-9))] * 2 + [(harmless, None)] * 4


def test_only_what_has_changed_is_aligned_again():
    add("same.wav", "text.wav", "audio.wav", "deleted.wav")
    align()
    summary = Path("out/summary.md").read_text().partition("##")[2]
    Path("corpus/same.wav").touch()
    assert "4 of them by an earlier run" in align().out
    assert Path("out/summary.md").read_text().partition("##")[2] == summary != ""
    Path("corpus/text.txt").write_text("FIVE SIX ZERO")
    samples, rate = soundfile.read(SPEECH)
    soundfile.write("corpus/audio.wav", samples[rate // 20 :], rate)
    Path("out/deleted.ctm").unlink()
    assert "1 of them by an earlier run" in align().out
    assert len({text.split(maxsplit=1)[1] for text in outputs(".ctm").values()}) > 2
    assert "earlier" not in align("--ctm-channel", "A").out and " A " in outputs(".ctm")["same.ctm"]
    other = RELEASED / "format1/phone_hmm.ckpt"
    options = "--output-dir", "out", "--ctm-channel", "A"
    assert "earlier" not in succeed("align", other, "corpus", *options).out


def test_the_users_files_are_never_replaced():
    add("edited.wav", "theirs.wav")
    Path("out").mkdir()
    for name in ("theirs.ctm", "summary.md"):
        Path("out", name).write_text("mine")
    assert "theirs.ctm: is not known as an earlier output" in align().only_error()
    Path("corpus/theirs.wav").unlink()
    Path("out/edited.ctm").write_text("mine")
    assert (done := align()).code == 0 and "1 edited output(s) are kept" in done.out
    assert "edited.ctm: has been edited" in align("--skip-errors").only_error()
    assert "would be overwritten" in align("--format", "text", out="corpus").only_error()
    assert {*outputs(".ctm").values(), outputs(".md")["summary.md"]} == {"mine"}
    assert "summary-2.md" in done.out and Path("corpus/edited.txt").read_text() == SAID


@pytest.mark.parametrize("out", ["corpus", "corpus/out"])
def test_outputs_inside_the_corpus_are_not_taken_for_its_texts(out):
    add("a.wav")
    align("--format", "textgrid", out=out)
    again = align("--format", "textgrid", out=out)
    assert (again.code, again.err) == (0, "") and "1 of them by an earlier run" in again.out


@pytest.mark.parametrize("steps", range(3))
def test_a_write_that_is_stopped_at_any_step_can_be_done_again(steps, monkeypatch):
    folder, replace, done = OutputFolder(Path("out"), "align"), Path.replace, []
    folder.write(target := folder.target("a", ".ctm"), "old", inputs="1")

    def stopping(scratch, path):
        if len(done) == steps:
            raise OSError(28, "No space left on device")
        done.append(replace(scratch, path))

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"a\.ctm"):
        patch.setattr(Path, "replace", stopping)
        folder.write(target, "new", inputs="2")
    assert (target.read_text(), folder.record(target).get("inputs")) in [
        ("old", "1"),
        ("old", None),
        ("new", None),
    ]
    folder.write(target, "newer")
    assert outputs("partial") == {} and target.read_text() == "newer"


def test_guesses_can_be_corrected_and_given_back():
    add("a.wav", text="FIVE SIX ZERO NONE")
    add("b.wav", text="Five six zero none")
    align("--format", "json")
    align("--format", "json")
    ((word, guesses),) = read_lexicon("out/guessed.dict").items()
    aligned = json.loads(outputs(".json")["a.json"])["words"][-1]
    assert word.upper() == "NONE" and tuple(p["text"] for p in aligned["phones"]) in guesses
    Path("out/guessed.dict").write_text(f"{word}\tW AH N\n")
    done = align("--format", "json", "--lexicon", "out/guessed.dict")
    aligned = json.loads(outputs(".json")["a.json"])["words"][-1]
    assert [p["text"] for p in aligned["phones"]] == ["W", "AH", "N"] and done.code == 0
    assert outputs(".dict") == {"guessed.dict": f"{word}\tW AH N\n"}


def test_one_recordings_guesses_are_listed_but_not_those_of_other_readings():
    done = succeed("align", CKPT, SPEECH, "JOHN: five six 0 won", "--format", "json")
    record = json.loads(done.out)
    assert record["guessed"] == [{"text": "won", "phones": ["W", "AH", "N"]}]
    assert "guessed the pronunciation of won (W AH N)" in done.err
    assert [word["speaker"] for word in record["words"]] == ["JOHN"] * 4


def test_the_summary_starts_with_the_least_sure_boundary_and_the_weakest_file():
    add("right.wav")
    add("wrong.wav", text="FIVE KEY ZERO STOP")
    assert align("--format", "csv", "--between-frames").code == 0
    rows = [row for text in outputs(".csv").values() for row in csv.DictReader(text.splitlines())]
    widest = max(float(row[f"{end}_spread"]) for row in rows for end in ("start", "end"))
    tables = re.findall(r"## (.*)\n\n.*\n.*\n\| (.*) \|", outputs(".md")["summary.md"])
    first = {title: row.split(" | ") for title, row in tables}
    assert first["Recordings with the lowest scores"][0] == "corpus/wrong.wav"
    spread = float(first["Boundaries with the largest spreads"][-1])
    assert spread == pytest.approx(1000 * widest, abs=0.6)


def test_librispeechs_and_timits_texts_are_read():
    add("1/2/1-2-0.flac", text=None)
    Path("corpus/1/2/1-2.trans.txt").write_text(f"1-2-0 {SAID}\n")
    add("sa1.wav", text=f"0 {soundfile.info(SPEECH).frames} Five six zero one.")
    assert align("--format", "text").code == 0
    assert {name: text.split("\t")[1] for name, text in outputs(".txt").items()} == {
        "1/2/1-2-0.txt": f"{SAID}\n",
        "sa1.txt": f"{SAID}\n",
    }


@pytest.mark.parametrize("form", ["kaldi", "manifest"])
def test_segments_share_their_recordings_output(form):
    samples, rate = soundfile.read(SPEECH)
    Path("data/wav").mkdir(parents=True)
    soundfile.write("data/wav/two.wav", [*samples, *samples], rate)
    half = len(samples) / rate
    rows = [("u2", half, 2 * half, "Bo"), ("u1", 0, half, "Ann")]
    files = {
        "wav.scp": "talk wav/two.wav\n",
        "segments": "".join(f"{key} talk {start} {end}\n" for key, start, end, _ in rows),
        "text": "".join(f"{key} {SAID}\n" for key, *_ in rows),
        "utt2spk": "".join(f"{key} {speaker}\n" for key, *_, speaker in rows),
        "all.csv": "path,start,end,speaker,text\n"
        + "".join(f"wav/two.wav,{start},{end},{who},{SAID}\n" for _, start, end, who in rows),
    }
    for name, text in files.items():
        Path("data", name).write_text(text)
    corpus, name = ("data", "talk") if form == "kaldi" else ("data/all.csv", "wav/two")
    assert align("--format", "textgrid", corpus=corpus).code == 0
    grid = openTextgrid(f"out/{name}.TextGrid", False, "error")
    ann, bo = (grid.getTier(f"{who} - words").entries for who in ("Ann", "Bo"))
    assert [b.start - a.start for a, b in zip(ann, bo, strict=True)] == pytest.approx(
        [half] * 4, abs=0.011
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["corpus"], "--output-dir"),
        (["gone", "--output-dir", "out"], "gone: no such file or folder"),
        ([".", "--output-dir", "out"], "has no recordings"),
        ([SPEECH, "--output-dir", "out"], "give this recording's TEXT"),
        ([".", "five"], "give no TEXT"),
        ([".", "--output-dir", "out", "--jobs", "0"], "above 0"),
    ],
)
def test_mistakes_get_one_line(arguments, cause):
    assert cause in command("align", CKPT, *arguments).only_error()
