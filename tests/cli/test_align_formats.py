"""The writers of alignments, on made-up times, read back by other people's readers."""

import base64
import csv
import io
import json
import math
import re
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
import webvtt
from helpers import succeed
from hypothesis import given, settings
from hypothesis import strategies as st
from praatio import textgrid as praat

from fuzzyasr.alignment.documents import AlignedDocument, AlignedPassage, Passage
from fuzzyasr.cli.aligning.writers import page
from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.aligning.writers.table import FORMATS
from fuzzyasr.data.io.audio import Part
from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord

SPEECH = Path(__file__).parents[1] / "released/speech.flac"
STEP = 0.3004  # each word's length, of which its first phone has a third


def said(text, start, speaker=None, part=None, spread=0.004, skipped=()):
    """Each token with a letter or a digit is a word. The start of its second phone is less sure."""
    words, tokens = [], tuple(text.split())
    for place, token in enumerate(tokens):
        if re.search(r"\w", token) and token not in skipped:
            middle, end = start + STEP / 3, start + STEP
            phones = (
                AlignedPhone("P", start, middle, 0.5, spread, 2 * spread),
                AlignedPhone("Q", middle, end, 0.7, 2 * spread, spread),
            )
            name = re.sub(r"\W", "", token).upper()
            fields = name, start, end, 0.9, phones, 0.6, spread, spread, token, place, name
            words.append(AlignedWord(*fields))
            start = end
    left_out = tuple((place, token) for place, token in enumerate(tokens) if token in skipped)
    return AlignedPassage(Passage(tokens, speaker, part), AlignedText(tuple(words), left_out))


@pytest.fixture
def write(tmp_path):
    def written(form, *passages, text=None, audio=SPEECH, seconds=9.0):
        words = sorted((w for _, aligned in passages for w in aligned.words), key=lambda w: w.start)
        document = AlignedDocument(passages, AlignedText(tuple(words), seconds=seconds))
        (folder := tmp_path / "out").mkdir(exist_ok=True)
        alignment = Alignment(str(audio), document, "a", "1", text, folder)
        path = folder / f"a{FORMATS[form].suffix}"
        path.write_text(FORMATS[form].writer(alignment), "utf-8")
        return path

    return written


def labels(path):
    grid = praat.openTextgrid(str(path), False, "error")
    return {tier.name: [entry.label for entry in tier.entries] for tier in grid.tiers}


def cues(path):
    captions = webvtt.from_srt(path) if path.suffix == ".srt" else webvtt.read(path)
    return [(caption.start[6:], caption.end[6:], caption.text) for caption in captions]


def test_each_speaker_has_tiers_with_the_tokens_and_a_spread_on_each_boundary(write):
    path = write("textgrid", said('"Well – $5."', 1, "Ann"), said("Yes?", 1.2, "Bo"))
    tiers = labels(path)
    assert tiers["Ann - words"] == ['"Well', '$5."'] and tiers["Bo - phones"] == ["P", "Q"]
    assert tiers["Ann - utterances"] == ['"Well – $5."']
    points = praat.openTextgrid(str(path), False).getTier("Bo - spreads in ms").entries
    assert [point.label for point in points] == ["4.0", "8.0", "4.0"]
    assert [point.time for point in points] == pytest.approx([1.2, 1.300133, 1.5004])


def test_words_that_were_squeezed_in_have_no_spreads_and_hide_none(write):
    path = write("textgrid", said("Go", 1), said("on", 1 + STEP, spread=math.nan))
    assert labels(path)["spreads in ms"] == ["4.0", "8.0", "4.0"]


def test_times_on_frames_give_the_released_tiers_and_json_without_nan(write):
    passage = said("Go, on", 1, spread=math.nan)
    tiers = labels(write("textgrid", passage))
    assert [*tiers] == ["words", "phones", "word scores", "phone scores"]
    assert tiers["words"] == ["GO", "ON"]
    word = json.loads(write("json", passage).read_text(), parse_constant=pytest.fail)["words"][0]
    assert (word["text"], word["token"]) == ("GO", "Go,") and "start_spread" not in word
    assert write("ctm", passage).read_text().startswith("a 1 1.00 0.30 GO 0.900\n")


