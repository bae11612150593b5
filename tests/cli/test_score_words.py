"""`fuzzyasr score` on texts, against sclite, jiwer and counts on paper."""

import json
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jiwer
import pytest
from helpers import command, succeed

from fuzzyasr import InputError
from fuzzyasr.data.normalisers import NORMALISERS
from fuzzyasr.metrics import Counts, error_rates

TEXT = "a1 GO ON NOW\na2 TWENTY ONE\nb1 STOP\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
        return name

    return write


def score(*arguments):
    return json.loads(succeed("score", *arguments, "--format", "json").out)


def counts_of(entry):
    return Counts(*(entry[field] for field in Counts._fields))


def sclite(arguments):
    """The counts of each utterance."""
    program = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    if not shutil.which(program[0]):
        pytest.skip("sclite is not installed (Debian's sctk)")
    printed = subprocess.check_output(program + f"{arguments} -D -o pra stdout".split(), text=True)
    lines = re.findall(r"Scores: \(#C #S #D #I\) (.*)", printed)
    return [Counts(*map(int, line.split())) for line in lines]


def words(chance, most):
    return " ".join(chance.choices("abcdA", k=chance.randrange(most)))


def marked_up(chance, length, depth=0):
    """Only nested alternatives lack `@`, with which sclite's rounding may break a tie."""
    items = chance.choices(["a", "b", "c", "d", "(a)", "(b)", "{", "{"][: 8 - depth], k=length)
    for place in (place for place, item in enumerate(items) if item == "{"):
        branches = [marked_up(chance, chance.randint(1, 2), depth + 1) for _ in range(2)]
        if not depth and "{" not in "".join(branches) and chance.random() < 0.3:
            branches.append("@")
        items[place] = "{ " + " / ".join(branches) + " }"
    return " ".join(items)


def test_alternatives_and_optional_words_count_as_in_sclite(write):
    chance = random.Random(0)
    said = [marked_up(chance, chance.randrange(7)) for _ in range(600)]
    heard = [words(chance, 9) for _ in said]
    for name, texts in (("r.trn", said), ("h.trn", heard)):
        write(name, "".join(f"{text} (s-{n:04})\n" for n, text in enumerate(texts)))
    assert error_rates(said, heard).words == sclite("-r r.trn trn -h h.trn trn -i spu_id")


def test_a_ctm_files_words_go_to_the_segments_that_sclite_gives_them(write):
    """Segments overlap, have gaps and are ignored, and words' middles fall on their ends."""
    chance, stm, ctm = random.Random(1), [";; a comment"], []
    for channel in (f"r{n} {side}" for n in range(10) for side in "AB"):
        for start in sorted(chance.sample(range(40), 6)):
            text = marked_up(chance, 3) if start % 7 else "IGNORE_TIME_SEGMENT_IN_SCORING"
            end, labels = start + chance.randint(1, 8), chance.choice(["", "<o,f0,male>"])
            stm.append(f"{channel} s{start % 3} {start / 10} {end / 10} {labels} {text}")
        for start in sorted(chance.sample(range(50), 18)):
            ctm.append(f"{channel} {start / 10} 0.2 {chance.choice('abcd')} 0.9")
    write("r.stm", "\n".join([*stm, ""]))
    write("h.ctm", "\n".join([*ctm, ""]))
    expected = Counts.total(sclite("-r r.stm stm -h h.ctm ctm"))
    report = score("r.stm", write("shuffled.ctm", "\n".join(ctm[::-1])), "--by", "speaker")
    assert (counts_of(report["hypotheses"][0]), report["groups"]) == (expected, 3)


def test_with_equal_costs_the_rates_are_jiwers():
    chance = random.Random(2)
    said = ["a b c d e", *(f"b {words(chance, 12)}".strip().lower() for _ in range(200))]
    heard = ["x y z a b", *(words(chance, 12).lower() for _ in range(200))]
    rates = error_rates(said, heard, costs="equal")
    assert rates.wer == pytest.approx(100 * jiwer.wer(said, heard))
    assert rates.cer == pytest.approx(100 * jiwer.cer(said, heard))
    assert (rates.words[0].errors, error_rates(said[:1], heard[:1]).counts.errors) == (5, 6)


