"""Which tokens are words, and which of them are the same word."""

import pytest

from fuzzyasr import InputError
from fuzzyasr.data import read_lexicon
from fuzzyasr.data.corpora.forms.decoding_commands import source_of
from fuzzyasr.data.io.text import read_text
from fuzzyasr.data.spelling import has_letter_units, letter_lexicon, spelt_as
from fuzzyasr.lm import estimate_language_model, read_arpa
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.utils.encodings import assuming
from fuzzyasr.utils.spellings import Spellings


@pytest.mark.parametrize(
    ("text", "vocabulary", "words"),
    [
        ("go <laugh> on [door slams], {cough} (he sighs) (if so)", "go|on", "go|on|if|so"),
        ("Day-bee, day‑bee x-ray day-x", "day|bee|x-ray|x", "day|bee|day|bee|x-ray|day|x"),
        ("it's IT’S", "it’s", "it’s|it’s"),
        ("Işık İyi IRAK", "ışık|iyi|irak|ırak", "ışık|iyi|ırak"),
        ("ışık iyi", "IŞIK|İYİ", "IŞIK|İYİ"),
        ("Maßen massen STRASSE", "Massen|straße", "Maßen|Massen|straße"),
        ("Ice cream ice", "ice|ice cream", "ice cream|ice"),
        ("go[12] on.[3][4] on[cough]", "go|on", "go|on|on"),
        ("“'ota,” ta:lo: 'a.", "|".join(f"'{x}|{x}:" for x in "abcdefghij"), "'ota|ta:lo:|'a"),
    ],
)
def test_a_transcript_is_spelt_as_the_vocabulary_is(text, vocabulary, words):
    assert "|".join(spelt_as(text.split(), Spellings(vocabulary.split("|")))) == words


def test_scores_and_letters_follow_the_same_rules():
    pairs = align_words(["Işık", "İyi", "it's", "Maßen"], ["ışık", "iyi", "it’s", "Massen"])
    assert Counts.of(pairs) == (3, 1, 0, 0)
    lexicon = letter_lexicon(["Işık", "İyi", "iyi", "Maßen", "Massen"])
    assert sorted(lexicon) == ["Massen", "Maßen", "iyi", "ışık"] and has_letter_units(lexicon)


def test_a_language_models_text_loses_its_marks():
    model = estimate_language_model([["go", "[door", "slams]", "on"], ["Maßen", "Massen"]])
    assert {word for word in model.words if word[0] != "<"} == {"go", "on", "Maßen", "Massen"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "go go\ngoing go ##ing # note\n##ing ##ing\n",
            {"go": "go", "going": "go ##ing", "##ing": "##ing"},
        ),
        ("ice\tAY S\nice cream\tAY S K\n", {"ice": "AY S", "ice cream": "AY S K"}),
        ("go\tverb\tG OW\t12\nno\tadverb\tN OW\t7\n", {"go": "G OW", "no": "N OW"}),
        ("go\t0.9\t0.1\t1.0\t1.0\tG OW\n", {"go": "G OW"}),
        ("GO [go] G OW\nSIL [] sil\n", {"GO": "G OW", "SIL": "sil"}),
        ("go go G OW\nno no N OW\n", {"go": "G OW", "no": "N OW"}),
        ("go G\tOW\nno\tN OW G\n", {"go": "G OW", "no": "N OW G"}),
    ],
    ids=["pieces", "phrase", "columns", "mfa", "htk", "align_lexicon", "stray tab"],
)
def test_other_toolkits_lexicons(tmp_path, text, expected):
    (tmp_path / "x").write_text(text)
    assert read_lexicon(tmp_path / "x") == {w: [tuple(p.split())] for w, p in expected.items()}


def test_arpa_tokens_that_differ_only_beyond_ascii_stay_apart(tmp_path):
    words = [
        "day",
        "day\xa0",
        "\ufeffday",
        "d\u3000ay",
        "\u2028",
        "\x85",
        "é",
        "e\u0301",
        "a\u0301",
    ]
    rows = "".join(f"{-1 - n}\t{word}\n" for n, word in enumerate(words))
    (path := tmp_path / "x").write_text(
        f"\\data\\\nngram 1=9\n\\1-grams:\n{rows}\\end\\\n", "utf-8-sig"
    )
    model = read_arpa(path)
    assert [model.log10((), word) for word in (*words[:-1], "á")] == [-1 - n for n in range(9)]
    path.write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0\0\x80")
    with pytest.raises(InputError, match="x: is a KenLM binary; give the ARPA file"):
        read_arpa(path)


@pytest.mark.parametrize(("encoding", "text"), [("cp1251", "да нет\n"), ("shift_jis", "はい\n")])
def test_a_text_is_read_in_the_encoding_that_is_named(tmp_path, encoding, text):
    (path := tmp_path / "x").write_bytes(text.encode(encoding))
    (tmp_path / "y").write_text("é", "utf-8")
    with assuming(encoding):
        assert (read_text(path), read_text(tmp_path / "y")) == (text, "é")
        assert text[0] in "".join(estimate_language_model(path).words)
    with pytest.raises(InputError, match="not the name of an encoding"), assuming("base64"):
        read_text(path)


@pytest.mark.parametrize(
    "command",
    [
        "sox a.wav -t wav - speed 1.1 |",
        "sox -r 8000 a.wav -t wav - |",
        "sox a.wav b.wav -t wav - |",
        "ffmpeg -ss 3 -i a.wav -f wav - |",
        "flac -cd a.flac | wav-reverberate - - |",
        "cat $(ls) |",
        "cat a.wav; touch b |",
        "cat 'a.wav |",
        "|",
    ],
)
def test_a_command_that_may_do_more_than_decode_is_refused(command):
    with pytest.raises(InputError, match="never run"):
        source_of(command)
