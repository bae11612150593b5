"""Spelling in the lexicon search, against a closed search whose lexicon lists every string."""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.data.spelling import letter_lexicon, letters
from fuzzyasr.fuzzy import AczelAlsina, Product
from fuzzyasr.graph.letters import LetterModel, OpenVocabulary
from fuzzyasr.graph.units import Units
from fuzzyasr.graph.vocabulary import why_not_letters
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.search import Pruning, RescoringSearch, SearchSetup, Weights
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.phone_groups import Passes, PassSettings
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.multi_stack.settings import Limits
from fuzzyasr.search.space import SearchSpace

TREE = (1, "left", (2,)), (3, "left", (0,)), (4, "left", (1,))
TRIPHONES = ("", "a", "b"), ("a", "b", "a"), ("a", "b", ""), ("b", "b", "b")
TOPOLOGIES = {
    "states": Units(("a", "b"), 1),
    "triphones": Units(("a", "b"), 1, triphones=TRIPHONES),
    "tied": Units(("a", "b"), 2, tying=TREE),
    "chain": Units(("a", "b"), 2, tying=TREE, chain=True),
    "ctc": Units(("a", "b"), 2, ctc=True),
    "separator": Units(("a", "b", "|"), 2, ctc=True, separator="|"),
}
LEXICON = {word: [tuple(word.lower())] for word in ("A", "ABA", "BB")}
UNIGRAMS = {
    ("</s>",): (-0.3, 0.0),
    ("A",): (-1.0, 0.0),
    ("ABA",): (-0.8, 0.0),
    ("BB",): (-1.3, 0.0),
}
SPELLING, WEIGHTS, LONGEST = OpenVocabulary(3, 0.5), Weights(0.6, 1.5, 0.2), 6
EXACT, PRODUCT = Pruning(math.inf, 100_000, exact=True), Product()


def spelt_cost(word, order=SPELLING.order):
    model = witten_bell([ways[0] for ways in LEXICON.values()], "ab", order)
    not_empty = 1 - 10 ** model.sentence_log10([])
    return -math.log(10 ** model.sentence_log10(list(word.lower())) / not_empty)


def decoders(topology, g1=PRODUCT):
    """One that spells, and one that has every short string as a word, at the same cost."""
    units, unigrams = TOPOLOGIES[topology], dict(UNIGRAMS)
    words = ["".join(x) for n in range(LONGEST) for x in itertools.product("AB", repeat=n + 1)]
    for word in words:
        spelt = -(SPELLING.penalty + spelt_cost(word)) / math.log(10)
        unigrams[word,] = max(spelt, unigrams.get((word,), (-99,))[0]), 0.0
    lexicon = {word: [tuple(word.lower())] for word in words}
    spaces = (
        SearchSpace(LEXICON, units, NGramModel.of(UNIGRAMS), spelling=SPELLING),
        SearchSpace(lexicon, units, NGramModel.of(unigrams)),
    )
    log_prior = torch.randn(len(units)).log_softmax(0)
    return [BeamDecoder(space, log_prior, g1, PRODUCT, WEIGHTS, EXACT) for space in spaces]


def batch(units, count=12):
    costs = -(3 * torch.randn(count, LONGEST * units.least_frames, units.output_count)).log_softmax(
        2
    )
    return costs.flatten(0, 1), torch.full([count], costs.shape[1])


def assert_same(paths, expected):
    assert [path.cost for path in paths] == pytest.approx([p.cost for p in expected], abs=1e-3)
    assert [path.spans for path in paths] == [path.spans for path in expected]
    assert any(word not in LEXICON for path in paths for word in path.words)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("g1", [PRODUCT, AczelAlsina(1.5)], ids=str)
def test_the_best_path_is_that_of_the_whole_lexicon(topology, g1, backend):
    spelling, closed = decoders(topology, g1)
    inputs = batch(spelling.space.units)
    paths, expected = replace(spelling, backend=backend)(*inputs), closed(*inputs)
    assert [path.cost for path in paths] == pytest.approx([p.cost for p in expected], abs=1e-3)
    assert [path.words for path in paths] == [path.words for path in expected]
    assert any(word not in LEXICON for path in paths for word in path.words)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_lattices_and_n_best_lists_have_true_costs_under_other_weights_too(topology):
    spelling, closed = decoders(topology)
    inputs, other = (
        batch(spelling.space.units, 6),
        replace(WEIGHTS, lm_weight=1.1, word_penalty=0.3),
    )
    lists, lattices = spelling.n_best(*inputs, 4), spelling.lattices(*inputs, 6.0)
    assert_same([paths[0] for paths in lists], closed(*inputs))
    for paths, lattice, costs in zip(lists, lattices, inputs[0].chunk(6), strict=True):
        assert len({tuple(path.words) for path in paths}) == len(paths) > 1
        assert [best.cost for best in lattice.n_best(2)] == pytest.approx(
            [p.cost for p in paths[:2]]
        )
        for path in paths:  # it may be a word's second best division, but never too good
            least = closed.force(costs, path.words).cost + WEIGHTS.word_penalty * len(path.words)
            assert path.cost >= least + WEIGHTS.lm_weight * closed.space.lm_cost(path.words) - 1e-3
        words = paths[0].words
        change = 0.5 * closed.space.lm_cost(words) - 1.2 * len(words)
        again = {best.text: best.cost for best in lattice.using(other).n_best(1000)}
        assert again[" ".join(words)] == pytest.approx(paths[0].cost + change, abs=1e-3)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_rescoring_sees_the_phones_of_spelt_words(topology):
    spelling = replace(decoders(topology)[0], weights=replace(WEIGHTS, prior_scale=0.0))
    costs, lengths = batch(spelling.space.units)
    frames, setup = (
        SimpleNamespace(searched=costs, lengths=lengths),
        SearchSetup(spelling, None, None),
    )
    search = RescoringSearch(1e-6, [], phone_penalty=0.25)
    prepared = search.prepare(setup, frames)
    paths, first = search.decode(setup, prepared, lengths), spelling(costs, lengths)
    added = [
        0.25 * sum(any(units) and len(units) for units in (s.units for s in p.pieces))
        for p in first
    ]
    assert_same(
        paths, [p._replace(cost=p.cost + cost) for p, cost in zip(first, added, strict=True)]
    )
    assert search.best_words(setup, prepared, lengths) == [path.words for path in first]


