import itertools
import random
from collections import Counter
from functools import cache

import numpy as np
import pytest
from helpers import command
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.data import read_lexicon
from fuzzyasr.lexicon import G2PSettings, cmudict_lexicon, complete_lexicon, write_lexicon
from fuzzyasr.lexicon.alphabet import digits_are_letters, sounded_signs
from fuzzyasr.lexicon.g2p import G2PModel
from fuzzyasr.lexicon.graphones import align

SOUNDS = {"sh": "SH", "x": "K S", "ce": "S E", "ca": "K A", "ll": "L", "ba": "B A", "to": "T O"}


def regular_words(syllables):
    """A made-up language, with two letters for a phone, two phones for a letter, and a soft c."""
    return {
        "".join(parts): [tuple(" ".join(SOUNDS[part] for part in parts).split())]
        for parts in itertools.product(SOUNDS, repeat=syllables)
        if all(a != b for a, b in itertools.pairwise(parts))
    }


REGULAR = regular_words(3)
NUMBERS = {"SEVEN": [("S", "E", "B")], "2": [("T", "O")]}


@cache
def cmudict():
    return cmudict_lexicon()


@cache
def small_english():
    entries = random.Random(0).sample(sorted(cmudict().items()), 6500)
    return G2PModel(dict(entries[500:]), G2PSettings(order=4, beam=300)), dict(entries[:500])


def test_cmudict_has_no_stress_and_no_repeats():
    lexicon = cmudict()
    assert lexicon["READ"] == [("R", "EH", "D"), ("R", "IY", "D")]
    assert lexicon["THE"] == [("DH", "AH"), ("DH", "IY")]  # AH0 and AH1 are one
    assert len({phone for entry in lexicon.values() for phones in entry for phone in phones}) == 39


def test_alignment_is_that_of_em_over_an_enumeration():
    rng = random.Random(0)
    entries = [
        (tuple(rng.sample("abcdef", n)), tuple(rng.choices("PQR", k=rng.randint(1, n + 1))))
        for n in [1, 2, 3, 4] * 10
    ]

    def alignments(spelling, phones):
        for widths in itertools.product(range(3), repeat=len(spelling)):
            if (ends := [0, *itertools.accumulate(widths)])[-1] == len(phones):
                yield [(x, phones[ends[i] : ends[i + 1]]) for i, x in enumerate(spelling)]

    paths = [list(alignments(*entry)) for entry in entries]
    probs = {graphone: 1.0 for options in paths for path in options for graphone in path}
    for _ in range(3):
        counts = Counter(dict.fromkeys(probs, 1e-6))
        for options in paths:
            weights = np.array([np.prod([probs[g] for g in path]) for path in options])
            for path, weight in zip(options, weights / weights.sum(), strict=True):
                counts.update(dict.fromkeys(path, weight))
        probs = {graphone: count / counts.total() for graphone, count in counts.items()}
    best = [max(options, key=lambda path: np.prod([probs[g] for g in path])) for options in paths]
    graphones, tokens = align(entries, iterations=3)
    assert [graphones[token] for token in tokens] == [g for path in best for g in path]


@pytest.mark.parametrize("word", ["h", "e", "ox", "bq", "zyk", "jab", "vvm"])
def test_the_search_finds_the_best_of_all_graphone_sequences_that_have_a_phone(word):
    model, _ = small_english()
    named = list(zip(model.graphones, model.ngrams.words[3:], strict=True))
    choices = [[(phones, name) for (x, phones), name in named if x == y] for y in word[::-1]]
    entries = model.ngrams.entries

    def log10(gram):
        backoff = entries.get(gram[:-1], (0, 0))[1]
        return entries[gram][0] if gram in entries else backoff + log10(gram[1:])

    def score(path):
        tokens = ("<s>", *(name for _, name in path), "</s>")
        return sum(log10(tokens[:end][-4:]) for end in range(2, len(tokens) + 1))

    spoken = [path for path in itertools.product(*choices) if any(phones for phones, _ in path)]
    best = [phone for phones, _ in max(spoken, key=score) for phone in phones]
    assert model.pronounce(word) == tuple(best[::-1])


def test_six_thousand_english_words_teach_half_of_the_others():
    model, test = small_english()
    assert sum(model.pronounce(word) in test[word] for word in test) > 0.45 * len(test)


@given(st.text("abcdefghijklmnopqrstuvwxyzÉßøŁæþñǆﬁ", min_size=1, max_size=90))
def test_any_word_in_latin_letters_gets_phones(word):
    assert small_english()[0].pronounce(word)


def test_a_regular_spelling_is_learnt_exactly():
    longer = regular_words(4)
    assert complete_lexicon(REGULAR, longer).guessed == longer


def test_a_letter_may_stand_for_many_phones():
    sounds = dict(
        zip("山水火木金土", ["SH A N", "SH W EY", "H W O", "M U", "J I N G", "T U"], strict=True)
    )
    words = map("".join, itertools.permutations(sounds, 3))
    lexicon = {word: [" ".join(map(sounds.get, word)).split()] for word in words}
    assert complete_lexicon(lexicon, ["金山水火"]).guessed == {
        "金山水火": [("J", "I", "N", "G", "SH", "A", "N", "SH", "W", "EY", "H", "W", "O")]
    }


