"""Texts as people write them, turned into readings and phones."""

import io
import logging
import random
from string import ascii_lowercase

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.alignment.pronouncer import Pronouncer
from fuzzyasr.data.spelling import letter_lexicon, spelt_as
from fuzzyasr.graph.units import Units
from fuzzyasr.lexicon.files import CMU_PHONES
from fuzzyasr.lexicon.g2p import G2PModel, G2PSettings, compact_g2p
from fuzzyasr.lexicon.numbers import MOST_WAYS
from fuzzyasr.lexicon.readings import SYMBOLS
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.spellings import Spellings

SPELT = letter_lexicon(f"one two three four five so don't us no may {ascii_lowercase}".split())
LETTERS = Pronouncer(SPELT, Units.of(SPELT))
PHONES = Units(tuple(sorted(CMU_PHONES)))
SMALL = {
    "DAY": [("D", "EY")],
    "BEE": [("B", "IY")],
    "CAFE": [("K", "AE", "F", "EY")],
    "DON'T": [("D", "OW", "N", "T")],
    "DR.": [("D", "R", "AY", "V")],
    "ZYXT": [("Z", "IH", "K", "S", "T")],
    "NEW YORK": [("N", "UW", "Y", "AO", "R", "K")],
}


def sayings(text, pronouncer=LETTERS, added=None):
    tokens = pronouncer.script(text.split(), added, as_written=True).tokens
    return [[" ".join(reading).lower() for reading in token.readings] for token in tokens]


@pytest.mark.parametrize(
    ("text", "likeliest", "other"),
    [
        ("105", "one hundred and five", "one oh five"),
        ("1984,", "nineteen eighty four", "one thousand nine hundred eighty four"),
        ("2005", "two thousand and five", "twenty oh five"),
        ("1,500", "one thousand five hundred", "fifteen hundred"),
        ("007", "zero zero seven", "oh oh seven"),
        ("101st", "one hundred and first", "a hundred and first"),
        ("3.14", "three point one four", "three fourteen"),
        ("-0.5", "minus zero point five", "negative point five"),
        ("(1990s)", "nineteen nineties", None),
        ("9:45", "nine forty five", "quarter to ten"),
        ("14:00", "fourteen o'clock", "two o'clock"),
        ("1914–18", "nineteen fourteen to eighteen", "nineteen fourteen eighteen"),
        ("1st–3rd", "first to third", "first through third"),
        ("$5–$10", "five to ten dollars", None),
        ("3/4", "three quarters", "three fourths"),
        ("2½", "two and one half", "two and a half"),
        ("2020-03-01", "march first twenty twenty", "the first of march twenty twenty"),
        ("555-0123", "five five five zero one two three", "five five five oh one two three"),
        ("$5.", "five dollars", "five"),
        ("$1.05", "one dollar and five cents", "one oh five"),
        ("£2m", "two million pounds", "two million"),
        ("5€", "five euros", "five euro"),
        ("12%", "twelve percent", None),
        ("&", "and", None),
        ("+", "plus", None),
        ("me@home.org", "me at home dot org", None),
        ("5km", "five kilometers", "five k m"),
        ("#2", "number two", "two"),
        ("Mrs.", "missus", "mrs"),
        ("St.", "saint", "street"),
        ("VIII", "eight", "the eighth"),
    ],
)
def test_english_readings(text, likeliest, other):
    (readings,) = sayings(text)
    assert readings[0] == likeliest
    assert other is None or other in readings


def test_neighbours_change_a_reading():
    assert [ways[0] for ways in sayings("$ 5")] == ["five dollars"]
    assert [ways[0] for ways in sayings("$5 million")] == ["five", "million dollars"]
    assert "the fourth" in sayings("May 4")[1]
    assert "number" in sayings("No. 4")[0]
    assert sayings("no. Four")[0] == ["no"]


def test_a_transcribers_notation_is_not_read_aloud():
    text = "so (0.5) (.3), 00:01:23 (00:12) #00:01:23-4# ((laughs)) ((he coughs)) ((one)) fi::ve,"
    assert sayings(text) == [["so"], ["one"], ["five"]]
    assert [ways[0] for ways in sayings("0.5 10:30")] == ["zero point five", "ten thirty"]


@pytest.mark.parametrize("sign", "`´‘")
def test_accents_stand_for_apostrophes(sign):
    assert sayings(f"don{sign}t", Pronouncer(SMALL, PHONES)) == [["don't"]]


def test_capitals_are_an_acronym_only_among_small_letters():
    assert sayings("so US")[1] == ["us", "u s"]
    assert sayings("SO US")[1] == sayings("so us")[1] == ["us"]


@pytest.mark.parametrize(
    ("words", "text", "expected"),
    [
        ("eins zwei drei vier", "2,5%", "zwei komma fünf prozent"),
        ("uno dos tres cuatro", "1.200", "mil doscientos"),
        ("un deux trois quatre", "3e", "troisième"),
        ("один два три четыре", "2", "два"),
    ],
)
def test_the_lexicon_tells_the_language(words, text, expected):
    lexicon = letter_lexicon([*words.split(), ascii_lowercase, "üè"])
    assert sayings(text, Pronouncer(lexicon, Units.of(lexicon)))[0][0] == expected