@pytest.mark.parametrize("topology", ["states", "triphones", "tied", "chain"])
def test_the_multi_stack_search_spells_alike(topology):
    spelling, _ = decoders(topology)
    costs, lengths = batch(units := spelling.space.units)
    search = StackSearch(Limits(merge="histories"), Segmentation(k=1))
    beam = replace(spelling, weights=search.starting_weights(WEIGHTS))
    model, setup = SimpleNamespace(units=units, stride=1), SearchSetup(beam, SegmentModels(), None)
    tables = search.prepare(setup, SimpleNamespace(model=model, lengths=lengths, searched=costs))
    paths, expected = search.decode(setup, tables, lengths), spelling(costs, lengths)
    assert [path.cost for path in paths] == pytest.approx([p.cost for p in expected], abs=1e-3)
    assert [path.words for path in paths] == [path.words for path in expected]


def test_coarse_passes_leave_the_spelling_open():
    units, text = Units(tuple("abcdef"), 1), ["FEDA", "ABA", "CAFE"]
    space = SearchSpace(LEXICON, units, NGramModel.of(UNIGRAMS), spelling=SPELLING)
    decoder = BeamDecoder(space, torch.zeros(7), weights=WEIGHTS)
    passes = Passes(torch.randint(9, (6, 6)).numpy(), PassSettings([1], "d2", "max", 60.0, 99))
    costs = -(9 * torch.eye(7)[["_ABCDEF".index(x) for x in "_".join(text)]]).log_softmax(1)
    assert MultiPassDecoder(decoder, passes)(costs, torch.tensor([len(costs)]))[0].words == text


def test_a_long_utterance_keeps_its_letters_while_dead_rows_are_dropped():
    units, text = TOPOLOGIES["separator"], ["ABBAB", "ABA", "BABAB"] * 60
    labels = [x for word in text for letter in word + "|" for x in ("_AB|".index(letter), 0)]
    costs = -(6 * torch.eye(4)[labels]).log_softmax(1)
    space = SearchSpace(LEXICON, units, NGramModel.of(UNIGRAMS), spelling=SPELLING)
    decoder = BeamDecoder(space, torch.zeros(4), weights=WEIGHTS)
    lengths = torch.tensor([len(costs)])
    assert decoder(costs, lengths)[0].words == text
    assert decoder.lattices(costs, lengths, 3.0)[0].best().text.split() == text


@given(st.text("ab", min_size=1, max_size=9), st.integers(1, 5), st.sampled_from(list(TOPOLOGIES)))
def test_each_string_has_one_way_through_the_loop_at_its_n_grams_cost(word, order, topology):
    units = TOPOLOGIES[topology]
    space = SearchSpace(LEXICON, units, NGramModel.of(UNIGRAMS), spelling=OpenVocabulary(order))
    tree, (sequel, cost), ways = space.tree, space.loop, [(0, 0.0)]
    for unit in units.spell(tuple(word)):
        ways = [
            (child, total + cost[child])
            for node, total in ways
            for child in range(*tree.first_child[sequel[node] :][:2])
            if tree.unit[child] == unit and sequel[child] != child
        ]
    totals = [total for node, total in ways if tree.first_alias[node] < tree.first_alias[node + 1]]
    assert totals == pytest.approx([spelt_cost(word, order)])
    assert space.letters.cost(word) == pytest.approx(totals[0])


@pytest.mark.parametrize("word", ["λόγος", "한국", "ÉTÉ", "ñuka"])
def test_a_words_letters_give_its_text_back(word):
    lexicon = letter_lexicon([word])
    assert LetterModel(lexicon, Units.of(lexicon), 2).text(letters(word)) == word


def test_a_pretrained_models_labels_count_as_letters_and_phones_do_not():
    for lexicon, are_letters in [
        ({"Straße": [tuple("straße")], "한국": [("한", "국")]}, True),
        ({"cat": [("cat",)]}, False),
        ({"cat": [("K", "AE", "T")]}, False),
    ]:
        assert (why_not_letters(lexicon, Units.of(lexicon)) is None) == are_letters