def test_a_textgrids_own_tiers_are_carried_under_free_names(write, tmp_path):
    grid = praat.Textgrid()
    grid.addTier(praat.IntervalTier("words", [(1, 2, "go")], 0, 9))
    grid.addTier(praat.IntervalTier("words (original)", [(1, 8.9999, "old")], 0, 9))
    grid.addTier(praat.PointTier("tones", [(1.1, "H*")], 0, 9))
    grid.save(str(text := tmp_path / "a.TextGrid"), "short_textgrid", True)
    tiers = labels(write("textgrid", said("Go!", 1), text=text))
    assert (tiers["words"], tiers["words (original 2)"]) == (["Go!"], ["go"])
    assert (tiers["words (original)"], tiers["tones"]) == (["old"], ["H*"])


def test_no_word_is_lost_and_no_sliver_made_however_passages_overlap(write):
    nearly = st.sampled_from([0, 1e-7, -1e-7, 5e-4, -0.01, 0.1])
    starts = st.builds(lambda n, error: abs(n * STEP + error), st.integers(0, 8), nearly)

    @settings(max_examples=30, derandomize=True, deadline=None)
    @given(st.lists(st.tuples(starts, st.sampled_from([None, "A", "A 2"])), min_size=1, max_size=5))
    def check(turns):
        passages = [said(f"a{n} b{n}", *turn) for n, turn in enumerate(turns)]
        path = write("textgrid", *passages, seconds=10 * STEP + 1e-5)
        words = [w for name, tier in labels(path).items() if name.endswith("words") for w in tier]
        assert sorted(words) == sorted(token for p, _ in passages for token in p.tokens)
        for tier in praat.openTextgrid(str(path), True, "error").tiers:
            if isinstance(tier, praat.IntervalTier):
                assert min(entry.end - entry.start for entry in tier.entries) > 9e-4

    check()


def test_elan_has_the_speakers_and_links_the_recording(write):
    path = write("eaf", said("<a&b> – c\1", 1, "Ann"), said("Yes?", 1.2, "Bo"))
    elan = pympi.Eaf(str(path))
    assert elan.get_annotation_data_for_tier("Ann - utterances") == [
        (1000, 1601, "<a&b> – c\ufffd")
    ]
    assert elan.get_annotation_data_for_tier("Bo - phones") == [
        (1200, 1300, "P"),
        (1300, 1500, "Q"),
    ]
    assert elan.get_parameters_for_tier("Bo - words")["PARTICIPANT"] == "Bo"
    assert (path.parent / elan.media_descriptors[0]["RELATIVE_MEDIA_URL"]).samefile(SPEECH)


def test_an_elan_files_own_tiers_keep_their_hierarchy_and_media(write, tmp_path):
    elan = pympi.Eaf()
    elan.add_linguistic_type("gloss", "Symbolic_Association", False)
    elan.add_tier("words")
    elan.add_tier("English", "gloss", "words")
    elan.add_annotation("words", 900, 2000, "¡ven!")
    elan.add_ref_annotation("English", "words", 1000, "come")
    elan.add_linked_file("file:///gone/v.mp4", "./v.mp4", "video/mp4", time_origin=100)
    elan.to_file(str(text := tmp_path / "a.eaf"))
    elan = pympi.Eaf(str(write("elan", said("¡ven!", 1), text=text)))
    assert elan.get_annotation_data_for_tier("words") == [(900, 1200, "¡ven!")]
    assert elan.get_annotation_data_for_tier("English") == [(900, 2000, "come", "¡ven!")]
    assert elan.get_parameters_for_tier("English")["PARENT_REF"] == "words (original)"
    assert elan.media_descriptors[0]["RELATIVE_MEDIA_URL"] == "../v.mp4"
    text.write_text(text.read_text("utf-8").replace("xmlns:xsi", "lost"), "utf-8")
    assert "xsi:noNamespace" in write("elan", said("¡ven!", 1), text=text).read_text("utf-8")


@pytest.mark.parametrize("form", ["srt", "vtt"])
def test_subtitles_keep_their_cues_and_get_new_times(write, form, tmp_path):
    blocks = [(0, 2, "<i>One.</i>\nTwo –"), (2, 3, "♪"), (3, 6, "- Three?\n- Four.")]
    (text := tmp_path / "a.srt").write_text(
        "".join(f"1\n00:00:0{a},000 --> 00:00:0{b},000\n{lines}\n\n" for a, b, lines in blocks)
    )
    passages = [
        said("One. Two –", 1, part=Part(0, 2)),
        said("♪", 0, part=Part(2, 3)),
        said("Three?", 4, part=Part(3, 6)),
        said("Four.", 5, part=Part(3, 6)),
    ]
    path = write(form, *passages, text=text)
    assert ("<i>One.</i>" in path.read_text()) == (form == "srt")
    assert cues(path) == [
        ("01.000", "01.601", "One.\nTwo –" if form == "srt" else "One. Two –"),
        ("02.000", "03.000", "♪"),
        ("04.000", "05.300", "- Three?\n- Four."),
    ]


