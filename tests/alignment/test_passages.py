"""Plain text, subtitles, ELAN files and TextGrids, read as passages and as a corpus."""

import html
import logging
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.alignment.passages import SUFFIXES, read_passages
from fuzzyasr.data.corpora.forms.folder import Folder
from fuzzyasr.data.io.elan import read_elan
from fuzzyasr.data.io.textgrid import Interval, textgrid
from fuzzyasr.utils.errors import InputError, Problems


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("texts")

    def write(name, text):
        (folder / name).write_bytes(text.encode())
        return folder / name

    return write


def said(path, tiers=()):
    return [(passage.speaker, " ".join(passage.tokens)) for passage in read_passages(path, tiers)]


def eaf(times, tiers, header=""):
    """`tiers` maps a tier's attributes to its annotations: two slots or a parent, and a text."""
    slots = (
        f'<TIME_SLOT TIME_SLOT_ID="ts{n}"' + ("/>" if time is None else f' TIME_VALUE="{time}"/>')
        for n, time in enumerate(times)
    )
    lines = [f"<ANNOTATION_DOCUMENT><HEADER>{header}</HEADER><TIME_ORDER>", *slots, "</TIME_ORDER>"]
    ids = iter(range(10**6))
    for attributes, notes in tiers.items():
        lines.append(f"<TIER {attributes}>")
        for *links, text in notes:
            kind, link = "REF", links[0]
            if links[1:]:
                kind, link = (
                    "ALIGNABLE",
                    'TIME_SLOT_REF1="ts{}" TIME_SLOT_REF2="ts{}"'.format(*links),
                )
            lines.append(
                f'<ANNOTATION><{kind}_ANNOTATION ANNOTATION_ID="a{next(ids)}" {link}>'
                f"<ANNOTATION_VALUE>{html.escape(text)}</ANNOTATION_VALUE>"
                f"</{kind}_ANNOTATION></ANNOTATION>"
            )
        lines.append("</TIER>")
    return "\n".join([*lines, "</ANNOTATION_DOCUMENT>"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("JOHN: Go.\nOn.\nMARY ANN:\nNo.", [("JOHN", "Go."), ("JOHN", "On."), ("MARY ANN", "No.")]),
        ("JOHN: Go. MARY (softly): No.", [("JOHN", "Go."), ("MARY", "No.")]),
        ("Ann: Go.\nDr. Lee: No.", [("Ann", "Go."), ("Dr. Lee", "No.")]),
        ("[00:01:02] Speaker 1: Go.", [("Speaker 1", "Go.")]),
        ("*CHI:\tgo .", [("CHI", "go .")]),
        ("0:03\nGo.\n1:02:07\nOn.", [(None, "Go."), (None, "On.")]),
        ("Ann Lee  0:03\nGo.\nSpeaker 2\t0:07\nNo.", [("Ann Lee", "Go."), ("Speaker 2", "No.")]),
        ("JOHN: GO ON", [("JOHN", "GO ON")]),
    ],
)
def test_speakers_labels_are_not_speech(written, text, expected):
    assert said(written("a.txt", text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "He said: go",
        "HE SAID: GO",
        "Listen: go",
        "NOTE: go",
        "At 10:30 go",
        "9:45\n10:30",
        "We met at\n9:45",
        "John 3:16\nGo.\nMark 4:12\nOn.",
        "Step 1: go\nStep 2: on",
    ],
)
def test_words_before_a_colon_are_speech(written, text):
    assert said(written("a.txt", text)) == [(None, line) for line in text.split("\n")]


def test_markup_is_dropped_and_voices_are_speakers(written):
    vtt = (
        "WEBVTT - a title\nKind: captions\n\nSTYLE\n::cue { color: red }\n\nNOTE two\nlines\n\n"
        "first\n00:01.000 --> 00:02.500 align:start\n<v.loud Ann>Go <00:01.500><b>on</b>\n"
        "<v Bob>R&amp;D <ruby>a<rt>b</rt></ruby>\n\n01:00:03.000 --> 01:00:04.000\n1 &lt; 2\n"
    )
    assert said(written("a.vtt", vtt)) == [("Ann", "Go on"), ("Bob", "R&D a"), (None, "1 < 2")]
    srt = (
        "1\n0:00:01,0 --> 0:00:02,5 X1:1\n{\\an8}- {i}Go{/i}.\n- JOHN: <font color=red>No</font>.\n"
        "2\n00:00:03,000 --> 00:00:04,000\n42\n\n3\n\n00:00:05,000 --> 00:00:06,000\n"
        "\n(DOOR CREAKS)"
    )
    expected = [(None, "Go."), ("JOHN", "No."), (None, "42"), (None, "[DOOR CREAKS]")]
    assert said(written("a.srt", srt)) == said(written("a.txt", srt)) == expected


