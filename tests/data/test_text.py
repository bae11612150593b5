import codecs
import gzip
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data import read_arpa, read_lexicon
from fuzzyasr.data.text import read_lines
from fuzzyasr.data.trn import read_trn, trn_id, write_trn

FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le without a mark": lambda text: text.encode("utf-16-le"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "tabs": lambda text: text.replace(" ", "\t  ").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
}
FILES = [
    (read_lexicon, "CAFÉ K A F É\nGO G O\n", {"CAFÉ": [("K", "A", "F", "É")], "GO": [("G", "O")]}),
    (read_trn, "<s> CAFÉ GO </s> (a)\n(b)\n", {"a": ("CAFÉ", "GO"), "b": ()}),
    (
        lambda path: read_arpa(path).sentence_log10(["CAFÉ"]),
        "\\data\\\nngram 1=2\n\\1-grams:\n-1 CAFÉ\n-2 </s>\n\\end\\\n",
        -3,
    ),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("reader", "text", "expected"), FILES, ids=["lexicon", "trn", "arpa"])
def test_every_reader_takes_every_form(tmp_path, form, reader, text, expected):
    (tmp_path / "file").write_bytes(FORMS[form](text))
    assert reader(tmp_path / "file") == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\0\0\0\x81" * 9, "not text"),
        (b"GO G\0 OW\nA AH\n", "not text"),
        (gzip.compress(b"A B" * 99, mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    (tmp_path / "x.dic").write_bytes(content)
    with pytest.raises(InputError, match=rf"x\.dic: {cause}"):
        list(read_lines(tmp_path / "x.dic"))


@given(
    st.sampled_from([read_lexicon, read_trn, read_arpa]),
    st.binary(max_size=60) | st.text("A1.# ()\n-\\", max_size=40).map(str.encode),
)
def test_any_bytes_are_read_or_refused_by_name(tmp_path_factory, reader, content):
    path = tmp_path_factory.getbasetemp() / "fuzz"
    path.write_bytes(content)
    try:
        reader(path)
    except InputError as error:
        assert str(path) in str(error)


def test_transcripts_survive_odd_words_and_ids(tmp_path):
    name = trn_id("a b", "x(1)")
    write_trn(tmp_path / "a.trn", [(name, ["<b>", "=1+1", 'a"b', "(UM)"])])
    assert read_trn(tmp_path / "a.trn") == {"a_b-x_1_": ("<b>", "=1+1", 'a"b', "(UM)")}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("A (x)\nB\n", "line 2: .*does not end"), ("A (x)\n\nB (x)", "line 3: .*twice")],
)
def test_broken_transcripts(tmp_path, text, cause):
    (tmp_path / "a.trn").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_trn(tmp_path / "a.trn")
