"""Random transcripts, written in each accepted form, are read back as they were."""

import csv
import gzip
import io
import json
import tempfile
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzyasr.data.alternatives import Alternatives, OptionalWord, parse_reference
from fuzzyasr.data.io.times import read_ctm, read_stm
from fuzzyasr.data.transcripts import read_transcripts
from fuzzyasr.evaluation.scored_texts import read_reference

quick = settings(max_examples=15, derandomize=True, deadline=None)
WORDS = st.sampled_from(["go", "café", "it's", "ON,", '"no"', "a;b", "(uh)", "7", "id", "text"])
TEXTS = st.dictionaries(
    st.sampled_from(["u1", "ann-002", "007", "é_1", "a.b"]),
    st.lists(WORDS, max_size=4).map(" ".join),
    min_size=1,
)


def lines(form, texts):
    return "".join(form.format(name, text) + "\n" for name, text in texts.items())


def table(header, delimiter, texts, order=1):
    writer = csv.writer(file := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerows([*header, *(row[::order] for row in texts.items())])
    return file.getvalue()


def records(texts):
    return [{"utt_id": name, "seconds": 1.5, "text": text} for name, text in texts.items()]


def ctm(texts):
    return "".join(
        f"{name} A {start} 0.5 {word}\n"
        for name, text in texts.items()
        for start, word in reversed(list(enumerate(text.split())))
    )


FORMS = {
    "text": partial(lines, "{} {}"),
    "header.txt": lambda texts: "id text\n" + lines("{}  {}", texts),
    "a.trn": partial(lines, "<s> {1} </s> ({0})"),
    "bare.tsv": partial(table, [], "\t"),
    "bare.csv": partial(table, [], ","),
    "a.tsv.gz": partial(table, [["ID", "Hypothesis"]], "\t"),
    "a.csv": partial(table, [["A title"], ["sentence", "file"]], ";", order=-1),
    "a.jsonl": lambda texts: "\n".join(map(json.dumps, records(texts))),
    "list.json": lambda texts: json.dumps(records(texts), indent=2),
    "by_id.json": json.dumps,
    "a.ctm": lambda texts: ctm(texts) + "last A 0 1 go\n",
}


@pytest.mark.parametrize("name", FORMS)
@quick
@given(TEXTS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.sampled_from(["\n", "\r\n"]))
def test_each_form_is_read_back(name, texts, encoding, ending):
    content = FORMS[name](texts).replace("\n", ending).encode(encoding)
    if name.endswith(".ctm"):  # which has no line for an empty text
        texts = {key: text for key, text in texts.items() if text} | {"last": "go"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        assert {key: read.text for key, read in read_transcripts(path).items()} == texts


@pytest.mark.parametrize("fence", ["```", "```csv", "~~~"])
@pytest.mark.parametrize("name", FORMS)
def test_a_markdown_fence_is_no_utterance(tmp_path, name, fence):
    content = FORMS[name](texts := {"u1": "go on", "u2": "no"})
    (path := tmp_path / name).write_text(f"{fence}\n{content}\n{fence[:3]}\n")
    assert {k: read.text for k, read in read_transcripts(path).items() if k != "last"} == texts


@quick
@given(TEXTS, st.sampled_from(["", "<o,f0,male>"]))
def test_an_stm_file_is_read_back(texts, labels):
    rows = (f"rec 1 {n} {at}.5 {at + 1} {labels} {texts[n]}\n" for at, n in enumerate(texts))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.stm")).write_text("".join(rows), "utf-8")
        assert {t.speaker: t.text for t in read_reference(path).transcripts.values()} == texts


NAMES, HUNDREDTHS = st.sampled_from(["rec", "é-1", "007", "A"]), st.integers(0, 10**7)


@quick
@given(
    st.lists(st.tuples(NAMES, NAMES, HUNDREDTHS, HUNDREDTHS, WORDS), max_size=5),
    st.sampled_from([" ", "\t", "  "]),
    st.sampled_from(["", " 0.9"]),
)
def test_the_times_and_channels_of_ctm_and_stm_are_read_back(rows, gap, confidence):
    timed = [(name, side, a / 100, (a + n) / 100, word) for name, side, a, n, word in rows]
    ctm = (f"{r} {c} {a} {b - a:.2f} {word}{confidence}" for r, c, a, b, word in timed)
    stm = (f"{r} {c} ann {a} {b} {word}" for r, c, a, b, word in timed)
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in ("c", ctm), ("s", stm):
            Path(folder, name).write_text("\n".join([";; a", *lines]).replace(" ", gap), "utf-8")
        words, segments = read_ctm(Path(folder, "c")), read_stm(Path(folder, "s"))
    assert [(name, w.speaker, w.start, w.end, w.label) for name, w in words] == timed
    assert [(s.recording, s.channel, s.start, s.end, s.text) for s in segments] == timed


def written(item, gap):
    if isinstance(item, Alternatives):
        branches = (" ".join(written(x, gap) for x in branch) or "@" for branch in item.branches)
        return gap.join(["{", f"{gap}/{gap}".join(branches), "}"])
    return f"({item.word})" if isinstance(item, OptionalWord) else item


ITEMS = st.recursive(
    st.sampled_from(["go", "it's", "{breath}", OptionalWord("uh")]),
    lambda items: st.builds(Alternatives, st.tuples(*[st.lists(items, max_size=2).map(tuple)] * 2)),
    max_leaves=6,
)


@settings(quick, max_examples=50)
@given(st.lists(ITEMS, max_size=4), st.sampled_from(["", " "]))
def test_markup_is_read_back(items, gap):
    assert parse_reference(" ".join(written(item, gap) for item in items)) == tuple(items)
