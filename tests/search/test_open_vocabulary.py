"""The open-vocabulary search, against a list of every path through the labels."""

import functools
import itertools
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from enumeration import lm_cost
from hypothesis import given
from hypothesis import strategies as st
from operators import SOME

from fuzzyasr import InputError
from fuzzyasr.fuzzy import AczelAlsina, Dombi, Product
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search import Decoder, Pruning, Weights

WORDS = ["A", "AB", "BAB", "BB"]
TEXT = [["A", "AB"], ["BB", "<unk>", "A"], ["AB", "BAB", "A"], ["A"], ["<unk>", "BB"]]
MODEL = witten_bell(TEXT, [*WORDS, "<unk>"], 3)
OFF = Pruning(math.inf, 10_000, lm_look_ahead=True)
WEIGHT, PENALTY, UNKNOWN, LETTER = 0.4, -1.0, 0.7, 0.2
# The labels, and what each adds to the text. None is the blank.
STYLES = {
    "letters": (["<pad>", "|", "A", "B"], [None, " ", "A", "B"]),
    "sentencepiece": (["▁A", "▁B", "▁AB", "A", "B"], [" A", " B", " AB", "A", "B", None]),
    "wordpiece": (["a", "##b", "[PAD]", "b", "##a", "##ab"], [" a", "b", None, " b", "a", "ab"]),
}
HOT = {"BA": 2.0, "A BB": 1.5, "BB": 0.5, "AB A AB": 3.0, "BBA": -1.0}
styles = pytest.mark.parametrize("style", STYLES)


def decoder_of(style="letters", **settings):
    usual = {"weights": Weights(WEIGHT, PENALTY), "pruning": OFF}
    usual |= {"unknown_penalty": UNKNOWN, "letter_penalty": LETTER}
    return Decoder.for_ctc(STYLES[style][0], MODEL).using(**usual | settings)


def scores(frames, style="letters", spread=2.0):
    return (spread * torch.randn(frames, len(STYLES[style][1]))).log_softmax(1)


@functools.cache
def text_cost(text, hot=()):
    words, unigram = (
        text.upper().split(),
        {w: -math.log(10) * MODEL.log10((), w) for w in MODEL.words},
    )
    cost = WEIGHT * lm_cost(MODEL, words) + PENALTY * len(words)
    rarity = max(unigram[word] for word in (*WORDS, "<unk>")) - unigram["<unk>"]
    for end, word in enumerate(words, 1):
        endings = [words[start:end] for start in range(end)]
        cost -= sum(w * len(phrase.split()) for phrase, w in hot if phrase.split() in endings)
        begins_hot = any(
            p.split()[: len(ending)] == ending for p, w in hot for ending in endings if w > 0
        )
        if word not in WORDS:
            cost += WEIGHT * rarity + (UNKNOWN + LETTER * len(word)) * (not begins_hot)
    return cost


def every_text(log_probs, style="letters", hot=(), g1=None, g2=None):
    """The least cost of each text."""
    texts, best, costs = STYLES[style][1], {}, (-log_probs).tolist()
    g1, g2 = (
        functools.cache(lambda values, g=g: g(torch.tensor(values)).item()) if g else sum
        for g in (g1, g2)
    )
    for path in itertools.product(range(len(texts)), repeat=len(costs)):
        new = [t for t, label in enumerate(path) if texts[label] and path[t - 1 : t] != (label,)]
        text = " ".join("".join(texts[path[t]] for t in new).split())
        edges = itertools.pairwise(sorted({0, *new, len(path)}))
        sound = g2(tuple(g1(tuple(costs[t][path[t]] for t in range(*edge))) for edge in edges))
        best[text] = min(best.get(text, math.inf), sound + text_cost(text, hot))
    return best


def assert_best(hypothesis, texts):
    assert hypothesis.cost == pytest.approx(min(texts.values()), abs=2e-3)
    assert hypothesis.cost == math.inf or texts[hypothesis.text] < hypothesis.cost + 2e-3


