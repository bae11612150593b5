"""What `transcribe` and `decode` write, and what becomes of output that cannot be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import command, succeed

RELEASED = Path(__file__).parents[1] / "released"
CKPT, SPEECH = RELEASED / "format1/classifier.ckpt", RELEASED / "speech.flac"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recordings(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SPEECH, path)
    return paths


def transcribe(*arguments):
    return command("transcribe", CKPT, *arguments, "--output-dir", "out")


def outputs():
    return {path.name: path.read_text() for path in Path("out").glob("[!.]*")}


@pytest.mark.parametrize(
    ("form", "name"), [("text", "a.txt"), ("slf", "a.slf"), ("fst", "a.fst.syms")]
)
def test_a_file_that_we_did_not_write_stays_and_the_others_go_on(form, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    done = transcribe(*recordings("a.wav", "b.wav"), "--format", form)
    assert f"{name}: is not known as an earlier output" in done.only_error()
    assert {n: text for n, text in outputs().items() if n[0] == "a"} == {name: "mine"}
    assert outputs()["b" + name[1:]]


def test_our_own_output_is_replaced_until_it_is_edited():
    assert transcribe(*recordings("a.wav")).code == 0
    first = outputs()
    shutil.rmtree("out/.fuzzyasr-transcribe")  # as an earlier release left it
    assert transcribe("a.wav").code == 0 and outputs() == first
    assert transcribe("./a.wav") == (0, "", "") and outputs() == {"a.txt": "./" + first["a.txt"]}
    Path("out/a.txt").write_text("corrected")
    assert "a.txt: has been edited" in transcribe("a.wav").only_error()
    assert outputs() == {"a.txt": "corrected"}


def test_a_file_that_the_command_reads_stays():
    Path("out").mkdir()
    Path("out/a.txt").write_text("FIVE\nSIX\n")
    done = transcribe(*recordings("a.wav"), "--lexicon", "out/a.txt")
    assert "a.txt: is an input" in done.only_error() and outputs() == {"a.txt": "FIVE\nSIX\n"}


def test_an_alignment_is_not_replaced_by_a_transcript():
    succeed("align", CKPT, *recordings("a.wav"), "FIVE SIX", "--output-dir", "out")
    aligned = outputs()
    assert transcribe("a.wav", "--format", "ctm").code == 1 and outputs() == aligned


def test_replacing_another_recordings_output_is_not_silent():
    first, second = recordings("p/a.wav", "q/a.wav")
    transcribe(first)
    assert f"a.txt: replaces the output of {Path(first).resolve()}" in transcribe(second).err


ALIKE = [
    *("p/q_r/x.wav", "p_q/r/x.wav", "p/q/r/x.wav", "p/q/r_x.wav", "z/r/x.wav"),
    *("a b.wav", "a_b.wav", "a\tb.wav", "a\nb.wav", "A_B.wav"),
    *(f"{250 * 'n'}{last}.wav" for last in "12"),
]


@pytest.mark.parametrize("paths", [ALIKE, ALIKE[5:]], ids=["folders", "names"])
def test_each_recording_has_a_file_and_a_name_of_its_own(paths):
    assert transcribe(*recordings(*paths), "--format", "ctm").code == 0
    names = [{line.split()[0].lower() for line in t.splitlines()} for t in outputs().values()]
    assert len(names) == len(set.union(*names)) == len(paths)


def test_ctm_has_each_recording_once_and_in_order():
    paths = recordings("a b.wav", "a_b.wav", "aZ.wav", "./aZ.wav")
    lines = succeed("transcribe", CKPT, *paths, "--format", "ctm").out.splitlines()
    words = len(lines) // 3
    assert [line.split()[0] for line in lines] == sorted(["aZ", "a_b", "a_b_2"] * words)


def test_a_path_cannot_break_a_line_of_text():
    (line,) = succeed("transcribe", CKPT, *recordings("a\tb\n.wav")).out.splitlines()
    assert line.split("\t")[0] == r"a\tb\n.wav"


def python(code, stdout):
    head = "from fuzzyasr.cli.console import plain_errors\nwith plain_errors(): "
    settings = os.environ | {"PYTHONPATH": str(RELEASED.parents[1]), "PYTHONUNBUFFERED": ""}
    done = subprocess.run(
        [sys.executable, "-c", head + code], stdout=stdout, stderr=subprocess.PIPE, env=settings
    )
    return done.returncode, done.stderr.decode()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("code", ["print(1)", "print(1, flush=True)", "print(1); exit()"])
def test_a_closed_pipe_is_a_quiet_end_and_a_full_disk_is_not(code):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed, Path("/dev/full").open("w") as full:
        assert python(code, closed) == (141, "")
        assert python(code, full) == (1, "error: standard output: No space left on device\n")


def test_another_pipe_that_breaks_is_reported():
    code = "raise BrokenPipeError(32, 'Broken pipe')"
    assert python(code, subprocess.PIPE) == (1, "error: Broken pipe\n")
