"""Aligning, the output formats and other vocabularies, with a small released model."""

import json
import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import pytest
import soundfile
import torch
from helpers import command
from praatio.textgrid import openTextgrid

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.pieces import pieces_of
from fuzzyasr.lm.estimation import one_sentence

RELEASED = Path(__file__).parents[1] / "released"
CKPT, SPEECH = RELEASED / "format1/classifier.ckpt", RELEASED / "speech.flac"
SAID = "FIVE SIX ZERO ONE"


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load(CKPT).using("product")


def test_aligning_what_was_heard_gives_the_decoders_times(recognizer):
    heard = recognizer.transcribe(SPEECH)
    aligned = recognizer.align(SPEECH, heard.text.capitalize() + ".")
    for ours, theirs in zip(aligned.words, heard.words, strict=True):
        assert (ours.text, ours.start, ours.end) == (theirs.text, theirs.start, theirs.end)
        assert ours.confidence == pytest.approx(theirs.confidence, abs=1e-3)
        assert tuple(phone.text for phone in ours.phones) in recognizer.lexicon[ours.text]


def test_a_long_recording_is_aligned_across_its_pieces(recognizer):
    waveform, rate = read_audio(SPEECH)
    found = recognizer.align(waveform.repeat(40), SAID.split() * 40, rate).words
    starts = [word.start - n * len(waveform) / rate for n, word in enumerate(found[1::4])]
    assert starts == pytest.approx([recognizer.align(SPEECH, SAID).words[1].start] * 40, abs=0.06)


def test_a_textgrid_has_words_and_phones_and_odd_words_stay_text(tmp_path):
    (tmp_path / "a.txt").write_text('<b> =1+1\na"b one\n')
    (tmp_path / "x.dic").write_text('<b> F AY1 V\n=1+1 S IH K S\na"b Z IH R OW\nUNUSED ZH\n')
    audio = shutil.copy(SPEECH, tmp_path / "=1+1 b.flac")
    options = ["--lexicon", tmp_path / "x.dic", "--format", "textgrid", "--output-dir", tmp_path]
    assert command("align", CKPT, audio, tmp_path / "a.txt", *options).code == 0
    grid = openTextgrid(str(tmp_path / "=1+1 b.TextGrid"), False, "error")
    words, phones = ([own.label for own in tier.entries] for tier in grid.tiers[:2])
    assert words == ["<b>", "=1+1", 'a"b', "ONE"] and " ".join(phones[:5]) == "F AY V S IH"
    assert grid.maxTimestamp == pytest.approx(soundfile.info(SPEECH).duration)
    again = command("align", CKPT, audio, tmp_path / "=1+1 b.TextGrid", *options)
    assert "would be overwritten" in again.only_error()


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_sclite_scores_the_ctm(tmp_path):
    audio = [shutil.copy(SPEECH, tmp_path / name) for name in ("b.flac", "a a.flac")]
    (tmp_path / "h.ctm").write_text(command("transcribe", CKPT, *audio, "--format", "ctm").out)
    heard = Recognizer.load(CKPT).transcribe(SPEECH).text
    (tmp_path / "r.stm").write_text(f"a_a 1 s 0 9 {heard}\nb 1 s 0 9 {heard} MORE\n")
    files = ["-r", tmp_path / "r.stm", "stm", "-h", tmp_path / "h.ctm", "ctm"]
    printed = subprocess.check_output(["sctk", "sclite", *files, "-o", "rsum", "stdout"], text=True)
    count = len(heard.split())
    totals = re.findall(r"\d+", re.search(r"\| Sum .*", printed)[0])[1:6]
    assert list(map(int, totals)) == [2 * count + 1, 2 * count, 0, 1, 0]


def test_a_lexicon_brings_new_words_and_a_language_model_picks_among_them(tmp_path):
    (tmp_path / "x.dic").write_text(
        "FIVE F AY V\nSICKS S IH K S\nZERO Z IH R OW\nWON W AH N\nONE W AH N"
    )
    grams = "".join(f"-1 {word}\n" for word in ("</s>", "five", "sicks", "zero", "won"))
    (tmp_path / "x.arpa").write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{grams}\\end\\\n")
    plain = ["transcribe", CKPT, SPEECH, "--lexicon", tmp_path / "x.dic"]
    assert "FIVE SICKS ZERO" in command(*plain).out
    done = command(*plain, "--lm", tmp_path / "x.arpa", "--format", "json")
    assert json.loads(done.out)["text"] == "FIVE SICKS ZERO WON" and "lacks 1" in done.err


def test_a_list_of_words_keeps_the_models_pronunciations(recognizer):
    assert {*recognizer.with_vocabulary(["six", "one"]).transcribe(SPEECH).text.split()} == {
        "six",
        "one",
    }
    assert recognizer.with_vocabulary(lm=one_sentence(["SIX"])).lexicon == recognizer.lexicon


def test_an_ambiguous_column_is_settled_by_a_flag(tmp_path):
    (tmp_path / "x.dic").write_text("A 1 12\nB 1 30")
    plain = ["transcribe", CKPT, SPEECH, "--lexicon", tmp_path / "x.dic"]
    assert "--lexicon-probabilities" in command(*plain).only_error()
    assert "lacks: 12 (in A), 30" in command(*plain, "--lexicon-probabilities", "yes").only_error()


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [
        ("align", ["five", "hall lane"], "cannot be guessed: hall"),
        ("align", ["gone.txt"], "gone.txt: no such file"),
        ("align", ["SEVEN " * 99], "99 word(s) do not fit"),
        ("transcribe", ["b.wav", "--format", "textgrid"], "--output-dir"),
        ("transcribe", ["--format", "ctm", "--n-best", "2"], "text or json"),
    ],
    ids=["unknown words", "no file", "too many words", "two grids", "lists in ctm"],
)
def test_mistakes_get_one_line(name, more, cause):
    assert cause in command(name, CKPT, SPEECH, *more).only_error()


def test_an_hour_is_never_in_memory_at_once(tmp_path):
    class Idle(LogMel):
        def __call__(self, waveform, rate):
            held.append(waveform.untyped_storage().nbytes())
            return torch.zeros(0, self.bands)

    held, minute = [], torch.randint(-999, 999, (60 * 4000,), dtype=torch.int16).numpy()
    with soundfile.SoundFile(tmp_path / "a.wav", "w", 4000, 1) as file:
        for _ in range(60):
            file.write(minute)
    tracemalloc.start()  # it sees the samples that are read, which are NumPy's
    ends = [piece.end for piece in pieces_of(tmp_path / "a.wav", None, Idle(4000))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ends[-1] == 3600 and max(*held, peak) < 4 * 3600 * 4000 / 2