@styles
@pytest.mark.parametrize("hot", [{}, HOT], ids=["plain", "hot"])
def test_the_best_path_and_the_n_best_equal_enumeration(style, hot):
    decoder = decoder_of(style, hotwords=hot)
    for frames in (1, 3, 4, 6 if style == "letters" else 5):
        texts = every_text(log_probs := scores(frames, style), style, tuple(hot.items()))
        for backend in ("numba", "torch"):
            assert_best(decoder.using(backend=backend).decode([log_probs])[0], texts)
        found = decoder.n_best(log_probs, 6)
        assert [h.cost for h in found] == pytest.approx(sorted(texts.values())[:6], abs=1e-3)
        assert [h.cost for h in found] == pytest.approx([texts[h.text] for h in found], abs=1e-3)


@pytest.mark.parametrize("operator", SOME[1:], ids=str)
def test_every_operator_equals_enumeration(operator):
    log_probs, exact = scores(4, spread=1.0), replace(OFF, exact=True)
    texts = every_text(log_probs, g1=operator)
    # As g2 it is exact where no two paths meet, as when each frame has one possible label.
    forced = torch.where(torch.eye(4)[[2, 2, 0, 1, 3, 0, 0]] > 0, 0.0, -3.0).log_softmax(1)
    phones = (-forced.amax(1)).split([3, 1, 3])
    cost = operator(torch.stack([operator(phone) for phone in phones])).item() + text_cost("A B")
    for backend in ("numba", "torch"):
        decoder = decoder_of(g1=operator, pruning=exact, backend=backend)
        assert_best(decoder.decode([log_probs])[0], texts)
        greedy = decoder.using(g2=operator, pruning=replace(OFF, phone_beam=1.0))
        assert greedy.decode([forced])[0].cost == pytest.approx(cost, abs=2e-3)


@styles
@pytest.mark.parametrize(
    "pruning",
    [Pruning(4.0, 3, lm_look_ahead=True), Pruning(9.0, 2), Pruning(8.0, phone_beam=3, word_beam=2)],
    ids=["ahead", "two", "beams"],
)
def test_the_back_ends_and_a_stream_prune_alike(style, pruning):
    decoder, log_probs = decoder_of(style, pruning=pruning, hotwords=HOT), scores(40, style, 3.0)
    compiled, plain = (decoder.using(backend=b).decode([log_probs])[0] for b in ("numba", "torch"))
    stream = decoder.stream()
    for chunk in log_probs.split(7):
        stream.feed(chunk)
    assert compiled.cost == pytest.approx(plain.cost, abs=1e-3) == stream.finish().cost
    assert compiled.words == plain.words and stream.finish().text == compiled.text
    assert compiled.cost >= decoder.using(pruning=OFF).decode([log_probs])[0].cost - 1e-4


def spoken(text, labels="_|ABN", sure=9.0):
    return sure * torch.eye(len(labels))[[labels.index(letter) for letter in text]]


def test_words_have_times_and_a_stream_gives_the_finished_ones():
    decoder = Decoder.for_ctc(list("_|ABN"), MODEL, frame_seconds=0.1)
    log_probs = spoken("_AA_B||_NA_N_").log_softmax(1)
    words, sure = decoder.decode([log_probs])[0].words, log_probs.max().exp().item()
    assert [(w.text, w.start, w.end) for w in words] == [("AB", 0.1, 0.5), ("NAN", 0.8, 1.2)]
    assert [w.confidence for w in words] == pytest.approx([sure, sure])
    (stream := decoder.stream()).feed(log_probs[:10])
    assert stream.so_far().text == "AB"
    assert decoder.decode([log_probs[:0]])[0].text == ""


@given(st.lists(st.sampled_from("_|ABN"), max_size=30))
def test_with_no_language_model_it_is_greedy(path):
    text = "".join(letter for letter, _ in itertools.groupby(path)).replace("_", "")
    (best,) = Decoder.for_ctc(list("_|ABN")).decode([spoken(path, sure=1.0)])
    assert best.text.split() == text.replace("|", " ").split()


