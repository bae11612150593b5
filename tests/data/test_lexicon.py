import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data import read_lexicon


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "x.dic").write_text(text)
        lexicon = read_lexicon(tmp_path / "x.dic", **options)
        return {
            word: [" ".join(phones) for phones in variants] for word, variants in lexicon.items()
        }

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("READ R IY D\nREAD(2) R EH D", {"READ": ["R IY D", "R EH D"]}),
        (
            "READ R IY D\nA AH\nREAD R EH D\nREAD R IY D",
            {"READ": ["R IY D", "R EH D"], "A": ["AH"]},
        ),
        (";;; notes\nA AH # weak\n;SEMI S EH M\n", {"A": ["AH"], ";SEMI": ["S EH M"]}),
        ("A AH #weak form\nB B IY", {"A": ["AH"], "B": ["B IY"]}),
        ("#SHARP SH AA R P\n# my own words\nA AH", {"#SHARP": ["SH AA R P"], "A": ["AH"]}),
        ("# HH AE SH\nHASH HH AE SH", {"#": ["HH AE SH"], "HASH": ["HH AE SH"]}),
        ("A 0.5 AH\nA 1 EY\nB 1.0 B IY", {"A": ["AH", "EY"], "B": ["B IY"]}),
        ("A 0.9 0.2 1.1 0.98 AH\nB B IY", {"A": ["AH"], "B": ["B IY"]}),
        ("A 12 7\nB 1 30", {"A": ["12 7"], "B": ["1 30"]}),
        ("A 1.0 12 7\nB 1 30", {"A": ["12 7"], "B": ["30"]}),
        ("OEUF 9 f\nFEU f 2\nMA m a", {"OEUF": ["9 f"], "FEU": ["f 2"], "MA": ["m a"]}),
        ("(2) T UW", {"(2)": ["T UW"]}),
        ("tscha\t/ˈt͡ʃʰaː/, /ʃa.o/\nmã\t/mɑ̃˧˥/", {"tscha": ["t͡ʃʰ aː", "ʃ a o"], "mã": ["m ɑ̃ ˧˥"]}),
        ("sha [ʃa]\nma [ma]\n<unk> spn", {"sha": ["ʃ a"], "ma": ["m a"], "<unk>": ["spn"]}),
        ("shy\t/ʃ aɪ/, /ʃ a/", {"shy": ["ʃ aɪ", "ʃ a"]}),
        ("zero zɪɹoʊ\none wʌn", {"zero": ["zɪɹoʊ"], "one": ["wʌn"]}),
    ],
)
def test_forms(read, text, expected):
    assert read(text) == expected


def test_a_large_lexicon_of_bare_ipa_is_cut_but_one_of_syllables_is_not(read):
    words = ["".join(letters) for letters in itertools.product("ptkms", "aeiou", "ptkms")]
    assert read("".join(f"{w}\tˈʔ{w}\n" for w in words)) == {w: [" ".join("ʔ" + w)] for w in words}
    assert read("".join(f"{w}\tʔ{w[1]}\n" for w in words)) == {w: ["ʔ" + w[1]] for w in words}


@pytest.mark.parametrize("between_words", " \t")
@pytest.mark.parametrize("between_phones", " \t")
def test_a_phrases_words_are_not_phones(read, caplog, between_words, between_phones):
    lexicon = {"GO": ["G OW"], "NEW YORK CITY": ["N UW Y K S"], "NO": ["N OW"], "GOES": ["G OW Z"]}
    lines = (
        f"{word.replace(' ', between_words)}\t{phones.replace(' ', between_phones)}"
        for word, (phones,) in lexicon.items()
    )
    assert read("\n".join(lines)) == lexicon
    assert ('line 2 is read as "NEW YORK CITY"' in caplog.text) == (between_words == "\t")


def test_an_ambiguous_column_names_the_option_that_settles_it(read):
    text = "A 1 12 7\nB 1 30"
    with pytest.raises(InputError, match=r"line 1: .*probabilities="):
        read(text)
    assert read(text, probabilities=True) == {"A": ["12 7"], "B": ["30"]}
    assert read(text, probabilities=False) == {"A": ["1 12 7"], "B": ["1 30"]}


@pytest.mark.parametrize("line", ["ZERO", "ZERO # to do", "ZERO 0.5"])
def test_a_word_with_no_phones(read, line):
    with pytest.raises(InputError, match=r'x\.dic, line 4: "ZERO" has no phones'):
        read(f"A AH\nB B IY\n\n{line}\n")


@given(
    st.dictionaries(
        st.text("abÉß'<=\"-", min_size=1, max_size=5),
        st.lists(
            st.lists(st.sampled_from(["AH0", "t", "ʃ", "a:"]), min_size=1, max_size=4).map(tuple),
            min_size=1,
            max_size=3,
            unique=True,
        ),
        min_size=1,
    ),
    st.booleans(),
)
def test_round_trip(tmp_path_factory, lexicon, weighted):
    path = tmp_path_factory.getbasetemp() / "round.dic"
    lines = [
        f"{word}{f'({n + 1})' if n else ''} {'0.5 ' * weighted}{' '.join(phones)}"
        for word, variants in lexicon.items()
        for n, phones in enumerate(variants)
    ]
    path.write_text("\n".join(lines), encoding="utf-8")
    assert read_lexicon(path) == lexicon
