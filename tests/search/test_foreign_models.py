"""Labels, language models and hot words as other people's CTC models come with them."""

import csv
import itertools
import math
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase, ascii_uppercase

import pytest
import torch
from enumeration import lm_cost
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.lexicon.hotwords import read_hotwords
from fuzzyasr.lm import write_arpa
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search import Decoder, Pruning, Weights, build_ctcdecoder
from fuzzyasr.search.transcript import Transcript, spaced_as

OFF = Pruning(math.inf, 10_000, lm_look_ahead=True)
BYTES = [f"<0x{byte:02X}>" for byte in range(256)]
ENGLISH = ["<pad>", "|", *ascii_uppercase, "'"]
THAI = ["[PAD]", *"กขคนปวาิไ้"]


def heard(labels, *frames):
    """The blank is first. A frame is a label, or a pair whose first is a little likelier."""
    scores = torch.zeros(2 * len(frames), len(labels))
    scores[1::2, 0] = 15
    for place, frame in enumerate(frames):
        for rank, label in enumerate([frame] if isinstance(frame, str) else frame):
            scores[2 * place, labels.index(label)] = 15 - rank / 2
    return scores


def text_of(labels, frames, lm=None, hotwords=None):
    decoder = Decoder.for_ctc(labels, lm).using(hotwords=hotwords)
    return decoder.decode([heard(labels, *frames)])[0].text


def unigrams(*words):
    return NGramModel.of({(word,): (-1.0, 0.0) for word in words} | {("<unk>",): (-3.0, 0.0)})


def as_bytes(text):
    return [BYTES[byte] for byte in text.encode()]


def label_sequences(log_probs):
    """The least acoustic cost of each sequence of columns. The blank is 0."""
    best, costs = {}, (-log_probs).tolist()
    for path in itertools.product(range(log_probs.shape[1]), repeat=len(costs)):
        columns = tuple(column for column, _ in itertools.groupby(path) if column)
        cost = sum(frame[column] for frame, column in zip(costs, path, strict=True))
        best[columns] = min(best.get(columns, math.inf), cost)
    return best


def assert_ranks(decoder, log_probs, texts):
    for backend in ("numba", "torch"):
        (best,) = decoder.using(backend=backend).decode([log_probs])
        assert best.cost == pytest.approx(min(texts.values()), abs=1e-3)
        assert texts[best.text] == pytest.approx(best.cost, abs=1e-3)
    ranked = decoder.n_best(log_probs, 8)
    assert [h.cost for h in ranked] == pytest.approx(sorted(texts.values())[:8], abs=1e-3)
    assert [h.cost for h in ranked] == pytest.approx([texts[h.text] for h in ranked], abs=1e-3)


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6))
def test_bytes_are_joined_as_utf8(word):
    labels = ["<blk>", "▁no", "▁", *BYTES]
    assert text_of(labels, ["▁no", "▁", *as_bytes(word), "▁no"]) == f"no {word} no"


def test_bytes_that_make_no_character_are_shown_as_such():
    assert text_of(["<blk>", "▁a", *BYTES], ["▁a", "<0xC3>", "<0x0A>", "<0x31>"]) == "a\ufffd 1"


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("word", ["café", "CAFÉ"])
def test_known_and_hot_words_are_spelt_with_bytes(case, word, tmp_path):
    labels = ["<blk>", *map(case, ["▁ca", "f", "e", "▁"]), *BYTES]
    last = as_bytes(case("è"))[1], as_bytes(case("é"))[1]
    frames = [case("▁ca"), case("f"), "<0xC3>", last]
    assert text_of(labels, frames) == case("cafè")
    assert text_of(labels, frames, unigrams(word)) == case("café")
    Decoder.for_ctc(labels, unigrams(case("fe"))).using(hotwords=[word]).save(tmp_path / "x")
    assert Decoder.load(tmp_path / "x").decode([heard(labels, *frames)])[0].text == case("café")


def test_a_chinese_word_may_begin_with_bytes():
    labels = ["<blk>", "▁", "我", "们", "京", *BYTES]
    *first, last = as_bytes("北")
    frames = ["▁", "我", "们", *first, (as_bytes("化")[2], last), "京"]
    assert text_of(labels, frames) == "我们化京"
    assert text_of(labels, frames, unigrams("我们", "北京")) == "我们北京"


