"""Texts as users bring them, the vocabulary, and the command."""

import gzip
import os
import threading
import unicodedata

import pytest
from helpers import command

from fuzzyasr import InputError
from fuzzyasr.data.io import text as text_files
from fuzzyasr.lm import LanguageModelSettings as Settings
from fuzzyasr.lm import estimate_language_model as estimate
from fuzzyasr.lm import read_arpa, score_text, write_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.lm.scratch import Scratch

TEXT = "we go to the town and on\nwe go to the café\nthe café is shut\nwe go on\n"
SENTENCES = [line.split() for line in TEXT.splitlines()]
PROSE = "“We go to the town—and on.”\n* * *\nwe go, to the Café!\nthe café is shut\nwe go on"
FORMS = {
    "utf-8": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "joined": b"".join(line.encode("utf-8-sig") for line in TEXT.splitlines(keepends=True)),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": TEXT.replace("\n", "\r").encode(),
    "decomposed": unicodedata.normalize("NFD", TEXT).encode(),
    "loose": TEXT.replace("\n", " \n\n").replace(" ", "\t\xa0 ").rstrip().encode(),
    "gzip": gzip.compress(TEXT[:9].encode()) + gzip.compress(TEXT[9:].encode()),
    "marked": "".join(f"<s> {line} [cough] </s>\n" for line in TEXT.splitlines()).encode(),
    "prose": PROSE.encode(),
}