@pytest.mark.parametrize(
    ("sounds", "word", "phones"),
    [
        ("ma1 m a1,ma4 m a4,lu1 l u1,lu4 l u4,an3 an3,ni2 n i2", "ma1lu4", "m a1 l u4"),
        ("ma¹ m a1,ma⁴ m a4,lu¹ l u1,lu⁴ l u4,an³ an3,ni² n i2", "ma¹lu⁴", "m a1 l u4"),
        ("ka k a,'i ʔ i,i i,mu m u,'a ʔ a,lu l u", "’ika’imu", "ʔ i k a ʔ i m u"),
        ("ka k a,ʻi ʔ i,i i,mu m u,ʻa ʔ a,lu l u", "'ikaimu", "ʔ i k a i m u"),
        ("ka k a,ka: k aː,mu m u,mu: m uː,ti t i,lo l o", "Ka:mu", "k aː m u"),
    ],
)
def test_digits_and_signs_may_be_letters(sounds, word, phones):
    said = {entry.split()[0]: entry.split()[1:] for entry in sounds.split(",")}
    words = itertools.product(said, repeat=3)
    lexicon = {"".join(parts): [[p for part in parts for p in said[part]]] for parts in words}
    completed = complete_lexicon(lexicon, [word, "1"])
    assert (completed.guessed, completed.unpronounceable) == ({word: [(*phones.split(),)]}, ["1"])


def test_english_has_no_such_letters():
    for size in (200, 20_000):
        lexicon = dict(random.Random(0).sample(list(cmudict().items()), size))
        assert not sounded_signs(lexicon) and not digits_are_letters(lexicon)


def test_unspaced_phones_teach_nothing():
    unspaced = {word: [("".join(phones),)] for word, (phones,) in REGULAR.items()}
    with pytest.raises(InputError, match="has no spaces between the phones of a word"):
        complete_lexicon(unspaced, ["bato"])


def test_words_are_looked_up_guessed_or_reported():
    lexicon = REGULAR | NUMBERS | {"it's": [("T", "S"), ("S",)], "[hum]": [("SPN",)], "to": []}
    known = {"IT’S": [("T", "S"), ("S",)], "[hum]": [("SPN",)]}
    guessed = {
        "BÁTØ": "B A T O",
        "to": "T O",
        "seven-bato": "S E B B A T O",
        "ba72": "B A S E B T O",
        "٧": "S E B",
    }
    impossible = ["[cough]", "<unk>", "...", "", "bamир", "ba9"]
    completed = complete_lexicon(lexicon, [*known, *guessed, *impossible, "BÁTØ"])
    assert completed.guessed == {word: [tuple(phones.split())] for word, phones in guessed.items()}
    assert completed.lexicon == known | completed.guessed
    assert completed.unpronounceable == impossible


def test_a_small_lexicon_serves_until_a_word_has_to_be_guessed(caplog):
    assert complete_lexicon(NUMBERS, ["seven"]).lexicon == {"seven": NUMBERS["SEVEN"]}
    with pytest.raises(InputError, match=r"^x\.dict: has 2 words, too few to learn"):
        complete_lexicon(NUMBERS, ["eight"], name="x.dict")
    complete_lexicon(REGULAR, ["bato"], name="x.dict")
    assert caplog.messages == [
        "x.dict has only 252 words to learn from, so expect many wrong guesses"
    ]


def test_mistakes_in_a_call_are_named():
    with pytest.raises(InputError, match="give a list of words"):
        complete_lexicon(REGULAR, "bato")
    for word in ("go", "bato"):
        with pytest.raises(InputError, match="give go a list of pronunciations"):
            complete_lexicon(REGULAR | {"go": ["G", "O"]}, [word])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lexicon(REGULAR, "x.dict")
    write_lexicon(NUMBERS, "small.dict")
    (tmp_path / "words").write_text("BATOX\r\n\r\ntoba cell\r\n", encoding="utf-16")
    (tmp_path / "empty").touch()
    return tmp_path


def test_the_command_writes_all_the_words_and_the_guesses_apart(folder):
    done = command("g2p", "x.dict", "words", "--output", "all", "--guessed", "new", "--order", 3)
    assert (done.code, done.out) == (0, "all: 3 words, 2 guessed\n")
    assert (folder / "new").read_text() == "toba\tT O B A\ncell\tS E L\n"
    assert read_lexicon("all") == {"BATOX": REGULAR["batox"]} | read_lexicon("new")


def test_the_command_knows_cmudict_and_fails_if_it_leaves_a_word_out(folder, monkeypatch):
    monkeypatch.setattr("fuzzyasr.lexicon.cmudict_lexicon", cmudict)
    (folder / "words").write_text("read <unk> b2")
    error = command("g2p", "cmudict", "words", "--output", "all").only_error()
    assert error.startswith("error: words: 1 word(s) were left out") and error.endswith(": <unk>")
    assert (folder / "all").read_text() == "read\tR EH D\nread\tR IY D\nb2\tB IY T UW\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("small.dict words", "small.dict: has 2 words, too few to learn"),
        ("missing words", "missing: no such file"),
        ("x.dict empty", "empty: has no words"),
        ("words x.dict", 'words, line 1: "BATOX" has no phones'),
        ("x.dict words --order 0", "g2p.order must be 1 to 32"),
        ("x.dict words --guessed x.dict", "x.dict: is also one of the command's other files"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(arguments, message, folder):
    assert message in command("g2p", *arguments.split(), "--output", "all").only_error()
    assert not (folder / "all").exists()
