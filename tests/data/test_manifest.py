import csv
import io
import json
import os
import unicodedata
from unittest import mock

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data.corpora.forms.manifest import Manifest, read_rows
from fuzzyasr.utils.errors import Problems


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "m").write_text(text, encoding="utf-8")
        corpus = Manifest(test=[tmp_path / "m"]).corpus()
        problems = [line.replace(f"{tmp_path}/", "") for line in corpus.problems["test"]]
        return corpus.splits["test"], problems

    return read


@pytest.mark.parametrize(
    "text",
    [
        'path,text,speaker\nx/a.wav,"go, on",ann\n',
        "My corpus;;\n\nSpeaker;PATH;Text\n;;\nann; x/a.wav ;go, on\n;;\n",
        'sep=,\n"Path","Text","Speaker",\nx\\a.wav,"go,\non",ann,\nPath,Text,Speaker,\n',
        "client_id\tpath\tsentence\tvotes\nann\tx/a.wav\tgo, on\t2\n",
        '{"audio_filepath": "x/a.wav", "duration": 0.1, "text": "go, on", "speaker": "ann"}\n',
        '[\n {\n  "Path": "x/a.wav",\n  "text": "go, on",\n  "speaker": "ann"\n }\n]',
    ],
    ids=["plain", "title", "spreadsheet", "common voice", "nemo", "list"],
)
def test_forms(read, tmp_path, text):
    (tmp_path / "x").mkdir()
    (tmp_path / "x/a.wav").touch()
    (utterance,), problems = read(text)
    assert (utterance.id, utterance.path, utterance.words) == (
        "a",
        tmp_path / "x/a.wav",
        ("go,", "on"),
    )
    assert (utterance.speaker, utterance.part, problems) == ("ann", None, [])


def test_offsets_make_parts_with_ids_of_their_own(read):
    rows = [{"offset": 0, "duration": 1.5}, {"offset": 2, "duration": 0.25}, {"offset": 3}]
    utterances, _ = read("\n".join(json.dumps({"path": "a.wav", "text": 7} | row) for row in rows))
    assert [(u.id, u.part, u.words) for u in utterances] == [
        ("a_00000000", (0, 1.5), ("7",)),
        ("a_00002000", (2, 2.25), ("7",)),
        ("a_00003000", (3, None), ("7",)),
    ]


def test_a_lone_quote_in_a_tsv_is_text_and_a_decomposed_name_is_found(read, tmp_path):
    (audio := tmp_path / unicodedata.normalize("NFD", "é.wav")).touch()
    utterances, _ = read('path\ttext\né.wav\t"Go\nb.wav\ton"\n')
    assert [u.words for u in utterances] == [('"Go',), ('on"',)] and utterances[0].path.samefile(
        audio
    )


def test_every_bad_row_is_named_and_the_others_are_kept(read):
    utterances, problems = read(
        'path,text,start\na,x,0\nb,x,1,y\n,x\nc\nd,x,soon\na,y,0\ne,"x\nf,x,-1\ng,x'
    )
    assert [u.path.name for u in utterances] == ["a", "g"]
    causes = {
        3: "4 fields",
        4: "no audio",
        5: "no text",
        6: '"soon"',
        7: "twice",
        8: "quote",
        9: "before",
    }
    assert len(problems) == len(causes)
    for (line, cause), problem in zip(causes.items(), sorted(problems), strict=True):
        assert problem.startswith(f"m, line {line}: ") and cause in problem


def test_bad_json_and_a_missing_header(read):
    utterances, problems = read(
        '{"path": "a", "text": "x"\n\n7\n{"path": "b", "text": []}\n{"path": "c", "text": ""}'
    )
    assert [u.id for u in utterances] == ["c"]
    assert [line[:19] for line in problems] == [
        "m, line 1: not JSON",
        "m, line 3: not a JS",
        'm, line 4: "text" m',
    ]
    assert read("a.wav,go\n")[1][0].startswith('m, line 1: no header names the columns "path" and')


FIELD = st.text("aé語<b>=1+\"', ;", min_size=1, max_size=8).map(str.strip).filter(bool)


@given(
    st.lists(st.fixed_dictionaries({"path": FIELD, "text": FIELD}), min_size=1),
    st.sampled_from(",;\t{"),
)
def test_what_the_standard_library_writes_is_read_back(tmp_path_factory, rows, delimiter):
    writer = csv.DictWriter(table := io.StringIO(), ["path", "text"], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(rows)
    text = "\n".join(map(json.dumps, rows)) if delimiter == "{" else table.getvalue()
    (path := tmp_path_factory.getbasetemp() / "round.csv").write_bytes(text.encode())
    assert [row for _, row in read_rows(path, Problems())] == rows


@given(
    st.sampled_from(["", "path,text,end\n", '{"path":']), st.text('a1~,"{}[]:\\\n\t', max_size=40)
)
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, head, rest):
    (path := tmp_path_factory.getbasetemp() / "fuzz.csv").write_text(head + rest)
    corpus = Manifest(test=[path]).corpus()
    try:
        assert corpus.split("test")
    except InputError:
        assert all(str(path) in line for line in corpus.problems["test"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,offset,text\na.wav,1,go\na.wav,,on\n", 'm, line 3: "offset" is empty'),
        ("path,from,to,text\na.wav,0,1,go\na.wav,1,2,on\n", "m: the column(s) from, to are not"),
        (
            "id,path,t0,t1,age,text\nu,a.wav,0,1,9,go\nv,a.wav,1,0:02.5,9,on\n",
            "m: the column(s) t0, t1 are not understood",
        ),
        ("path,channel,text\na.wav,1,go\n", 'm, line 2: "channel" is 1, which may count from'),
        ("clip,said\na.wav,go\n", "It has clip, said; the audio's may be path, audio_filepath"),
        ('{"clip": "a.wav", "text": "go"}', "m, line 1: no audio path is given. It has clip, text"),
    ],
)
def test_what_could_be_misread_is_named(read, tmp_path, text, cause):
    soundfile.write(tmp_path / "a.wav", np.zeros((80, 2)), 8000)
    (problem,) = read(text)[1]
    assert cause in problem


def test_a_row_of_totals_and_a_column_that_may_matter_get_warnings(read, caplog):
    text = "id,path,text,channel,speech_start\nu,a.wav,go,BBC,1\nTotal,,,,1\n"
    (utterance,), problems = read(text)
    assert (utterance.part, problems) == (None, [])
    assert "channel, speech_start are not understood" in caplog.text
    assert "line 3: skipping the row of totals" in caplog.text


def test_missing_recordings_are_not_sought_under_every_ending(read, tmp_path):
    (tmp_path / "wavs").mkdir()
    (tmp_path / "wavs/u0.FLAC").touch()
    with mock.patch("os.stat", wraps=os.stat) as stat:
        utterances, _ = read("".join(f"u{n}|go\n" for n in range(500)))
    assert [u.path.name for u in utterances[:2]] == ["u0.FLAC", "u1.wav"]
    assert stat.call_count < 10 * len(utterances)
