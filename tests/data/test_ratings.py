import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data.io.ratings import read_json_ratings, read_table_ratings

PHONE = st.tuples(st.sampled_from(["AA", "IY", "T", "ZH"]), st.integers(0, 10))
UTTERANCE = st.lists(st.lists(PHONE, min_size=1, max_size=4), min_size=1, max_size=12)
CORPUS = st.dictionaries(
    st.from_regex(r"0\d{3}", fullmatch=True), UTTERANCE, min_size=1, max_size=3
)


def as_read(ratings):
    return {
        key: [[(p, round(10 * s)) for p, s in zip(*word, strict=True)] for word in words]
        for key, words in ratings.items()
    }


@given(CORPUS, st.booleans(), st.sampled_from(["utf-8-sig", "utf-16"]))
def test_json_is_read_back(tmp_path_factory, corpus, as_text, encoding):
    def entry(word):
        phones = [phone + "1" * (phone[0] in "AI") for phone, _ in word]
        return {
            "phones": " ".join(phones) if as_text else phones,
            "phones-accuracy": [s / 5 for _, s in word],
        }

    path = tmp_path_factory.getbasetemp() / "scores.json"
    path.write_text(
        json.dumps({k: {"words": [*map(entry, v)]} for k, v in corpus.items()}), encoding
    )
    assert as_read(read_json_ratings(path)) == corpus


@given(CORPUS, st.sampled_from(",;\t"), st.sampled_from(["\n", "\r\n\r\n"]), st.booleans())
def test_a_table_is_read_back(tmp_path_factory, corpus, delimiter, newline, header):
    table, words = (tmp_path_factory.getbasetemp() / name for name in ("scores.csv", "text-phone"))
    point, rows = (
        "," if delimiter == ";" else ".",
        [["file_name", "transcription", "p_scores"]] * header,
    )
    for key, said in corpus.items():
        phones, scores = zip(*(phone for word in said for phone in word), strict=True)
        rows.append(
            [
                f"{key}.WAV",
                " ".join(phones),
                " ".join(str(s / 5) for s in scores).replace(".", point),
            ]
        )
    table.write_text(newline.join(map(delimiter.join, rows)), "utf-8", newline="")
    lines = (f"{k}.{n}\t{'X_I ' * len(w)}" for k, v in corpus.items() for n, w in enumerate(v))
    words.write_text("\n".join(sorted(lines)), "utf-8")
    assert as_read(read_table_ratings(table, words)) == corpus


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a.WAV,T IY,2.0", "2 phones have 1 scores"),
        ("a.WAV,T IY,2.0 2.5", '"2.5" is not a score from 0 to 2'),
        ("a.WAV,T IY,2.0 nan", '"nan" is not a score'),
        ("a.WAV,T,2.0", "it has 1 phones, but text-phone has 2"),
        ("b.WAV,T IY,2 2", '"b" is not in'),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"file,phones,scores\n{row}\n")
    (tmp_path / "text-phone").write_text("a.0 T_B IY0_E\n")
    with pytest.raises(InputError, match=f"s.csv, line 2: {message}"):
        read_table_ratings(tmp_path / "s.csv", tmp_path / "text-phone")


@pytest.mark.parametrize("text", ["", "file,phones,scores\n"])
def test_a_table_with_no_row_of_scores_is_refused(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    (tmp_path / "text-phone").write_text("a.0 T_B IY0_E\n")
    with pytest.raises(InputError, match=r"s\.csv: no row has a recording"):
        read_table_ratings(tmp_path / "s.csv", tmp_path / "text-phone")


@pytest.mark.parametrize(
    "text",
    [
        "2 1,a.WAV,T IY\n0,b.WAV,T\n",
        'Scores of May\nwho,what,how\na,"T\nIY","2\n1"\nb,T,0\n',
        'rater,p_scores,age,file_name,transcription\n"Ann\nLee",2 1,7,x/a.wav,T IY\nBo,0,9,b,T\n',
        'File name\tPhones\tScores\tNotes\na\tT IY\t2 1\t"too\nfast"\nb\tT\t0\n',
    ],
)
def test_columns_in_any_order_and_cells_of_several_lines(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    (tmp_path / "text-phone").write_text("a.0 T_B IY0_E\nb.0 T_S\n")
    ratings = as_read(read_table_ratings(tmp_path / "s.csv", tmp_path / "text-phone"))
    assert ratings == {"a": [[("T", 10), ("IY", 5)]], "b": [[("T", 0)]]}


def test_further_columns_need_names(tmp_path):
    (tmp_path / "s.csv").write_text("a,T,2,1\n")
    (tmp_path / "text-phone").write_text("a.0 T_S\n")
    with pytest.raises(InputError, match=r"s\.csv, line 1: 4 fields .* name three columns"):
        read_table_ratings(tmp_path / "s.csv", tmp_path / "text-phone")


@pytest.mark.parametrize("text", ["[]", "{", '{"a": 1}', '{"a": {"words": [{"phones": "T"}]}}'])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(
        InputError, match=r"s\.json[:,] (must map|not JSON|utterance \"a\": it needs)"
    ):
        read_json_ratings(tmp_path / "s.json")