@pytest.mark.parametrize("separator", [["|"], []], ids=["separator", "none"])
def test_a_model_of_words_and_hot_words_work_with_no_spaces(separator):
    labels = ["<pad>", *separator, *"我们去北京经ok"]
    frames, lm = [*"我们去北", ("经", "京"), *"ok"], unigrams("我们", "去", "北京", "ok")
    assert text_of(labels, frames) == "我们去北经ok"
    assert text_of(labels, frames, hotwords=["北京"]) == "我们去北京ok"
    assert text_of(labels, frames, unigrams("我们", "去", "ok"), ["“北京”。"]) == "我们去北京ok"
    decoder, scores = Decoder.for_ctc(labels, lm), heard(labels, *frames)
    (best,) = decoder.decode([scores])
    assert [word.text for word in best.words] == ["我们", "去", "北京", "ok"]
    assert Transcript(tuple(spaced_as(best.words, best.text))).text == best.text == "我们去北京ok"
    assert decoder.lattice(scores).best().text == "我们 去 北京 ok"
    assert (best.evidence().posterior > 0.5).all()
    (stream := decoder.stream()).feed(scores)
    assert stream.so_far().text == "我们去北京"

    labels, frames = THAI + separator, [*"ไปกิน", ("ค", "ข"), *"้าวไป"]
    assert text_of(labels, frames) == "ไปกินค้าวไป"
    assert text_of(labels, frames, hotwords=["ข้าว"]) == "ไปกินข้าวไป"
    assert text_of(labels, frames, unigrams("ไป", "กิน", "ข้าว")) == "ไปกินข้าวไป"


def test_a_thai_hot_word_gets_its_weight_once():
    for labels in (THAI, [*THAI, "|"]):
        plain, scores = Decoder.for_ctc(labels), [heard(labels, *"กินข้าวไป")]
        hot = plain.using(hotwords={"ข้าว": 3.0})
        assert plain.decode(scores)[0].cost - hot.decode(scores)[0].cost == pytest.approx(3.0)


def test_a_long_sentence_is_not_cheapest_as_one_unknown_word():
    characters = [chr(0x4E00 + n) for n in range(600)]
    words = list(map("".join, zip(characters[::2], characters[1::2], strict=True)))
    lm = NGramModel.of({(word,): (-math.log10(len(words)), 0.0) for word in words})
    frames = [x for word in words[:20] for x in (word[0], (characters[-1], word[1]))]
    assert text_of(["<pad>", "|", *characters], frames, lm) == "".join(words[:20])


def test_the_cuts_into_words_equal_enumeration():
    labels, words = ["_", "|", "北", "京"], ["北", "北京", "京北京"]
    lm = witten_bell([["北京", "北"], ["京北京", "<unk>", "北京"]], [*words, "<unk>"], 2)
    unigram = {word: -math.log(10) * lm.log10((), word) for word in (*words, "<unk>")}
    rarity = max(unigram.values()) - unigram["<unk>"]

    def cuts(run):
        yield [run]
        for end in range(1, len(run)):
            yield from ([run[:end], *rest] for rest in cuts(run[end:]))

    def cost(said):
        unknown = [word for word in said if word not in words]
        spelling = sum(3 + 0.4 * rarity + len(w) * (0.2 + 0.4 * math.log(2)) for w in unknown)
        return 0.4 * lm_cost(lm, said) + spelling - 0.3 * len(said)

    decoder = Decoder.for_ctc(labels, lm).using(
        weights=Weights(0.4, -0.3), pruning=OFF, unknown_penalty=3.0, letter_penalty=0.2
    )
    for frames in (2, 5, 6):
        log_probs, texts = (2 * torch.randn(frames, 4)).log_softmax(1), {}
        for columns, sound in label_sequences(log_probs).items():
            runs = "".join(labels[column] for column in columns).replace("|", " ").split()
            ways = itertools.product(*map(cuts, runs))
            least = min(cost([*itertools.chain(*way)]) for way in ways)
            texts[" ".join(runs)] = min(texts.get(" ".join(runs), math.inf), sound + least)
        assert_ranks(decoder, log_probs, texts)
    pruned = decoder.using(pruning=Pruning(5.0, 4, lm_look_ahead=True), hotwords=["京京"])
    log_probs = 3 * torch.randn(40, 4)
    compiled, plain = (pruned.using(backend=b).decode([log_probs])[0] for b in ("numba", "torch"))
    assert compiled.words == plain.words and compiled.cost == pytest.approx(plain.cost, abs=1e-3)


@pytest.mark.parametrize("text", ["ไปกินข้าว", "我们去北京", "abc"])
def test_the_stand_in_adds_no_spaces(text):
    labels = ["", *dict.fromkeys(text)]
    stand_in, scores = build_ctcdecoder(labels), heard(labels, *text).numpy()
    assert stand_in.decode(scores) == stand_in.decode_beams(scores)[0][0] == text


