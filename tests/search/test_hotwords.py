"""Hot words in the search over a lexicon."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from enumeration import LEXICON, TEXT, UNITS, all_paths, lm_cost, random_costs
from helpers import command, succeed, with_triton
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError, Recognizer
from fuzzyasr.fuzzy import Product
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search import Pruning, Weights
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.space import SearchSpace

RELEASED = Path(__file__).parents[1] / "released"
SPEECH, CHAIN = RELEASED / "speech.flac", RELEASED / "format4/chain.ckpt"
MODEL = witten_bell(TEXT, LEXICON, 3)
HOT = {("AB",): 2.0, ("A", "B"): 4.5, ("B", "A", "BEE"): 0.7}
words = st.sampled_from(list(LEXICON))


def bonus(sentence, hotwords):
    return sum(
        weight * len(phrase)
        for phrase, weight in hotwords.items()
        for start in range(len(sentence))
        if tuple(sentence[start : start + len(phrase)]) == phrase
    )


@given(
    st.dictionaries(
        st.lists(words, min_size=1, max_size=3).map(tuple), st.floats(-3, 8), max_size=6
    ),
    st.lists(st.lists(words, max_size=8), min_size=5, max_size=5),
)
def test_a_sentence_gains_each_phrase_as_often_as_it_has_it(hotwords, sentences):
    space = SearchSpace(LEXICON, UNITS, MODEL, hotwords)
    for sentence in (*sentences, [word for phrase in hotwords for word in phrase]):
        expected = lm_cost(MODEL, sentence) - bonus(sentence, hotwords)
        assert space.lm_cost(sentence) == pytest.approx(expected)


def test_a_word_that_the_model_lacks_gets_a_unigram_and_others_stay_impossible():
    lexicon = LEXICON | {"NEW": [("b", "b")], "NEVER": [("a", "a")]}
    space = SearchSpace(lexicon, UNITS, MODEL, {("NEW",): 2.0})
    backing_off = -math.log(10) * (MODEL.entries[("<s>",)][1] + MODEL.log10((), "</s>"))
    assert space.lm_cost(["NEW"]) == pytest.approx(backing_off + math.log(len(lexicon)) - 2.0)
    assert space.lm_cost(["NEVER"]) == math.inf


def decoder_with(hotwords, backend="numba"):
    space, weights = SearchSpace(LEXICON, UNITS, MODEL, hotwords), Weights(0.8, 0.0, 0.0)
    pruning = Pruning(math.inf, 1500, lm_look_ahead=True)
    return BeamDecoder(space, torch.zeros(4), weights=weights, pruning=pruning, backend=backend)


@with_triton
def test_the_search_equals_enumeration(backend, device):
    costs = random_costs(6)
    totals = []
    for spans, segments in all_paths(costs, Product()):
        said = [word for word, _, _ in spans if word]
        language = lm_cost(MODEL, said) - bonus(said, HOT)
        totals.append((sum(cost for *_, cost in segments) + 0.8 * language, said))
    (path,) = decoder_with(HOT, backend)(costs.to(device), torch.tensor([6]))
    assert (path.cost, path.words) == (pytest.approx(min(totals)[0], abs=1e-4), min(totals)[1])
    assert bonus(path.words, HOT)


def test_another_language_model_leaves_the_bonuses_whole():
    costs, other = random_costs(8), witten_bell([["A", "A"], ["AB"]], LEXICON, 2)
    (lattice,) = decoder_with(HOT).lattices(costs, torch.tensor([8]), math.inf)
    before = {x.text: x.cost for x in lattice.n_best(1000)}
    after = lattice.rescored(other).n_best(20)
    assert any(bonus(x.text.split(), HOT) for x in after)
    for x in after:
        change = lm_cost(other, x.text.split()) - lm_cost(MODEL, x.text.split())
        assert x.cost == pytest.approx(before[x.text] + 0.8 * change)


@pytest.mark.parametrize("name", ["format4/tied", "format4/rnnlm", "format2/classifier"])
def test_every_system_hears_a_hot_homophone_that_its_lexicon_lacked(name, tmp_path):
    recognizer = Recognizer.load(RELEASED / f"{name}.ckpt").with_hotwords(["five", "ZERO WON"])
    recognizer.save(tmp_path / "hot.ckpt")
    loaded = Recognizer.load(tmp_path / "hot.ckpt")
    for system in loaded.systems:
        assert loaded.using(system).transcribe(SPEECH).text.endswith("FIVE SIX ZERO WON"), system
    assert loaded.with_hotwords([]).transcribe(SPEECH).text.endswith("FIVE SIX ZERO ONE")


def test_coarse_passes_do_not_change_what_a_hot_phrase_does():
    plain = Recognizer.load(RELEASED / "format2/classifier.ckpt").using("product")
    passes = replace(plain.passes, settings=replace(plain.passes.settings, use=[1]))
    heard = [
        replace(plain, passes=each).with_hotwords(["ZERO ONE"], 50).transcribe(SPEECH).text
        for each in (None, passes)
    ]
    assert all("ZERO ONE" in text and "ZERO ZERO" not in text for text in heard)


def test_the_command_reads_a_file_with_weights(tmp_path):
    (path := tmp_path / "names.txt").write_text("Won\t4\nsix\t-0.5\n")
    said = succeed("transcribe", CHAIN, SPEECH, "--hotwords", path).out
    assert said.split()[1:] == ["FIVE", "SIX", "ZERO", "Won"]
    path.write_text("Gwynplaine\n")
    error = command("transcribe", CHAIN, SPEECH, "--hotwords", path).only_error()
    assert "names.txt" in error and "no pronunciation is known for Gwynplaine" in error


def test_phrases_are_typed_as_transcripts_are():
    recognizer = Recognizer.load(CHAIN).with_hotwords(["Five-six, [cough] “zero”. :2.5"])
    assert recognizer.hotwords == {("FIVE", "SIX", "ZERO"): 2.5}


def test_a_pronunciation_can_be_given_and_the_language_model_must_count():
    recognizer = Recognizer.load(CHAIN)
    given = {"6": [("S", "IH", "K", "S")]}
    assert recognizer.with_hotwords(["6"], 4.0, given).transcribe(SPEECH).words[1].text == "6"
    deaf = replace(recognizer.system, weights=Weights(0.0))
    with pytest.raises(InputError, match="lm_weight above 0"):
        recognizer.with_system("deaf", deaf).with_hotwords(["SIX"])