def test_scrolling_captions_say_each_line_once(written):
    cues = ["go<00:00:00.500><c> on</c>", "go on", "go on\nand<00:00:02.500><c> stop</c>"]
    vtt = "WEBVTT\n" + "".join(f"\n00:0{n}.000 --> 00:0{n}.900\n{c}\n" for n, c in enumerate(cues))
    assert said(written("a.vtt", vtt)) == [(None, "go on"), (None, "and stop")]


TOKENS = st.lists(st.text("aé1&<'你.", min_size=1, max_size=4), min_size=1, max_size=4).map(tuple)
CUES = st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 9999), TOKENS), min_size=1)


def timed(cues):
    """In ms, from each cue's pause and length."""
    end = 0
    return [(start := end + pause, end := start + length, tokens) for pause, length, tokens in cues]


def clock(ms, point):
    return f"{ms // 3600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}{point}{ms % 1000:03}"


def as_read(path):
    passages = read_passages(path)
    assert all(passage.is_hint for passage in passages)
    return [(*(round(1000 * time) for time in p.part), p.tokens) for p in passages]


@given(CUES.map(timed), st.sampled_from(["srt", "vtt"]), st.sampled_from(["\n", "\r\n"]))
def test_subtitles_come_back(written, cues, form, newline):
    lines, point = (["WEBVTT", ""], ".") if form == "vtt" else ([], ",")
    for number, (start, end, tokens) in enumerate(cues, 1):
        lines += [str(number), f"{clock(start, point)} --> {clock(end, point)}"]
        lines += [*map(html.escape, tokens), ""]
    assert as_read(written(f"a.{form}", newline.join(lines))) == cues


@given(CUES.map(timed), st.randoms(use_true_random=False))
def test_elan_comes_back(written, cues, chance):
    notes = [(2 * n, 2 * n + 1, " ".join(cue[2])) for n, cue in enumerate(cues)]
    chance.shuffle(notes)
    text = eaf([time for cue in cues for time in cue[:2]], {'TIER_ID="default"': notes})
    assert as_read(written("a.eaf", text)) == cues


INTERVIEW = eaf(
    [0, None, 2000, 1500, 3000],
    {
        'TIER_ID="ref@A" PARTICIPANT="Ann"': [(0, 2, "story.001")],
        'TIER_ID="tx@A" PARENT_REF="ref@A"': [('ANNOTATION_REF="a0"', "go on")],
        'TIER_ID="Spanish" PARENT_REF="tx@A"': [('ANNOTATION_REF="a1"', "sigue")],
        'TIER_ID="words@A" PARENT_REF="tx@A"': [(0, 1, "go"), (1, 2, "on")],
        'TIER_ID="mb@A" PARENT_REF="words@A"': [
            ('ANNOTATION_REF="a4" PREVIOUS_ANNOTATION="a6"', "n"),
            ('ANNOTATION_REF="a4"', "o"),
        ],
        'TIER_ID="guest" PARTICIPANT="Bob"': [(3, 4, "no")],
        'TIER_ID="comments"': [(3, 4, "a dog barks")],
    },
    '<MEDIA_DESCRIPTOR MEDIA_URL="file:///gone/talk.mp4" MIME_TYPE="video/mp4" TIME_ORIGIN="500"/>'
    '<MEDIA_DESCRIPTOR MEDIA_URL="file:///gone/a.wav" MIME_TYPE="audio/x-wav" TIME_ORIGIN="1000"/>',
)


def test_elans_tiers(written):
    path = written("a.eaf", INTERVIEW)
    assert said(path) == [("Ann", "go on"), ("Bob", "no")]
    assert said(path, ["Spanish"]) == [("Ann", "sigue")]
    tiers = {tier.name: tier.intervals for tier in read_elan(path)}
    assert tiers["Spanish"] == [(1, 3, "sigue")]
    assert tiers["words@A"] == [(1, 2, "go"), (2, 3, "on")]
    assert tiers["mb@A"] == [(2, 2.5, "o"), (2.5, 3, "n")]


def test_an_elan_tier_comes_before_its_own_words(written):
    tiers = {
        'TIER_ID="default"': [(0, 2, "Go on.")],
        'TIER_ID="words" PARENT_REF="default"': [(0, 1, "go"), (1, 2, "on")],
    }
    assert said(written("a.eaf", eaf([0, 5, 9], tiers))) == [(None, "Go on.")]


def test_a_tier_that_may_be_speech_is_not_left_out_in_silence(written, caplog):
    with caplog.at_level(logging.WARNING):
        path = written("a.TextGrid", grid(text=(0, 1, "go"), bell=(1, 2, "ding")))
        assert said(path) == [(None, "go")]
    assert 'not taken for speech: the tier(s) "bell"' in caplog.text


def grid(**tiers):
    spans = {k.replace("_", " - "): [Interval(*span)] for k, span in tiers.items()}
    return textgrid(spans, 3)