def test_the_stand_in_uses_a_model_of_chinese_words(tmp_path):
    write_arpa(unigrams("我们", "去", "北京"), tmp_path / "x.arpa")
    labels = ["", *"我们去北京经"]
    scores = heard(labels, *"我们去北", ("经", "京")).numpy()
    assert build_ctcdecoder(labels, tmp_path / "x.arpa").decode(scores) == "我们去北京"


# The labels, what each adds to the text, and the tokens of each.
TOKENS = {
    "letters": (["_", "|", "A", "B"], [" ", "A", "B"], ["|", "a", "b"]),
    "sentencepiece": (["<blk>", "▁a", "▁b", "b"], [" a", " b", "b"], ["▁a", "▁b", "b"]),
    "wordpiece": (["[PAD]", "a", "b", "##b"], [" a", " b", "b"], ["a", "b", "##b"]),
    "spelt_pieces": (["<blk>", "▁ab", "▁b", "a"], [" ab", " b", "a"], ["▁ a b", "▁ b", "a"]),
    "nemo": (["<blk>", "▁a", "▁b", "b"], [" a", " b", "b"], ["e", "f", "g"]),
}


@pytest.mark.parametrize("kind", TOKENS)
@pytest.mark.parametrize("order", [2, 3])
def test_a_model_of_letters_or_pieces_equals_enumeration(kind, order, tmp_path):
    labels, added, tokens = TOKENS[kind]

    def sentence(columns):
        return " ".join(tokens[column - 1] for column in columns).split()

    text = [sentence(columns) for columns in ([1, 3, 2, 1], [2, 3, 3], [1, 2, 1, 3], [3, 2])]
    lm = witten_bell(text, sorted({token for line in text for token in line}), order)
    settings = {"weights": Weights(0.7, -0.5), "pruning": OFF, "hotwords": {"b": 1.5}}
    Decoder.for_ctc(labels, lm).using(**settings).save(tmp_path / "x")
    for frames in (1, 4, 5):
        log_probs, texts = (1.5 * torch.randn(frames, 4)).log_softmax(1), {}
        for columns, sound in label_sequences(log_probs).items():
            words = "".join(added[column - 1] for column in columns).split()
            cost = sound + 0.7 * lm_cost(lm, sentence(columns)) - 0.5 * len(words)
            cost -= 1.5 * [word.lower() for word in words].count("b")
            texts[" ".join(words)] = min(texts.get(" ".join(words), math.inf), cost)
        assert_ranks(Decoder.load(tmp_path / "x"), log_probs, texts)


def test_a_released_decoder_with_a_model_of_letters_still_opens():
    """Its log10 probabilities are -2 for N and -0.5 for G and O, at a weight of 0.6."""
    decoder = Decoder.load(Path(__file__).parents[1] / "released/decoder2/letters.decoder")
    (best,) = decoder.decode([heard("_|GNO", ("N", "G"), "O")])
    sound = math.log(1 + math.exp(0.5))
    assert (best.text, best.cost) == ("GO", pytest.approx(sound + 0.6 * math.log(10), abs=1e-3))


def test_a_whole_alphabet_is_a_model_of_letters_with_no_separator_too():
    lm = NGramModel.of({(x,): (-0.5 if x in "thecat" else -3.0, 0.0) for x in ascii_lowercase})
    assert text_of(ENGLISH, [*"THE|CA", ("P", "T")], lm) == "THE CAT"
    scores = [heard(ENGLISH, *"THE|CAT")]
    tuned = Decoder.for_ctc(ENGLISH, lm).tuned(scores, ["the cat"])
    assert set(tuned.settings) == {"weights", "pruning"}


def test_a_model_of_pieces_is_refused_where_it_cannot_serve():
    pieces = unigrams("▁the", "▁c", "at")
    with pytest.raises(InputError, match=r"its word pieces are not the labels \(at, ▁c, ▁the"):
        Decoder.for_ctc(["<blk>", "▁t", "he"], pieces)
    lattice = Decoder.for_ctc(ENGLISH).lattice(heard(ENGLISH, *"THE"))
    for lm in (pieces, unigrams(*"the|")):
        with pytest.raises(InputError, match="a model of words is needed"):
            lattice.rescored(lm)


@pytest.mark.parametrize(("ours", "theirs"), list(itertools.permutations("'’ʼ", 2)))
def test_apostrophes_of_any_shape_make_one_word(ours, theirs):
    frames, word = ["O", ours, ("M", "N"), *"EIL"], f"o{theirs}neil"
    for labels in ([*ENGLISH[:-1], ours], [*ENGLISH[:-1], ours, theirs]):
        assert text_of(labels, frames, unigrams(word, "go")) == f"O{ours}NEIL"
        assert text_of(labels, frames, hotwords=[word]) == f"O{ours}NEIL"