@pytest.mark.parametrize(
    ("normalise", "said", "heard", "counts"),
    [
        ("standard", "day { bee / b } bay (uh) four", "Day B, bay four.", (5, 0, 0, 0)),
        ("standard", "a{ Bee, / b. }{breath} (laughs) c", "a bee [door slams] c", (3, 0, 0, 0)),
        ("standard", "IT'S WELL KNOWN 你好", "“It’s well-known…” 你 好。", (5, 0, 0, 0)),
        ("standard", "TWENTY ONE", "21", (0, 1, 1, 0)),
        ("whisper", "TWENTY (UH) ONE COLOURS { MISTER / SIR }", "21 colors, Mr.", (3, 0, 0, 0)),
        ("none", "go and/or <unk> (uh)", "Go, AND/OR <unk> um", (2, 2, 0, 0)),
    ],
)
def test_normalisers_on_paper(normalise, said, heard, counts):
    assert error_rates([said], [heard], normalise=normalise).counts == counts


def test_whispers_normaliser_is_the_one_in_transformers():
    from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

    text = "Dr. Lee's cause: I dunno, kinda twenty-one and a half % of $5.50, uh, in 1960s' ninth."
    assert NORMALISERS["whisper"].words(text) == EnglishTextNormalizer({})(text).split()


def test_a_kaldi_text_a_table_of_paths_and_a_run_meet(write):
    write("data/text", TEXT)
    write("data/utt2spk", "a1 ann\na2 ann\nb1 bob\n")
    write("whisper.tsv", "my wav/A1.flac\t Go on, now.\nmy wav/a2.flac\t 21.\nc9.wav\tHello\n")
    write("run/hyp.trn", "GO IN NOW (ann-a1)\nTWENTY ONE (ann-a2)\nSTOP (bob-b1)\n")
    write("run/ref.trn", "GO ON NOW (ann-a1)\nTWENTY ONE (ann-a2)\nSTOP (bob-b1)\n")
    write("run/metrics.json", '{"system": "product", "words": 6}')
    for reference in ("data", "data/text", "run"):
        report = score(reference, "whisper.tsv", "run", "--by", "speaker")
        whisper, run = report["hypotheses"]
        assert (counts_of(whisper), counts_of(run)) == ((3, 1, 2, 0), (5, 1, 0, 0))
        assert (report["wer"], report["cer"]) == (50, pytest.approx(100 * 14 / 23))
        assert (report["groups"], report["wer_interval"]) == (2, [40, 100])
        assert (run["paired"]["difference"], run["paired"]["p"]) == (pytest.approx(-100 / 3), 0.5)
    text = succeed("score", "data", "whisper.tsv", "run", "--report", "page.html").out
    page = Path("page.html").read_text("utf-8")
    for part in (
        "Normaliser: standard",
        "run (product)",
        "lacks 1 utterance(s), which count as deleted: b1.",
        "which are not scored: c9.wav.",
        "such as my wav/A1.flac for a1",
        "1 word(s) with digits",
    ):
        assert part in text and part in page
    shared = score("data", "whisper.tsv", "run", "--only-shared", "--normalise", "whisper")
    assert [entry["wer"] for entry in shared["hypotheses"]] == [0, 25]
    assert (shared["normalise"], shared["hypotheses"][0]["missing"]) == ("whisper", ["b1"])


def test_two_speakers_utterances_of_one_number_are_not_paired(write):
    said = write("r.trn", "GO (ann-1)\nON (ann-2)\n")
    (entry,) = score(said, write("h.trn", "GO (bob-1)\nON (ann-2)\n"))["hypotheses"]
    assert (entry["missing"], entry["extra"], entry["wer"]) == (["ann-1"], ["bob-1"], 50)


