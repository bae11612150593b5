import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.data.spelling import has_letter_units, letter_lexicon, spelt_as
from fuzzyasr.utils.spellings import Spellings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The end, the [noise] — <unk>.", {"end": "e n d", "the": "t h e"}),
        ("«Да» ΟΔΟΣ οδος", {"Да": "д а", "οδος": "ο δ ο σ"}),
        ("ẹ́kọ", {"ẹ́kọ": "ẹ́ k ọ"}),
        ("हिंदी।", {"हिंदी": "ह ि ं द ी"}),
        ("好，OK吗", {"OK": "o k", "吗": "吗", "好": "好"}),
        ('<b> =1+1 a"b', {"<b>": "b", "=1+1": "1 1", 'a"b': "a b"}),
    ],
    ids=["latin", "cyrillic and greek", "yoruba", "hindi", "chinese", "markup"],
)
def test_letters_in_any_alphabet(text, expected):
    lexicon = letter_lexicon(text.split())
    assert {word: " ".join(variants[0]) for word, variants in lexicon.items()} == expected


def test_a_lexicons_own_punctuation_is_kept():
    known = Spellings(["A.M.", "'EM", "[NOISE]", "GO", "你好"])
    tokens = ["a.m.,", "'em", "[noise]", "[cough]", "“Go!”", "你好"]
    assert spelt_as(tokens, known) == ("A.M.", "'EM", "[NOISE]", "GO", "你好")


@given(st.text("aAßİǰΐς한ि.,'-[]<$1好ー\u0301\u200c "))
def test_every_word_of_a_text_is_in_its_own_lexicon(text):
    lexicon = letter_lexicon(text.split())
    assert all(all(lexicon[word]) for word in spelt_as(text.split(), Spellings(lexicon)))
    assert has_letter_units(lexicon)