@pytest.mark.parametrize(
    ("typed", "labels", "said"),
    [
        ("Jean-Luc", ENGLISH, "JEAN LUC"),
        ("Jean‑Luc", [*ENGLISH, "-"], "JEAN-LUC"),
        ("St. Louis", ENGLISH, "ST LOUIS"),
        ("“Yahoo!” [laughs]", ENGLISH, "YAHOO"),
        ("AC/DC", ENGLISH, "AC DC"),
        ("O’Neil", ENGLISH[:-1], "ONEIL"),
        ("NEW YORK :3.5", ENGLISH, "NEW YORK"),
    ],
)
def test_hot_words_are_matched_as_transcripts_are(typed, labels, said):
    frames = [*said[:-1].replace(" ", "|"), ("Z", said[-1])]
    assert text_of(labels, frames, hotwords=[typed]) == said


@pytest.mark.parametrize(
    ("line", "phrase", "weight"),
    [
        ("NEW YORK :3.5", "NEW YORK", 3.5),
        ("NEW YORK: -2", "NEW YORK", -2),
        ("Apollo 13 :100", "Apollo 13", 100),
        ("URSUS\t1.25E+01\t\t", "URSUS", 12.5),
        ('"St. Louis, MO"\t"3,5"', "St. Louis, MO", 3.5),
        ('"the ""Duke""",.5', 'the "Duke"', 0.5),
        ("URSUS;3,5;", "URSUS", 3.5),
        ("'URSUS',", "URSUS", None),
        *((text, text, None) for text in ("John 3:16", "1,000", "Paris, 2024", "Apollo 13", "'em")),
    ],
)
def test_a_file_of_hot_words_is_read_as_people_type_it(line, phrase, weight, tmp_path):
    (path := tmp_path / "hot.txt").write_text(f"word,weight\n,,\n{line}\n", "utf-8")
    assert read_hotwords(path) == {phrase: weight}


@pytest.mark.parametrize(
    "text",
    [
        'sep=,\nMy words\n\nword,weight\n"St. Louis, MO",3.5\ngo,\n',
        "Boost;Phrase;Notes\n3,5;St. Louis, MO;checked\n;go;\n",
        "id\thot word\tweight\n1\tSt. Louis, MO\t3.5\n2\tgo\n",
    ],
)
def test_a_table_of_hot_words_is_read_by_its_header(text, tmp_path):
    (path := tmp_path / "hot.csv").write_text(text)
    assert read_hotwords(path) == {"St. Louis, MO": 3.5, "go": None}


PHRASES = st.lists(st.sampled_from(["O’Neil", "St.", "Jean-Luc", "MO,", '"A"', "你好"]), min_size=1)
WEIGHTS = st.none() | st.floats(-99, 99)


@given(st.dictionaries(PHRASES.map(" ".join), WEIGHTS, min_size=1), st.sampled_from("\t,;:"))
def test_hot_words_are_read_back(tmp_path_factory, hotwords, delimiter):
    with (path := tmp_path_factory.getbasetemp() / "hot").open("w", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([word] if x is None else [word, x] for word, x in hotwords.items())
    assert read_hotwords(path) == hotwords


@pytest.mark.parametrize(
    ("line", "cause"), [("A\tB", "not a weight"), ("A\t1e999", "too large"), ('""\t3', "no word")]
)
def test_a_faulty_line_of_hot_words_is_named(line, cause, tmp_path):
    (path := tmp_path / "hot.txt").write_text(f"GO\n{line}\n")
    with pytest.raises(InputError, match=rf"hot\.txt, line 2: .*{cause}"):
        read_hotwords(path)


def test_added_tokens_need_no_columns(backend):
    scores, plain = torch.randn(30, len(ENGLISH)), Decoder.for_ctc(ENGLISH)
    decoder = Decoder.for_ctc([*ENGLISH, "<s>", "</s>"]).using(backend=backend)
    (expected,) = plain.decode([scores])
    for form in (scores, scores.log_softmax(1).numpy(), scores.softmax(1)):
        (best,) = decoder.decode([form])
        assert (best.text, best.cost) == (expected.text, pytest.approx(expected.cost, abs=1e-3))
        assert [replace(w, confidence=0) for w in best.words] == [
            replace(w, confidence=0) for w in expected.words
        ]
    assert decoder.layout.reads_like(plain.layout)
    with pytest.raises(InputError, match="the labels '<s>', 'hello' have no column"):
        Decoder.for_ctc([*ENGLISH, "<s>", "hello"]).decode([scores])