def test_a_textgrids_speakers(written):
    path = written("a.TextGrid", grid(Bob=(1, 3, "no"), Ann=(0, 2, "go on"), notes=(0, 1, "loud")))
    assert [passage[:5] for passage in read_passages(path)] == [
        (("go", "on"), "Ann", (0, 2), False, "Ann"),
        (("no",), "Bob", (1, 3), False, "Bob"),
    ]
    text = grid(A_words=(0, 1, "go"), A_phones=(0, 1, "G"), A=(0, 2, "Go."), B_words=(1, 2, "no"))
    assert said(written("a.TextGrid", text)) == [("A", "Go."), ("B", "no")]
    (passage,) = read_passages(written("a.TextGrid", grid(words=(0, 1, "go"), phones=(0, 1, "G"))))
    assert (passage.speaker, passage.is_hint) == (None, True)


ONE = eaf([0, 9], {'TIER_ID="a"': [(0, 1, "go")]})
CUE = "1\n00:00:01,000 --> 00:00:02,000\ngo\n\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        *((f"a{suffix}", " \n", "") for suffix in SUFFIXES),
        ("a.vtt", "WEBVTT\n", ": the text has no words"),
        ("a.srt", CUE + "2\n00:00:03,000 --> 00:0x\non", ", line 6: expected times"),
        ("a.srt", CUE.replace("02,", "00,"), ", line 2: the cue ends before it starts"),
        ("a.srt", "go on\n\n" + CUE, ", line 1: text comes before"),
        ("a.eaf", ONE[:-30], ", line 7: faulty XML"),
        ("a.eaf", '<!DOCTYPE a [<!ENTITY b "go">]>\n' + ONE, ", line 1: has a DOCTYPE"),
        ("a.eaf", "<html/>", ": not an ELAN file"),
        ("a.eaf", ONE.replace('"9"', '"soon"'), ', line 3: "soon" is not a time'),
        ("a.eaf", ONE.replace('2="ts1"', '2="ts7"'), ', line 6: there is no time slot "ts7"'),
        ("a.eaf", ONE.replace('2="ts1"', '2="a&#10;b"'), ', line 6: .* slot "a..b"'),
        ("a.eaf", ONE.replace('"9"', '"9&#10;9"'), ', line 3: "9 9" is not a time'),
        ("a.eaf", eaf([], {"": [('ANNOTATION_REF="a0"', "go")]}), ", line 4: .* has no parent"),
        ("a.TextGrid", grid(Kichwa=(0, 1, "ari"), Spanish=(0, 1, "sí")), ": which tier"),
    ],
)
def test_faults_name_the_file_and_line(written, name, text, cause):
    with pytest.raises(InputError, match=name + cause):
        read_passages(written(name, text))


def test_a_folder_for_each_clip_is_no_speaker(tmp_path):
    for name in ("7/7", "ana/8/8", "eva/9"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / f"{name}.eaf").write_text(ONE.replace('TIER_ID="a"', 'TIER_ID="default"'))
        (tmp_path / f"{name}.wav").touch()
    assert [u.speaker for u in Folder().read(tmp_path, "train", Problems())] == [None, "ana", "eva"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY a "go go"><!ENTITY b "&a;&a;">]',
        '[<!ENTITY b SYSTEM "{}">]',
        '[<!ENTITY % a SYSTEM "{}"> %a;]',
        'SYSTEM "{}"',
    ],
)
def test_xml_expands_no_entity_and_opens_no_other_file(tmp_path, doctype, encoding):
    (other := tmp_path / "other").write_text('<!ENTITY b "on">')
    head = f"<!DOCTYPE ANNOTATION_DOCUMENT {doctype.format(other.as_uri())}>"
    (path := tmp_path / "a.eaf").write_text(head + ONE.replace(">go<", ">&b;<"), encoding)
    with pytest.raises(InputError, match=r"a\.eaf, line 1: has a DOCTYPE"):
        read_passages(path)


def test_a_folder_of_elan_files_and_subtitles(tmp_path, caplog):
    files = {"a.eaf": ONE, "b.srt": CUE, "lost.eaf": ONE, "renamed.eaf": INTERVIEW}
    for name in [*files, "a.mp4", "b.wav", "talk.mp4"]:
        (tmp_path / name).write_text(files.get(name, ""))
    (tmp_path / "__MACOSX").mkdir()
    (tmp_path / "__MACOSX/._b.wav").touch()
    with caplog.at_level(logging.WARNING):
        utterances = Folder().read(tmp_path, "train", problems := Problems())
    assert [(Path(u.path).name, u.words, u.speaker, u.part) for u in utterances] == [
        ("a.mp4", ("go",), None, (0, 0.009)),
        ("b.wav", ("go",), None, (1, 2)),
        ("talk.mp4", ("go", "on"), "Ann", (0.5, 2.5)),
        ("talk.mp4", ("no",), "Bob", (2, 3.5)),
    ]
    assert not problems
    assert "1 text(s) have no audio, and are left out: lost.eaf" in caplog.text