def test_one_table_may_hold_both_sides(write):
    table = write("a.json", '{"audio_filepath": "a.wav", "text": "go on", "pred_text": "go"}')
    report = score(table, table)
    assert (report["wer"], report["hypotheses"][0]["part"]) == (50, "pred_text")


def test_what_an_stm_file_leaves_out_is_named(write):
    stm = "r A s 0 1 go\nr A s 1 2 ignore_time_segment_in_scoring\nr B t 0 1 on\n"
    ctm = "r A 0.1 0.2 go\nr A 1.1 0.2 la\nq A 0 1 no\n"
    (entry,) = score(write("r.stm", stm), write("h.ctm", ctm))["hypotheses"]
    assert (entry["missing"], entry["extra"], entry["ignored_words"]) == (["r-B-0.00"], ["q a"], 1)


def test_a_reference_with_times_is_scored_for_words_only_on_request(write):
    files = write("r.ctm", "a 1 0 1 go\na 1 1 1 on\n"), write("h.ctm", "a 1 0.1 1 go\n")
    assert score(*files)["hypotheses"][0]["words"]["mean_ms"] == 100
    assert score(*files, "--measure", "words")["wer"] == 50
    assert "only for --measure words" in command("score", *files, "--costs", "equal").only_error()


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "cause"),
    [
        (TEXT, ("h.txt", "a1 GO\na1 ON"), "", 'h.txt, line 2: "a1" comes twice'),
        (TEXT, ("h.txt", "x GO"), "", "shares no id with r; it has x, and the reference a1"),
        (TEXT, ("h.txt", "\n"), "", "h.txt: has no utterances"),
        (TEXT, ("h.tsv", "a1\tann\tGO"), "", "h.tsv, line 1: 3 fields under 2 columns"),
        (TEXT, ("h.csv", "id,text\na1,go, on"), "", "h.csv, line 2: 3 fields"),
        (TEXT, ("h.csv", "id,speaker\na1,ann"), "", 'line 1: the header has no column "text"'),
        (TEXT, ("h.csv", "id,text\n,go"), "", "line 2: has no id"),
        (TEXT, ("h.jsonl", '{"id": "a1", "asr": "go"}'), "", 'has no "text", only id, asr'),
        (TEXT, ("h.jsonl", '{"id": "a1", "text": "go", "hyp": null}'), "", 'has no "hyp"'),
        (TEXT, ("h.trn", "GO (a1)\nON"), "", "line 2: the line does not end in"),
        (TEXT, ("h.txt", "a1 { GO / NO }"), "", "h.txt, line 1: has alternatives"),
        (TEXT, ("h.stm", "a1 A s 0 1 GO"), "", "can only be the reference"),
        (TEXT, ("h.TextGrid", ""), "", "only their boundaries"),
        (TEXT, ("h.txt", TEXT), "--by speaker", "r: names no speaker for a1"),
        (TEXT, ("h.txt", TEXT), "--by file", "--by file: only for --measure boundaries"),
        (TEXT, ("h.txt", TEXT), "--report h.txt", "one of the command's other files"),
        ("a1 { GO / NO", ("h.txt", TEXT), "", 'r, line 1: a "{" is not closed'),
        ("a1\na2 ...", ("h.txt", TEXT), "", "r: has no words"),
    ],
)
def test_bad_input_gets_one_line(write, reference, hypothesis, options, cause):
    files = write("r", reference), write(*hypothesis)
    assert cause in command("score", *files, *options.split()).only_error()


def test_the_function_refuses_texts_that_are_not_in_pairs():
    with pytest.raises(InputError, match="1 hypotheses for 2 references"):
        error_rates(["a", "b"], ["a"])
    with pytest.raises(InputError, match="must be a list"):
        error_rates("go", "no")


def test_it_does_not_wait_for_torch(write):
    code = "import sys; from fuzzyasr.cli.main import main; main(); print('torch' in sys.modules)"
    line = [sys.executable, "-c", code, "score", write("text", TEXT), "text"]
    assert subprocess.check_output(line).split()[-1] == b"False"