def written(folder, content, name="text.txt"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("block_bytes", [17, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_text_gives_the_same_model(form, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block_bytes)
    path = written(tmp_path, FORMS[form])
    assert estimate(path) == estimate(SENTENCES)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_text_can_be_a_pipe_or_in_several_parts(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    first, second, *_ = TEXT.splitlines()
    threading.Thread(
        target=pipe.write_bytes, args=[gzip.compress(first.encode())], daemon=True
    ).start()
    parts = iter([pipe, str(written(tmp_path, second)), *SENTENCES[2:], []])
    assert estimate(parts) == estimate(SENTENCES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", ": the text has no words"),
        (b"\n \n...\n", ": the text has no words"),
        (b"<s> </s>\n[noise]\n", ": the text has no words"),
        ("go\nпривет мир\n".encode("cp1251"), ", line 2: neither UTF-8 nor Windows-1252"),
        (TEXT.encode() * 3 + TEXT.encode("cp1252"), ", line 14: neither UTF-8 nor Windows-1252"),
        (b"RIFF\0\0\0\0WAVE", ": not text in UTF-8, UTF-16 or Windows-1252"),
        (TEXT.encode("utf-16")[:-1], ": not text in UTF-8, UTF-16 or Windows-1252"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], ": damaged gzip file"),
        (b"PK\3\4\0\0", ": is a zip file"),
        (b"go\n" + b"on " * 200, ", line 2: longer than the limit of 300 characters"),
        (
            b"\\data\\\nngram 1=1\n\\1-grams:\n0 a\n\\end\\\n",
            ": is a language model in ARPA format",
        ),
    ],
    ids=lambda value: value.strip(":, ")[:20] if isinstance(value, str) else "",
)
def test_a_bad_text_gives_one_line_and_no_output(content, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 64)
    monkeypatch.setattr(text_files, "LONGEST_LINE", 300)
    path = written(tmp_path, content)
    assert f"{path}{cause}" in command("lm", path, "--output", tmp_path / "x.arpa").only_error()
    assert list(tmp_path.iterdir()) == [path]


def test_a_text_that_was_garbled_earlier_gets_a_warning(tmp_path, caplog):
    estimate(written(tmp_path, TEXT + "SÃO PAULO"))
    assert not caplog.messages
    estimate(path := written(tmp_path, TEXT.encode().decode("cp1252")))
    assert caplog.messages == [
        f"{path}: 1 word(s) look as if they were once saved in the wrong encoding: cafÃ©"
    ]


def test_a_text_that_shares_few_words_with_the_transcripts_gets_a_warning(tmp_path, caplog):
    path, options = written(tmp_path, TEXT), Settings(mix_weight=0.5)
    estimate(
        path, options, mix=[["WE", "GO", "ON", "TO", "BED"]], vocabulary=["we", "go", "the", "to"]
    )
    assert not caplog.messages
    estimate(path, options, mix=[["WIR", "GEHEN", "WIR", "ON"]])
    estimate(path, vocabulary=["WIR", "GO"])
    first, second = caplog.messages
    assert first.startswith(f"{path} has only 25% of the running words of the transcripts")
    assert first.endswith("It lacks WIR, GEHEN")
    assert second.startswith(f"the vocabulary has only 16% of the running words of {path}")


@pytest.mark.parametrize(
    ("max_words", "lists", "words"),
    [
        (3, {}, "go the we"),
        (3, {"keep": ["SHUT", "new"]}, "SHUT go new"),
        (1, {"keep": ["shut", "new"]}, "new shut"),
        (None, {"vocabulary": ["WE", "GO", "NEW", "<s>", "<UNK>"], "keep": ["on"]}, "GO NEW WE on"),
        (2, {"vocabulary": ["NEW", "TO", "WE", "IS"]}, "TO WE"),
        (2, {"mix": [["Rare", "WE"]]}, "Rare WE"),
    ],
)
def test_the_vocabulary_has_the_kept_words_and_the_most_frequent_others(max_words, lists, words):
    model = estimate(SENTENCES, Settings(max_words=max_words, mix_weight=0.5), **lists)
    assert model.words == ["<unk>", "<s>", "</s>", *words.split()]


def test_words_outside_the_vocabulary_count_as_unk():
    words = ["we", "go", "the"]
    replaced = [[word if word in words else "<UNK>" for word in line] for line in SENTENCES]
    assert estimate(SENTENCES, vocabulary=words) == estimate(replaced)


def test_a_listed_word_keeps_its_punctuation_and_its_case():
    model = estimate([["US", "us", "us", "a.m.", "'em"]], keep=["US", "us", "A.M.", "'EM"])
    assert {("US", "us"), ("us", "us"), ("A.M.", "'EM")} <= set(model.entries)


def test_a_foreign_model_with_no_marks_is_scored():
    model = NGramModel.of({("A",): (-1.0, -1.0), ("B",): (-2.0, 0.0), ("A", "B"): (-0.5, 0.0)})
    score = score_text(model, [["a", "b", "c", "a", "a"]])
    assert score.perplexity == pytest.approx(10 ** ((1 + 0.5 + 1 + 2) / 4))
    assert str(score) == "perplexity 13.3, OOV rate 20.00% (1 of 5 words)"


def test_mistakes_in_a_call_are_named(tmp_path):
    model = estimate(SENTENCES, keep=["new york"])
    for call, message in [
        (lambda: estimate([]), "the text: the text has no words"),
        (lambda: estimate(SENTENCES, mix=SENTENCES), "needs a weight, or held-out text"),
        (lambda: estimate(SENTENCES, mix=SENTENCES, held_out=[["x"]]), "none of its words is in"),
        (lambda: estimate(SENTENCES, keep="word"), "give a list of words"),
        (lambda: estimate(SENTENCES, vocabulary=[]), "the vocabulary has no words"),
        (lambda: score_text(model, [["x"]]), "none of its words is in the language model"),
        (lambda: write_arpa(model, tmp_path / "x"), 'cannot have a space: "new york"'),
        (lambda: Scratch(0, tmp_path / "gone").append("a", model.key), "cannot hold the n-gram"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("test", [TEXT + "we go home\nthe town is on", "shut we"])
def test_the_command_writes_and_scores_the_model_that_the_library_gives(test, tmp_path):
    text, mix = written(tmp_path, TEXT), written(tmp_path, "WE STOP\nWE GO ON", "mix.txt")
    lexicon, test = (
        written(tmp_path, "NEW N UW\nSHUT SH AH T", "x.dict"),
        written(tmp_path, test, "t"),
    )
    options = ["--order", 4, "--max-words", 8, "--max-ngrams", 40, "--keep", lexicon, "--mix", mix]
    options += ["--held-out", test, "--test", test, "--memory-mb", 0.001]
    done = command("lm", text, text, *options, "--output", output := tmp_path / "new/x.arpa.gz")
    settings = Settings(order=4, max_words=8, max_ngrams=40)
    model = estimate([text, text], settings, mix=mix, held_out=test, keep=["NEW", "SHUT"])
    assert read_arpa(output).values == pytest.approx(model.values, abs=1e-6)
    assert done.out.startswith(f"{output}: 11 1-grams, ")
    assert done.out.endswith(f"{test}: {score_text(model, test)}\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("missing.txt", "missing.txt: no such file"),
        (".", ".: is a folder, not a file"),
        ("--order 0", "lm.order must be 1 to 32, not 0"),
        ("--max-words 0", "lm.max_words must be above 0"),
        ("--memory-mb inf", "lm.memory_mb must be finite"),
        ("--prune-threshold nan", "lm.prune_threshold must be 0 or more"),
        ("--mix text.txt", "--mix goes with either --mix-weight or --held-out"),
        ("--mix text.txt --mix-weight 2", "lm.mix_weight must be 0 to 1"),
        ("--scratch-dir nowhere", "nowhere: no such folder"),
        ("--output text.txt", "text.txt: is also one of the command's other files"),
        ("--output text.txt/x", "text.txt/x: cannot write in"),
        ("--output .", ".: is a folder"),
    ],
)
def test_a_bad_option_gives_one_line(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = written(tmp_path, TEXT)
    assert message in command("lm", "--output", "x", path, *options.split()).only_error()
    assert path.read_text("utf-8") == TEXT