def test_with_no_language_a_numeral_is_an_error_and_a_symbol_a_warning(caplog):
    lexicon = letter_lexicon(["shuk", "ishkay"])
    pronouncer = Pronouncer(lexicon, Units.of(lexicon))
    with pytest.raises(InputError, match="tell their language: 12 "):
        sayings("shuk 12", pronouncer)
    with caplog.at_level(logging.WARNING):
        assert sayings("shuk% &", pronouncer) == [["shuk"]]
    assert "no word is known for %, &" in caplog.text
    added = {"1": [tuple("shuk")], "2": [tuple("ishkay")], "%": [tuple("ki")]}
    assert sayings("12%", pronouncer, added) == [["1 2 %"]]


def test_the_users_lexicon_wins():
    added = {"$5": [("B", "AH", "K")], "dr": [("D", "AA", "K")], "day": [("D", "AY")]}
    script = Pronouncer(SMALL, PHONES).script(["“$5.”", "Dr.", "DAY"], added, as_written=True)
    assert [token.readings for token in script.tokens] == [((word,),) for word in added]
    assert script.lexicon == added


def test_unspoken_tokens_keep_the_others_places():
    text = "— Day [door slams], <sil> <eps> [noise] day—“bee” new york day-bee ..."
    added = {"<sil>": [("SIL",)], "<eps>": [("SIL",)], "[noise]": [("spn",)]}
    tokens = Pronouncer(SMALL, PHONES).script(text.split(), added).tokens
    assert [(token.text, token.written, token.place) for token in tokens] == [
        ("DAY", "Day", 1),
        ("DAY", "day—", 7),
        ("BEE", "“bee”", 7),
        ("NEW YORK", "new york", 8),
        ("DAY", "day-", 10),
        ("BEE", "bee", 10),
    ]


def test_new_words_are_pronounced_and_listed():
    script = Pronouncer(SMALL, PHONES).script(["Don’t", "café", "yogurt,", "Zyxt's"])
    assert [token.text for token in script.tokens] == ["DON'T", "café", "yogurt,", "Zyxt's"]
    assert {word: script.lexicon[word] for word in script.guessed} == {
        "yogurt": [("Y", "OW", "G", "ER", "T")],
        "Zyxt's": [("Z", "IH", "K", "S", "T", "S")],
    }
    script = LETTERS.script(["Łódź"])
    assert [script.lexicon[word] for word in script.guessed] == [[tuple("lodz")]]
    with pytest.raises(
        InputError, match=r"1 word\(s\) have letters that the model lacks: да \(д а\);"
    ):
        LETTERS.script(["so", "да", "да"])


PIECES = [*SPELT, "new", "Dr", "[", "]", "<sil>", "(laughs)", *" -—’'.,;:!?/“”()_#*"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_words_that_need_no_reading_are_split_as_transcripts_are(text):
    tokens = LETTERS.script(text.split()).tokens
    assert tuple(token.text for token in tokens) == spelt_as(text.split(), Spellings(SPELT))


@given(st.lists(st.sampled_from([*PIECES, *SYMBOLS, *"0012359½²–", "th", "IV"])).map("".join))
def test_any_text_gets_readings_and_keeps_its_tokens(text):
    tokens = text.replace("[", "").replace("(", "").split()
    script, written = LETTERS.script(tokens, as_written=True), {}
    for token in script.tokens:
        assert 0 < len(token.readings) <= MOST_WAYS
        assert all(reading and all(map(script.lexicon.get, reading)) for reading in token.readings)
        written[token.place] = written.get(token.place, "") + token.written
    assert written == {place: tokens[place] for place in written}
    assert all(n in written for n, token in enumerate(tokens) if token.isalnum())


@pytest.fixture(scope="module")
def regular():
    """A language in which each letter is one phone, but "c" is S before "i", and else K."""
    chance = random.Random(0)
    words = ("".join(chance.choices("abcilmu", k=5)) for _ in range(400))
    return {w: [tuple(w.replace("ci", "si").replace("c", "k").upper())] for w in words}


def test_a_stored_g2p_model_guesses_in_place_of_learning(regular):
    file = io.BytesIO()
    torch.save(G2PModel(regular, G2PSettings(), max_ngrams=200).record(), file)
    record = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    assert len(record["token"]) <= 201
    for pronouncer in (
        Pronouncer(
            {"ab": [("A", "B")], "c": [("K",)]}, Units.of(regular), G2PModel.from_record(record)
        ),
        Pronouncer(regular, Units.of(regular)),
    ):
        assert pronouncer.script(["cicaluci"]).lexicon == {"cicaluci": [tuple("SIKALUSI")]}


@pytest.mark.parametrize("column", ["children", "token", "suffix"])
def test_a_damaged_g2p_record_is_refused(regular, column):
    record = compact_g2p(regular).record()
    record[column][-1] = 30_000
    with pytest.raises(InputError, match="damaged"):
        G2PModel.from_record(record)


def test_letters_and_small_lexicons_have_no_g2p_model(regular):
    assert compact_g2p(letter_lexicon(list(regular))) is None
    assert compact_g2p(SMALL) is None
