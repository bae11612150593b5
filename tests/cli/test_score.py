"""`fuzzyasr score`, and the files that it reads."""

import contextlib
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import command, succeed
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from praatio import textgrid as praat

from fuzzyasr import InputError
from fuzzyasr.alignment.documents import AlignedDocument, AlignedPassage, Passage
from fuzzyasr.cli.aligning.writers import elan, records
from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.aligning.writers.praat import as_textgrid
from fuzzyasr.data.io.times import read_times
from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord

WORDS = [("she", 0.1, 0.3), ("is", 0.4, 0.65)]
PHONES = [("sh", 0.1, 0.2), ("iy", 0.2, 0.3), ("ih", 0.4, 0.5), ("z", 0.5, 0.65)]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def grid(path, shift=0.0, tiers=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    whole = praat.Textgrid()
    for name, labels in (tiers or {"words": WORDS, "phones": PHONES}).items():
        entries = [(start + shift, end + shift, label) for label, start, end in labels]
        whole.addTier(praat.IntervalTier(name, entries, 0, 60))
    whole.save(str(path), "short_textgrid", True)
    return path


def counted(labels, rate):
    return "".join(f"{round(a * rate)} {round(b * rate)} {label}\n" for label, a, b in labels)


def ctm(name, labels):
    return "".join(f"{name} 1 {a:.2f} {b - a:.2f} {label} 0.9\n" for label, a, b in labels)


def fields(label):
    return dict(zip(("text", "start", "end"), label, strict=True))


JSON = json.dumps(
    {"words": [fields(WORDS[n]) | {"phones": [*map(fields, PHONES[2 * n :][:2])]} for n in (0, 1)]}
)
CSV = "file,word,word_start,word_end,phone,start,end\n" + "".join(
    ",".join(map(str, ("a", *WORDS[n // 2], *phone))) + "\n" for n, phone in enumerate(PHONES)
)
HVITE = (
    "1000000 2000000 sh+iy -81.5 she\n2000000 3000000 sh-iy -70.0\n3000000 4000000 sp -9.1\n"
    "4000000 5000000 ih+z -60.2 is -3.2\n5000000 6500000 ih-z -1e2\n"
)
SAMPLES = {
    "a.json": (JSON, WORDS, PHONES),
    "a.csv": (CSV, WORDS, PHONES),
    "b.csv": (CSV.replace(",", ";").replace(".", ","), WORDS, PHONES),
    "a.PHN": (counted(PHONES, 16000), [], PHONES),
    "b.wrd": (counted(WORDS, 16000), WORDS, []),
    "a.lab": (counted(PHONES, 1e7), [], PHONES),
    "b.lab": (counted(WORDS, 1e7), WORDS, []),
    "c.lab": ("0.1\t0.3\tshe\n0.4\t0.65\tis\n", WORDS, []),
    "d.lab": (HVITE, WORDS, [*PHONES[:2], ("sp", 0.3, 0.4), *PHONES[2:]]),
    "a.ctm": (";; a comment\n" + ctm("a", WORDS[::-1]), WORDS, []),
    "b.ctm": (ctm("a", PHONES), [], PHONES),
}


def triples(path):
    return [[label[:3] for label in labels] for labels in read_times(path)]


def score(*arguments):
    return json.loads(succeed("score", *arguments, "--format", "json").out)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_same_times(tmp_path, name):
    text, *expected = SAMPLES[name]
    assert triples(write(tmp_path / name, text)) == expected


@pytest.mark.parametrize(
    "names", ["words,phones", "ORT-MAU,MAU", "Ann - word,Ann - phone", "Words@A,Phonemes@A"]
)
def test_the_usual_tiers_are_found(tmp_path, names):
    tiers = {"KAN-MAU": WORDS} | dict(zip(names.split(","), (WORDS, PHONES), strict=True))
    assert triples(grid(tmp_path / "a.TextGrid", tiers=tiers)) == [WORDS, PHONES]


@pytest.mark.parametrize(
    ("suffix", "writer"),
    {
        ".TextGrid": as_textgrid,
        ".eaf": elan.as_elan,
        ".json": records.as_json,
        ".csv": records.as_csv,
    }.items(),
)
def test_what_align_writes_is_read_with_its_speakers_and_spreads(tmp_path, suffix, writer):
    phones = [(*phone, phone[1] / 100, phone[2] / 100) for phone in PHONES]
    words = [(f"-{word},", start, end, start / 100, end / 100) for word, start, end in WORDS]
    passages = []
    for n, (token, start, end, *spreads) in enumerate(words):
        said = tuple(AlignedPhone(*phone[:3], 1, *phone[3:]) for phone in phones[2 * n :][:2])
        word = AlignedWord(token, start, end, 1, said, 1, *spreads, token, 0, "X")
        passages.append(AlignedPassage(Passage((token,), "AB"[n]), AlignedText((word,))))
    whole = AlignedText(tuple(passage.aligned.words[0] for passage in passages), seconds=1)
    alignment = Alignment(__file__, AlignedDocument(tuple(passages), whole), "a")
    times = read_times(write(tmp_path / f"a{suffix}", writer(alignment)))
    known = 3 if suffix == ".eaf" else 5
    for read, written in zip(times.words + times.phones, words + phones, strict=True):
        assert read[:known] == pytest.approx(written[:known])
    assert [phone.speaker for phone in times.phones] == [*"AABB"]


def test_timit_files_come_in_pairs_and_count_the_samples_of_their_audio(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(8000), 8000)
    write(tmp_path / "a.wrd", counted(WORDS, 8000))
    assert triples(write(tmp_path / "a.phn", counted(PHONES, 8000))) == [WORDS, PHONES]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.phn", "0 10 h#\n10 x sh\n", 'a.phn, line 2: "x" is not a time'),
        ("a.phn", "0.1 0.2 sh\n", "whole samples"),
        ("a.lab", "SHE IS\n", "a.lab: has no times"),
        ("a.lab", "1600 3200 sh\n", "100 ns"),
        ("a.ctm", "a 1 0.5 -0.1 she\n", 'line 1: "she" ends before it starts'),
        ("a.ctm", "a 1 0.5 1e999 she\n", "out of range"),
        ("a.ctm", "a 0.5 0.1 she\n", "line 1: expected a recording, a channel"),
        ("a.json", JSON + "\n" + JSON[:30], "line 2: not JSON"),
        ("a.json", '{"words": [{"text": "a", "start": 1}]}', 'word 1: expected "text"'),
        ("a.csv", CSV + "a,b,1,2,c,1\n", 'line 6: "" is not a time'),
        ("a.csv", CSV + "a,b,1,2,c,1,2,5\n", "line 6: 8 fields under 7 columns"),
        ("a.csv", CSV + "Total,,,,,1.2,1.65\n", "line 6: has no phone"),
        ("a.json", JSON.replace('"is"', "null"), 'word 2: expected "text"'),
        ("a.txt", "she is", "ends in .textgrid"),
        ("a.ctm", ctm("a", PHONES), "has phones, and the reference words"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, name, text, cause):
    reference = grid(tmp_path / "a.TextGrid", tiers={"words": WORDS})
    assert cause in command("score", reference, write(tmp_path / name, text)).only_error()


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from([*SAMPLES]), st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path, name, data):
    text = SAMPLES[name][0]
    start = data.draw(st.integers(0, len(text)))
    end, junk = (
        start + data.draw(st.integers(0, 30)),
        data.draw(st.text('09.,e-"[]{}: \nn', max_size=4)),
    )
    with contextlib.suppress(InputError):
        words, phones = read_times(write(tmp_path / name, text[:start] + junk + text[end:]))
        assert all(label.start <= label.end for label in words + phones)


def test_folders_are_paired_and_nothing_is_dropped_in_silence(tmp_path):
    hand, out, flat = tmp_path / "hand", tmp_path / "out", tmp_path / "all.ctm"
    for name in ("ann/1", "bob/1", "bob/only", "cy/1", "empty"):
        grid(hand / f"{name}.TextGrid")
    write(hand / "ann/1.lab", "she is")
    for name, shift in {"x/ann/1": 0.01, "x/bob/1": 0.02, "ONLY": 0.06, "dee/1": 0.5}.items():
        grid(out / f"{name}.TextGrid", shift)
    write(out / "ONLY.json", JSON)
    write(out / "empty.json", "")
    write(flat, ctm("ann_1", WORDS) + ctm("bob_1", WORDS))
    report = score(hand, out, flat)
    first, second = report["hypotheses"]
    assert (first["missing"], first["extra"]) == (["cy/1", "empty"], ["dee/1"])
    assert first["unused"] == [str(out / "ONLY.json")]
    assert report["reference"]["unused"] == [str(hand / "ann/1.lab")]
    assert (first["phones"]["mean_ms"], first["phones"]["matched"]) == (30, 60)
    assert "phones" not in second and second["words"]["paired"]["difference_ms"] == -15
    text = succeed("score", hand, out, flat, "--by", "speaker").out
    for part in (
        "resampling 2 speakers",
        "30.0 (10.0 to 40.0)",
        ": cy/1, empty.",
        ": dee/1.",
        "1.lab",
    ):
        assert part in text
    assert f"{flat} has no phones." in text
    assert "shares no recording" in command("score", hand, out / "dee").only_error()


def test_other_tiers_are_named_by_options_and_one_recording_is_cut_into_stretches(tmp_path):
    words = [*WORDS, ("here", 35.0, 36.0)]
    hand = grid(tmp_path / "hand.TextGrid", tiers={"Wort": words, "Notiz": PHONES})
    out = grid(tmp_path / "out.TextGrid", 0.004, {"words": words, "ORT": WORDS})
    assert 'name one of its own: "Wort", "Notiz"' in command("score", hand, out).only_error()
    assert 'named "wort"' in command("score", hand, out, "--word-tier", "wort").only_error()
    arguments = hand, out, "--word-tier", "Wort"
    assert 'both "words" and "ORT"' in command("score", *arguments).only_error()
    report = score(*arguments, "--hypothesis-word-tier", "words")
    scores = report["hypotheses"][0]["words"]
    assert (report["by"], scores["groups"], scores["mean_ms"]) == ("stretch", 2, 4)


def test_it_does_not_wait_for_torch(tmp_path):
    code = "import sys; from fuzzyasr.cli.main import main; main(); print('torch' in sys.modules)"
    file = grid(tmp_path / "a.TextGrid")
    done = subprocess.run([sys.executable, "-c", code, "score", file, file], capture_output=True)
    assert done.stdout.split()[-1] == b"False"