def test_scores_in_any_form_give_the_same_result():
    decoder, parts = decoder_of(), [scores(9), scores(4)]
    expected = [(h.text, pytest.approx(h.cost, abs=0.05)) for h in decoder.decode(parts)]
    padded = torch.nn.utils.rnn.pad_sequence(parts, True, math.nan)
    for arguments in (
        ([part + 3 for part in parts],),
        ([part.exp() for part in parts],),
        ([part.exp().numpy().astype(np.float16) for part in parts],),
        ([part.double().numpy()[::-1].copy()[::-1] for part in parts],),
        ([part.requires_grad_() for part in parts],),
        (padded, torch.tensor([9, 4])),
        (padded.numpy(), [9, 4]),
    ):
        assert [(h.text, h.cost) for h in decoder.decode(*arguments)] == expected
    assert decoder.decode(parts[0])[0].text == expected[0][0]


@pytest.mark.parametrize(
    ("labels", "blank", "path", "text"),
    [
        (["a", "b", " "], None, [0, 3, 2, 1], "a b"),
        (["-", "|", "A", "B"], None, [2, 0, 2, 1, 3], "AA B"),
        (["<s>", "<pad>", "|", "A"], 0, [3, 0, 3, 1, 2, 3], "AA A"),
        (["<unk>", "▁", "▁a", "b", "<blk>"], None, [2, 3, 1, 3, 0, 4, 3], "ab bb"),
        (["[PAD]", "a", "##b"], 3, [1, 2, 3, 2, 1], "abb a"),
        (["<blank>", "你", "好"], None, [1, 2], "你好"),
        (["<blank>", "你好", "吗"], None, [1, 2], "你好 吗"),
        ({"|": 1, "A": 0, "*": 2}, "*", [0, 2, 0, 1], "AA"),
    ],
)
def test_labels_are_read_as_models_have_them(labels, blank, path, text, tmp_path):
    (file := tmp_path / "vocab.json").write_text(json.dumps(labels), "utf-8-sig")
    for source in (labels, file):
        decoder = Decoder.for_ctc(source, blank=blank)
        assert decoder.decode([torch.eye(decoder.layout.width)[path]])[0].text == text


def test_the_language_model_may_have_any_case_and_lack_unk():
    torn = spoken("A") + spoken("B", sure=9.5)
    for lm in (unigrams("a", "nb"), unigrams("A", "nb"), unigrams("A", "a", "Nb")):
        decoder = Decoder.for_ctc(list("_|ABN"), lm)
        assert [h.text for h in decoder.decode([torn, spoken("BAN")])] == ["A", "BAN"]
    assert (
        Decoder.for_ctc(list("_|ABN"), unigrams("a", "b"), words=["B"]).decode([torn])[0].text
        == "B"
    )


def unigrams(*words):
    return NGramModel.of({(word,): (-1.0 - n, 0.0) for n, word in enumerate(words)})


def test_punctuation_is_written_but_leaves_a_word_known(tmp_path):
    labels = "_|AB,."
    torn = spoken("A", labels) + spoken("B", labels, 9.5)
    heard = torch.cat([torn, spoken(",|", labels, 5.0), torn, spoken(".", labels, 5.0)])
    Decoder.for_ctc(list(labels), unigrams("A")).save(tmp_path / "saved")
    assert Decoder.load(tmp_path / "saved").decode([heard])[0].text == "A, A."
    assert Decoder.for_ctc(list(labels), unigrams("B.", "A")).decode([heard])[0].text == "A, B."


def test_each_chinese_character_is_a_word_unless_the_language_model_has_longer_ones():
    labels = "_|你好号"
    heard = torch.cat([spoken("你", labels), spoken("好", labels) + spoken("号", labels, 9.5)])
    (best,) = Decoder.for_ctc(list(labels), unigrams("你", "好")).decode([heard])
    assert best.text == "你好" and [word.text for word in best.words] == ["你", "好"]
    assert Decoder.for_ctc(list(labels)).using(hotwords=["你好"]).decode([heard])[0].text == "你好"
    (best,) = Decoder.for_ctc(list(labels), unigrams("你好")).decode([heard])
    assert [word.text for word in best.words] == ["你好"]


