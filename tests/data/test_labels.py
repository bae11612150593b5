"""Times in a file of labels are never taken for words."""

import pytest

from fuzzyasr import InputError
from fuzzyasr.data import Part
from fuzzyasr.data.io.labels import read_labels


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return [(label.words, label.part) for label in read_labels(tmp_path / name)]


@pytest.mark.parametrize("times", ["0.500000\t2.000000", "0,5\t2", "5E-01\t2"])
def test_times_as_audacity_and_spreadsheets_write_them(tmp_path, times):
    labels = read(tmp_path, "a.txt", f"{times}\tday bee\n3\t4\tkey\n")
    assert labels == [(("day", "bee"), Part(0.5, 2)), (("key",), Part(3, 4))]


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("a.txt", "start\tend\tlabel\n0.5\t2.0\tday\n", 1),
        ("a.txt", "0.5\t2.0\tday\n\t4.0\tkey\n", 2),
        ("a.txt", "0.5\t2.0\tday\n-1.0\t4.0\tkey\n", 2),
        ("a.txt", "0.5 2.0 day\n", 1),
        ("a.txt", "0,2.5,day\n", 1),
        ("a.txt", "0,5;2,0;day\n", 1),
        ("a.txt", '"0.5"\t"2.0"\t"day"\n', 1),
        ("a.lab", "#\n0.25 125 pau\n", 1),
        ("a.lab", "0 5000000 day\n5000000 bee\n", 2),
    ],
)
def test_a_file_with_times_names_the_line_that_is_not_understood(tmp_path, name, text, line):
    with pytest.raises(InputError, match=f"{name}, line {line}: the file has times"):
        read(tmp_path, name, text)


@pytest.mark.parametrize("text", ["1 2 3", "1,2,3", "2.5 per cent", "1,000 2,000 feet"])
@pytest.mark.parametrize("name", ["a.txt", "a.lab"])
def test_numbers_in_a_transcript_stay_words(tmp_path, name, text):
    assert read(tmp_path, name, text) == [(tuple(text.split()), None)]
