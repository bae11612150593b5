import bz2
import codecs
import gzip
import lzma
import tracemalloc
import unicodedata
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data import read_lexicon
from fuzzyasr.data.corpora.forms.kaldi import read_table
from fuzzyasr.data.corpora.forms.manifest import read_rows
from fuzzyasr.data.io.elan import read_elan
from fuzzyasr.data.io.labels import read_labels
from fuzzyasr.data.io.ratings import read_json_ratings
from fuzzyasr.data.io.subtitles import read_subtitles
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.textgrid import read_textgrid
from fuzzyasr.data.io.times import read_ctm, read_stm, read_times
from fuzzyasr.data.io.trn import read_trn, trn_id, write_trn
from fuzzyasr.data.transcripts import read_transcripts
from fuzzyasr.lexicon.hotwords import read_hotwords
from fuzzyasr.lm import estimate_language_model, read_arpa, write_arpa
from fuzzyasr.utils.errors import Problems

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
    "coloured": lambda text: text.replace("GO", "\x1b[1;32mGO\x1b[0m").encode(),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "bzip2": lambda text: bz2.compress(text.encode(), 1),
    "xz": lambda text: lzma.compress(text.encode("utf-16"), preset=0),
}
FILES = [
    (read_lexicon, "CAFÉ K A F É\nGO G O\n", {"CAFÉ": [("K", "A", "F", "É")], "GO": [("G", "O")]}),
    (read_trn, "<s> CAFÉ GO </s> (a)\n(b)\n", {"a": ("CAFÉ", "GO"), "b": ()}),
    (
        lambda path: read_arpa(path).sentence_log10(["CAFÉ"]),
        "\\data\\\nngram 1=2\n\\1-grams:\n-1 CAFÉ\n-2 </s>\n\\end\\\n",
        -3,
    ),
    (
        lambda path: [row["text"].split() for _, row in read_rows(path, Problems())],
        'path,text\na.wav,"CAFÉ GO"\nb.wav,GO\n',
        [["CAFÉ", "GO"], ["GO"]],
    ),
    (
        lambda path: [row for _, row in read_rows(path, Problems())],
        '{"path": "a", "text": "CAFÉ"}\n',
        [{"path": "a", "text": "CAFÉ"}],
    ),
    (lambda path: read_table(path, Problems())["b"][1], "a GO\nb CAFÉ\n", "CAFÉ"),
    (lambda path: read_labels(path)[0].words, "CAFÉ GO\nON\n", ("CAFÉ", "GO", "ON")),
    (
        lambda path: read_textgrid(path)[0].intervals,
        '"ooTextFile"\n"TextGrid"\n0 1 <exists> 1\n"IntervalTier" "w" 0 1 1\n0 1 "CAFÉ"\n',
        [(0, 1, "CAFÉ")],
    ),
]
KINDS = ["lexicon", "trn", "arpa", "csv", "json", "kaldi", "txt", "textgrid"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("reader", "text", "expected"), FILES, ids=KINDS)
def test_every_reader_takes_every_form(tmp_path, form, reader, text, expected):
    (tmp_path / "file").write_bytes(FORMS[form](text))
    assert reader(tmp_path / "file") == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\0\0\0\x81" * 9, "not text"),
        (b"GO G\0 OW\nA AH\n", "not text"),
        (gzip.compress(b"A B" * 99, mtime=0)[:-9], "damaged gzip"),
        (bz2.compress(b"A B" * 99)[:-9], "damaged bzip2"),
        (bz2.compress(b"A B\n") + b"BZ?" * 9999, "damaged bzip2"),
        (lzma.compress(b"A B" * 99)[:-9], "damaged xz"),
        (b"%PDF-1.4", "is a PDF file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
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


@pytest.mark.parametrize(
    "content",
    ["A A\nСЛОВО S".encode("cp1251"), "A A\n你好 N".encode("gbk"), "ÉTÉ É\n".encode() + b"\xe9 E"],
    ids=["cyrillic", "chinese", "a stray byte"],
)
def test_another_code_page_is_not_taken_for_windows_1252(tmp_path, content):
    (tmp_path / "x.dic").write_bytes(content)
    with pytest.raises(InputError, match=r"x\.dic, line 2: .*save it as UTF-8"):
        read_lexicon(tmp_path / "x.dic")


def test_a_line_past_the_limit_is_refused(tmp_path):
    (tmp_path / "x.dic").write_text("A AH\n" + "B" * 10_000_001)
    with pytest.raises(InputError, match=r"line 2: longer than the limit of 10,000,000"):
        read_lexicon(tmp_path / "x.dic")


@pytest.mark.parametrize("form", ["gzip", "utf-16"])
@pytest.mark.parametrize(
    ("count", "cause"),
    [("2=500000000", "500,000,001 n-grams, above"), ("33=1", "order 33 is above")],
)
def test_a_model_past_the_limits_is_refused_from_its_header(
    tmp_path, monkeypatch, form, count, cause
):
    monkeypatch.setattr("fuzzyasr.data.io.text.BLOCK_BYTES", 100)
    broken_later = FORMS[form](f"\\data\\\nngram 1=1\nngram {count}\n" + "x\n" * 99)[:-3]
    (tmp_path / "x.arpa").write_bytes(broken_later)
    with pytest.raises(InputError, match=cause):
        read_arpa(tmp_path / "x.arpa")


READERS = [
    *(read_lexicon, read_trn, read_arpa, read_labels, read_textgrid, read_elan, read_subtitles),
    *(read_ctm, read_stm, read_times, read_transcripts, read_json_ratings, read_hotwords),
    estimate_language_model,
    lambda path: read_rows(path, Problems()),
]


@pytest.mark.parametrize(
    ("reader", "compress"),
    [
        *((reader, gzip.compress) for reader in READERS),
        (read_trn, bz2.compress),
        (read_trn, partial(lzma.compress, preset=0)),
    ],
)
def test_a_small_file_with_a_huge_line_is_refused_in_little_memory(tmp_path, reader, compress):
    (path := tmp_path / "x.json").write_bytes(compress(b"a" * 500_000) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"x\.json.* the limit of"):
            reader(path)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_so_is_one_with_endless_short_lines(tmp_path):
    (path := tmp_path / "x").write_bytes(gzip.compress(b"a" * 999_999 + b"\n") * 100)
    with pytest.raises(InputError, match="x: expands beyond the limit of 200 times its size"):
        list(read_lines(path))


@given(
    st.lists(st.text("aé你 ", max_size=9), max_size=9),
    st.sampled_from(["\n", "\r", "\r\n", "\r\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([bytes, gzip.compress, bz2.compress, partial(lzma.compress, preset=0)]),
    st.integers(4, 12),
)
def test_lines_come_back_wherever_blocks_end(tmp_path_factory, lines, ending, encoding, pack, size):
    (path := tmp_path_factory.getbasetemp() / "lines").write_bytes(
        pack(ending.join(lines).encode(encoding))
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fuzzyasr.data.io.text.BLOCK_BYTES", size)
        patch.setattr("fuzzyasr.data.io.text.LONGEST_LINE", 10)
        assert dict(read_lines(path)) == {n: x.strip() for n, x in enumerate(lines, 1) if x.strip()}


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_model_is_compressed_as_its_name_says(tmp_path, suffix, library):
    model = estimate_language_model([["go", "on"]])
    (
        write_arpa(model, plain := tmp_path / "x"),
        write_arpa(model, packed := tmp_path / f"x.{suffix}"),
    )
    assert library.decompress(packed.read_bytes()) == plain.read_bytes()


def test_a_compressed_file_keeps_its_form(tmp_path):
    (path := tmp_path / "a.srt.bz2").write_bytes(bz2.compress(b"1\n0:01,0 --> 0:02,0\ngo on\n"))
    assert [label.words for label in read_labels(path)] == [("go", "on")]


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_cell_may_hold_a_line_break_and_a_name_the_delimiter(tmp_path, delimiter):
    rows = 'path$"notes, old"$text\na$"one\ntwo"$go\nb$$"on\nand on"\n'.replace("$", delimiter)
    (path := tmp_path / "x").write_text(rows)
    assert [row["text"] for _, row in read_rows(path, Problems())] == ["go", "on\nand on"]


def test_a_lone_quote_between_tabs_is_text(tmp_path):
    (path := tmp_path / "x").write_text('path\ttext\na\t"go\nb\ton"\n')
    assert [row["text"] for _, row in read_rows(path, Problems())] == ['"go', 'on"']


def test_endless_digits_and_line_breaks_in_a_field(tmp_path):
    digits = "3" * 200_000  # a pattern that backtracks takes minutes over these
    (path := tmp_path / "a.srt").write_text(f"0:01 --> 0:02\ngo &#{digits};")
    assert read_subtitles(path)[0].text.startswith("go &#3")
    path.write_text(f"go\t{digits}x\tG OW")
    assert read_lexicon(path) == {"go": [("G", "OW")]}
    for time in (f"{digits}x", "1\n2"):
        (path := tmp_path / "a.csv").write_text(f'phone\tstart\tend\nG\t0\t"{time}"')
        with pytest.raises(InputError, match=r'line 2: ".*" is not a time'):
            read_times(path)