def test_probabilities_that_are_padded_with_zeros_need_no_lengths():
    padded = torch.nn.functional.pad(spoken("AB|A", sure=1.0), (0, 0, 0, 3))
    assert Decoder.for_ctc(list("_|ABN"), MODEL).decode([padded])[0].text == "AB A"


def test_rescoring_gives_the_cost_of_decoding_with_the_larger_model():
    small, large = unigrams("BAB", "A"), unigrams("BAN", "BAB", "A")
    heard = torch.cat([spoken("BA"), spoken("B", sure=5.0) + spoken("N"), spoken("|A")])
    lattice = Decoder.for_ctc(list("_|ABN"), small).lattice(heard)
    (direct,) = Decoder.for_ctc(list("_|ABN"), large).decode([heard])
    rescored = lattice.rescored(large).best()
    assert (lattice.best().text, rescored.text) == ("BAB A", "BAN A")
    assert rescored.cost == pytest.approx(direct.cost)
    assert lattice.rescored(small).n_best(3) == lattice.n_best(3)  # it has no <unk>
    plain = Decoder.for_ctc(list("_|ABN")).lattice(heard)
    assert plain.rescored(lambda texts: [99 * ("N" in t) for t in texts]).best().text == "BAB A"


def test_a_hot_word_wins_a_close_call_and_leaves_the_decoder_as_it_was():
    decoder = Decoder.for_ctc(list("_|ABN"), MODEL)
    heard = torch.cat([spoken("BA"), spoken("B") + spoken("N", sure=6.0), spoken("|A")])
    assert decoder.using(hotwords=["ban"]).decode([heard])[0].text == "BAN A"
    assert decoder.using(hotwords=["BAN A"]).decode([heard])[0].text == "BAN A"
    for other in (["BAN ABBA"], ["AN"], {"BAN": -3.0}, []):
        changed = decoder.using(hotwords=["BAN"]).using(hotwords=other)
        assert changed.decode([heard])[0].text == "BAB A"
    assert decoder.decode([heard])[0].text == "BAB A"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda d: d.decode([torch.zeros(3, 5)]), r"\(frames, 4\), not \(3, 5\); if the last col"),
        (lambda d: d.decode([torch.zeros(3, 6)]), "must include added tokens"),
        (lambda d: Decoder.for_ctc(list("|A")).decode([torch.eye(2)]), "no label looks like the"),
        (lambda d: d.decode(scores(3)[None], torch.ones(1)), "not shares of the longest"),
        (lambda d: d.using(g1="dombi"), "g1 must be of type Operator, not 'dombi'"),
        (lambda d: Decoder.for_ctc({"_", "|", "A"}), "must be a list of strings"),
        (lambda d: Decoder.for_ctc(list("_|AB"), MODEL, words="a.txt"), "give a list of words"),
        (lambda d: Decoder.for_ctc(list("_|AB"), MODEL, words=["X"]), "none of the words given"),
        (lambda d: Decoder.for_ctc(list("_|A"), frame_seconds=0), "frame_seconds must be above"),
        (lambda d: d.decode([scores(2), scores(3) * math.nan]), "utterance 1: NaN"),
        (lambda d: d.decode(scores(3)[None], [0.5]), "length must be 0 to 3 frames, not 0.5"),
        (lambda d: d.decode(scores(3)[None], [1, 2]), "need as many lengths"),
        (lambda d: d.using(hotwords=["AB", "ABX9"]), r'"ABX9" \(no label has X 9\)'),
        (lambda d: d.using(hotwords="AB"), "give a list"),
        (lambda d: d.using(hotwords={"AB": math.nan}), "must be a finite number"),
        (lambda d: d.using(pruning=Pruning(history_beam=3)), "has no history_beam"),
        (lambda d: d.tuned([scores(3)], []), "need as many transcripts"),
        (lambda d: d.tuned([scores(3)], [""]), "have no words"),
        (
            lambda d: Decoder.for_ctc(["▁A", "AB"]).using(hotwords=["AAB", "AA"]),
            'hot word.s. "AA"$',
        ),
        (lambda d: Decoder.for_ctc(list("_|xy"), MODEL), "can spell none of its words"),
        (lambda d: Decoder.for_ctc({"a": 0, "b": 2}), "no label has column 1"),
        (lambda d: Decoder.for_ctc({"eng": {"a": 0}}), "of several languages"),
        (lambda d: Decoder.for_ctc(["a@@", "b"]), "mark a word's end"),
        (lambda d: Decoder.for_ctc("absent.json"), "absent.json: no such file"),
        (lambda d: Decoder.for_ctc(__file__), "not JSON"),
        (lambda d: Decoder.load(__file__), "not a fuzzyasr decoder"),
    ],
)
def test_bad_input_is_named(fault, message):
    with pytest.raises(InputError, match=message):
        fault(decoder_of())