def test_subtitles_name_their_speakers_and_webvtt_escapes_text(write):
    passages = said("a <b> & c", 1, "Ann"), said("Yes.", 3723, "Bo")
    assert webvtt.read(write("vtt", *passages))[0].raw_text == "<v Ann>a &lt;b&gt; &amp; c</v>"
    assert "2\n01:02:03,000 --> 01:02:03,300\nBo: Yes.\n" in write("srt", *passages).read_text()


def test_prose_is_cut_at_its_sentences_and_pauses_without_the_words_that_are_not_said(write):
    lines = [
        said("We all met Mr. Lee at the", 1),
        said("old mill – unread twice. Then we all went", 1 + 7 * STEP, skipped=["unread"]),
        said("home again.", 9),
    ]
    assert [text for *_, text in cues(write("srt", *lines))] == [
        "We all met Mr. Lee at\nthe old mill – twice.",
        "Then we all went",
        "home again.",
    ]


def test_any_text_becomes_short_cues_with_all_its_tokens(write):
    tokens = st.sampled_from(["a", "Then", "so,", "end.", "–", "?", "incomprehensibly"])

    @settings(max_examples=30, derandomize=True, deadline=None)
    @given(st.lists(tokens, min_size=20, max_size=80))
    def check(text):
        text = " x ".join(text)
        found = webvtt.read(write("vtt", said(text, 0)))
        assert " ".join(cue.text for cue in found).split() == text.split()
        assert max(len(line) for cue in found for line in cue.lines) <= 42
        assert max(cue.end_in_seconds - cue.start_in_seconds for cue in found) <= 7

    check()


def test_ctm_and_csv_keep_times_between_frames(write):
    passage = said('=1, "b"', 1.0004, "Ann")
    assert write("ctm", passage).read_text() == "a 1 1.000 0.301 1 0.900\na 1 1.301 0.300 B 0.900\n"
    rows = list(csv.DictReader(io.StringIO(write("csv", passage).read_text())))
    assert [row["token"] for row in rows] == ["'=1,", "'=1,", '"b"', '"b"']
    columns = "speaker word_number word phone start end start_spread end_spread score"
    assert (
        " ".join(map(rows[3].get, columns.split())) == "Ann 2 B Q 1.4009 1.6012 0.0080 0.0040 0.7"
    )


def test_the_page_holds_every_sample_and_no_markup_of_the_text(write, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_CHUNK_SECONDS", 1)
    noise = np.random.default_rng(0).integers(-9999, 9999, 40000, np.int16)
    soundfile.write(audio := tmp_path / "a.wav", noise, 16000)
    html = write("html", said("</script> $x", 0.9), audio=audio, seconds=2.5).read_text()

    def decoded(pattern):
        files = (io.BytesIO(base64.b64decode(text)) for text in re.findall(pattern, html))
        return [soundfile.read(file, dtype="int16")[0] for file in files]

    assert np.concatenate(decoded('class="sound">(.*?)<')) == pytest.approx(noise, abs=1)
    assert decoded('base64,(.*?)"')[0] == pytest.approx(noise[12000:21606], abs=1)
    data = json.loads(re.search('id="data">(.*?)</script>', html)[1])
    assert data["words"][0][:4] == ["</script>", 0.9, 1.2004, 0.004] and "http" not in html


def test_tokens_of_several_words_and_words_of_several_tokens_stay_as_written(tmp_path):
    (lexicon := tmp_path / "x.dic").write_text("SIX ZERO\tS IH K S Z IH R OW\n")
    model = SPEECH.parent / "format1/classifier.ckpt"
    for text in ("« Five—six » [a cough] zero-one !", "Five, six zero one"):
        srt = succeed("align", model, SPEECH, text, "--format", "srt", "--lexicon", lexicon).out
        assert srt.splitlines()[2:] == [text, ""]