def test_a_stream_of_noise_keeps_little_more_than_its_best_path():
    stream = Decoder.for_ctc(list("_|ABN"), MODEL).stream()
    for _ in range(20):
        stream.feed(0.1 * torch.randn(1000, 5))
    room = stream._search.workspace
    assert len(room.emissions) < 5 * 20_000 and len(room.grown) <= 512
    assert stream.finish().cost < math.inf


def noisy_speech(random, count):
    """Sentences of the model, in which a letter is often nearly another."""
    texts = [" ".join(TEXT[n]).replace("<unk>", "NAN") for n in random.integers(5, size=count)]
    clean = (spoken("_".join(text.replace(" ", "|")), sure=4.0) for text in texts)
    return [x + 1.6 * torch.tensor(random.normal(size=x.shape)).float() for x in clean], texts


def test_tuning_makes_fewer_errors_on_other_speech_with_less_work():
    random = np.random.default_rng(0)
    dev, (test, texts) = noisy_speech(random, 60), noisy_speech(random, 200)
    start = Decoder.for_ctc(list("_|ABN"), MODEL).using(
        weights=Weights(0.1, -5.0), unknown_penalty=-3.0
    )
    tuned = start.tuned(dev[0], [f"{text.lower()}." for text in dev[1]])
    before, after = (decoder.decode(test) for decoder in (start, tuned))
    right = [
        sum(h.text == text for h, text in zip(hs, texts, strict=True)) for hs in (before, after)
    ]
    assert right[1] > 1.5 * right[0]
    assert sum(h._trace.scored for h in after) < sum(h._trace.scored for h in before)
    assert start.using(**tuned.settings).decode(test[:1])[0].cost == after[0].cost


@pytest.mark.parametrize("g1", [Product(), Dombi(0.8), AczelAlsina(1.5)], ids=str)
def test_a_saved_or_pickled_decoder_is_the_same_on_any_thread(g1, tmp_path):
    decoder = decoder_of("wordpiece", g1=g1, hotwords=HOT, pruning=Pruning(np.float64(6), 5))
    decoder.save(tmp_path / "decoder.pt")
    copies = [decoder, Decoder.load(tmp_path / "decoder.pt"), pickle.loads(pickle.dumps(decoder))]
    batch = [scores(200, "wordpiece") for _ in range(6)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda d: [(h.text, h.cost) for h in d.decode(batch)], 3 * copies))
    assert results == [results[0]] * 9


def test_a_decoder_whose_links_are_damaged_is_refused(tmp_path):
    decoder_of().save(path := tmp_path / "decoder.pt")
    content = torch.load(path)
    content["lm"]["arc_target"][0] = 10**6
    torch.save(content, path)
    with pytest.raises(InputError, match=r"decoder\.pt: the decoder is damaged"):
        Decoder.load(path)
