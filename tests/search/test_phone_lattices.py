"""Rescoring of phones, against a list of every path of a lattice, and against the real search."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from enumeration import LEXICON, TEXT, combined, lm_cost, splits
from helpers import Given
from operators import SOME

from fuzzyasr import InputError
from fuzzyasr.features.segments import Segments
from fuzzyasr.fuzzy import AczelAlsina, Product
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.graph.units import Units
from fuzzyasr.lm import read_arpa, write_arpa
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.recurrent import RecurrentLanguageModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.segment import (
    AntiNetwork,
    BoundaryRegressor,
    SegmentClassifier,
    SegmentModels,
)
from fuzzyasr.search import LatticeRescorer, Pruning, RescoringSearch, SearchSetup, Weights
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.batching import padded

TREE = (1, "left", (2,)), (3, "left", (0,)), (4, "left", (1,))
TOPOLOGIES = {
    "states": Units(("a", "b"), 2, triphones=(("", "a", "b"),)),
    "tied": Units(("a", "b"), 2, tying=TREE),
    "chain": Units(("a", "b"), 2, tying=TREE, chain=True),
    "ctc": Units(("a", "b"), 2, ctc=True),
}
EXACT = Pruning(math.inf, 3000, exact=True)
WEIGHTS, FREE = Weights(0.3, -0.2, 0.2), Weights(0.0, 0.0, 0.0)
NO_MODELS = SegmentModels()


def setting(topology, g1, g2, weights=WEIGHTS, lexicon=LEXICON, models=NO_MODELS, count=2):
    """A search's setup, and a batch of random costs that are small enough for a nilpotent norm."""
    units = TOPOLOGIES[topology]
    text = [[word for word in words if word in lexicon] for words in TEXT]
    space = SearchSpace(lexicon, units, witten_bell(text, lexicon, 2))
    log_prior = torch.randn(len(units)).log_softmax(0)
    frames = 4 if units.least_frames == 1 else 7
    costs = [0.3 * torch.rand(frames - n % 2, units.output_count) + 0.01 for n in range(count)]
    setup = SearchSetup(BeamDecoder(space, log_prior, g1, g2, weights, EXACT), models, None)
    return setup, FrameFeatures(Given(units), *padded(costs)), costs


def decoded(search, setup, frames):
    return search.decode(setup, search.prepare(setup, frames), frames.lengths)


def readings(units, unit, frames, ends_word):
    """Each way in which a phone's frames can read its outputs."""
    first, second = units.outputs[unit]
    if units.chain:
        return [[first] + [second] * (frames - 1)]
    labels = range(1, frames + units.ctc)
    if units.ctc and ends_word:  # a word ends on its label
        labels = [frames]
    return [[first] * count + [second] * (frames - count) for count in labels]


def best_division(costs, units, spelling, start, end):
    """Under the product: each phone's unit, first frame, and the costs of its frames."""
    ways = []
    for split in splits(start, end, len(spelling)):
        by_phone = [
            [(unit, a, costs[range(a, b), read]) for read in readings(units, unit, b - a, b == end)]
            for unit, (a, b) in zip(spelling, split, strict=True)
        ]
        ways += itertools.product(*by_phone)
    return min(ways, key=lambda way: sum(values.sum() for _, _, values in way))


def lattice_paths(traced, space, costs):
    """Yields the words and the phones of every path, with each pause whole and in pieces."""
    units, arcs = space.units, traced.lattice.arcs
    divided = functools.cache(functools.partial(best_division, costs, units))

    def onward(node, left):
        for arc in arcs[arcs["source"] == node]:
            if arc["origin"] < 0:
                yield [], []
                continue
            start, end = traced.lattice.frames[[node, arc["target"]]]
            spelling = space.tree.path(traced.words[arc["origin"], 1])
            spelling = (int(units.after(left, spelling[0])), *spelling[1:])
            ways, word = [divided(spelling, start, end)], int(arc["word"])
            if word == PAUSE and not units.ctc:
                cuts = [*range(start, end - units.least_frames + 1, units.least_frames), end]
                ways.append([(0, a, costs[a:b, 0]) for a, b in itertools.pairwise(cuts)])
            for way, (words, phones) in itertools.product(
                ways, onward(arc["target"], spelling[-1])
            ):
                yield [space.words[word]] * (word != PAUSE) + words, [*way, *phones]

    return onward(0, 0)


@torch.no_grad()
def assert_equals_enumeration(
    search, setup, frames, costs, added=lambda *phone: 0.0, language=None
):
    beam, batch = setup.beam, search.prepare(setup, frames)
    weights, paths = beam.weights, search.decode(setup, batch, frames.lengths)
    quick = search.best_words(setup, batch, frames.lengths)
    for place, (path, traced, own) in enumerate(zip(paths, batch.lattices, costs, strict=True)):
        totals, listed = {}, list(lattice_paths(traced, beam.space, own.double()))
        by_g1 = iter(combined(beam.g1, [v.tolist() for _, phones in listed for *_, v in phones]))
        by_g2 = combined(beam.g2, [[next(by_g1) for _ in phones] for _, phones in listed])
        for (words, phones), acoustic in zip(listed, by_g2, strict=True):
            total = search.acoustic_scale * acoustic
            sentence = language(words) if language else lm_cost(beam.space.model, words)
            total += search.lm_scale * weights.lm_weight * sentence
            total += (weights.word_penalty + search.extra_word_penalty) * len(words)
            for unit, start, values in phones:
                total += weights.prior_scale * len(values) * beam.log_prior[unit].item()
                if unit:
                    total += search.phone_penalty + added(place, unit, start, len(values))
            totals[tuple(words)] = min(total, totals.get(tuple(words), math.inf))
        assert len(totals) > 1
        assert path.cost == pytest.approx(min(totals.values()), rel=2e-4, abs=2e-4)
        for words in (path.words, quick[place]):  # homophones may tie
            assert totals[tuple(words)] == pytest.approx(path.cost, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("g1", SOME, ids=str)
def test_any_g1_equals_enumeration(topology, g1):
    search = RescoringSearch(3.0, [], 1.4, 0.8, 0.1, -0.15)
    assert_equals_enumeration(search, *setting(topology, g1, Product()))


@pytest.mark.parametrize("topology", ["states", "chain", "ctc"])
@pytest.mark.parametrize("g2", SOME, ids=str)
def test_any_g2_equals_enumeration_when_nothing_is_added_outside_it(topology, g2):
    search = RescoringSearch(10.0, [], acoustic_scale=0.7)
    assert_equals_enumeration(search, *setting(topology, AczelAlsina(1.5), g2, FREE))


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_under_the_product_it_is_the_real_search(topology):
    setup, frames, _ = setting(topology, Product(), Product(), count=6)
    real = setup.beam(frames.costs, frames.lengths)
    rescored = decoded(RescoringSearch(scorers=[]), setup, frames)
    assert [path.spans for path in rescored] == [path.spans for path in real]
    assert [path.cost for path in rescored] == pytest.approx([path.cost for path in real], abs=1e-5)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_with_g1_in_the_first_pass_it_is_the_real_search_under_g1(topology):
    setup, frames, _ = setting(topology, AczelAlsina(0.5), Product(), count=6)
    real, search = setup.beam(frames.costs, frames.lengths), RescoringSearch(scorers=[])
    own = replace(search, g1_in_first_pass=True)
    costs = pytest.approx([path.cost for path in real], abs=1e-5)
    assert [path.cost for path in decoded(own, setup, frames)] == costs
    for path in decoded(replace(own, phone_penalty=-1e-3), setup, frames):
        phones = sum(unit != 0 for span in path.spans for unit in span.units)
        assert any(x.cost - 1e-3 * phones == pytest.approx(path.cost, abs=1e-5) for x in real)


@pytest.mark.parametrize("slot", ["g1", "g2"])
@pytest.mark.parametrize("operator", SOME, ids=str)
def test_it_has_the_real_searchs_cost_wherever_the_lattice_has_that_path(slot, operator):
    """With one phone to a word, a chain model leaves no division to choose."""
    operators = (operator, Product()) if slot == "g1" else (Product(), operator)
    weights, lexicon = WEIGHTS if slot == "g1" else FREE, {"A": [("a",)], "B": [("b",)]}
    setup, frames, costs = setting("chain", *operators, weights, lexicon, count=12)
    search, shared = RescoringSearch(1e3, []), 0
    batch = search.prepare(setup, frames)
    both = setup.beam(frames.costs, frames.lengths), search.decode(setup, batch, frames.lengths)
    for real, rescored, traced, own in zip(*both, batch.lattices, costs, strict=True):
        if slot == "g2" and operator.joining.mean and rescored.pieces != real.pieces:
            continue  # neither search is exact for a mean, which depends on the number of phones
        assert rescored.cost > real.cost - 1e-5
        phones = [(span.units[0], span.start_frame) for span in real.pieces]
        listed = lattice_paths(traced, setup.beam.space, own)
        if any([phone[:2] for phone in way] == phones for _, way in listed):
            assert rescored.cost == pytest.approx(real.cost, abs=1e-5)
            shared += 1
    assert shared


@pytest.mark.parametrize("topology", ["states", "chain"])
def test_each_classifier_adds_what_it_says_of_each_phone_alone(topology):
    units = TOPOLOGIES[topology]
    size, classes = min(13, units.output_count), units.segment_classes
    classifier = SegmentClassifier("cepstra", size, 4, 8, 1 + classes.max(), 0.0).eval()
    classifier.log_prior.normal_()
    boundary, anti = (
        BoundaryRegressor("cepstra", size, 4, 1, 8),
        AntiNetwork(classifier.features, 8),
    )
    models = SegmentModels(boundary, classifier, {"sampling": anti})
    setup, frames, costs = setting(topology, Product(), Product(), models=models)

    def added(utterance, unit, start, size):
        alone = FrameFeatures(frames.model, *padded([costs[utterance]]))
        pooled = classifier.pool(alone)(Segments(*torch.tensor([[start], [start + size]])))
        named = (classifier(pooled)[0] + classifier.log_prior)[classes[unit]]
        return (0.5 * named + 0.3 * anti(pooled)[0] - 0.7 * boundary.logits(alone)[start]).item()

    search = RescoringSearch(3.0, boundary_weight=0.7, segment_weight=0.5, anti_phoneme_weight=0.3)
    assert_equals_enumeration(search.suited_to(models), setup, frames, costs, added)


@dataclass(frozen=True)
class Arbitrary(LatticeRescorer):
    """Costs that depend on all that is known of a phone, and of a word."""

    by_phone: float = 0.0
    by_word: float = 0.0

    def tunable(self, weights):
        return {"by_phone": (0.0, 1.0), "by_word": (0.0, 1.0)}

    def phone_costs(self, setup, frames, phones):
        return {
            "by_phone": np.sin(phones.unit + 2 * phones.start * phones.frames) * (phones.unit > 0)
        }

    def word_costs(self, setup, frames, words):
        letters = np.array(list(map(len, words.text)))
        return {"by_word": np.sin(letters * (1 + words.start + 3 * words.frames))}


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_larger_ngram_and_a_users_phone_costs_equal_enumeration(topology, tmp_path):
    setup, frames, costs = setting(topology, AczelAlsina(1.5), Product())
    write_arpa(
        witten_bell([*TEXT, *[["B", "A", "A"]] * 5], LEXICON, 3), path := tmp_path / "x.arpa"
    )
    small, large = setup.beam.space.model, read_arpa(path)

    def added(utterance, unit, start, size):
        return 0.6 * math.sin(unit + 2 * (start + utterance * len(costs[0])) * size)

    def language(words):
        return 0.3 * lm_cost(small, words) + 0.7 * lm_cost(large, words)

    search = RescoringSearch(10.0, [], ngram=path, rescorers={"mine": Arbitrary()})
    search = search.changed(**{"rescorers.mine.by_phone": 0.6, "ngram_weight": 0.7})
    assert_equals_enumeration(search, setup, frames, costs, added, language)


def test_word_costs_are_added_to_each_path_at_any_weight_after_one_preparation():
    setup, frames, costs = setting("chain", Product(), Product())
    search = RescoringSearch(10.0, [], rescorers={"mine": Arbitrary()})
    batch = search.prepare(setup, frames)

    def totals(lattice, shift, weight, node=0):
        if node == len(lattice.frames) - 1:
            yield 0.0
        for place in np.flatnonzero(lattice.arcs["source"] == node):
            word, target = lattice.arcs[["word", "target"]][place]
            start, end = lattice.frames[[node, target]]
            letters = 0 if word == PAUSE else len(lattice.vocabulary[word])
            added = weight * math.sin(letters * (1 + shift + start + 3 * (end - start)))
            for rest in totals(lattice, shift, weight, target):
                yield lattice.costs[place] + added + rest

    plain = setup.lattices(frames.costs, frames.lengths, 10.0 * WEIGHTS.lm_weight)
    for weight in (2.0, -0.5, 0.0):
        trial = search.changed(**{"rescorers.mine.by_word": weight})
        paths = trial.decode(setup, batch, frames.lengths)
        least = [min(totals(*pair, weight)) for pair in zip(plain, (0, len(costs[0])), strict=True)]
        assert [path.cost for path in paths] == pytest.approx(least, abs=1e-4)
        assert trial.best_words(setup, batch, frames.lengths) == [path.words for path in paths]


def test_the_recurrent_model_gives_the_same_costs_in_either_pass():
    setup, frames, _ = setting("states", Product(), Product(), count=4)
    model, search = RecurrentLanguageModel(["A", "B"], 4, 6).eval(), RescoringSearch(scorers=[])
    informed = replace(setup, rescorer=Rescorer(model, 0.6, 8.0))

    def costs(search, setup):
        return [path.cost for path in decoded(search, setup, frames)]

    first, none = costs(search, informed), costs(search, setup)
    assert first != pytest.approx(none, abs=1e-2)
    assert costs(replace(search, rnnlm_weight=0.6), informed) == pytest.approx(first)
    assert costs(replace(search, rnnlm_weight=0.0), informed) == pytest.approx(none)
    with pytest.raises(InputError, match="needs the rnnlm stage"):
        costs(replace(search, rnnlm_weight=0.6), setup)


def test_a_rescorer_may_change_the_lattice():
    class Longest(LatticeRescorer):
        def lattice(self, setup, lattice):
            return lattice.rescored(lambda texts: [-1e3 * len(text) for text in texts], count=4)

    setup, frames, _ = setting("chain", Product(), Product(), count=3)
    paths = decoded(RescoringSearch(1e3, [], rescorers={"long": Longest()}), setup, frames)
    for path, four in zip(paths, setup.beam.n_best(frames.costs, frames.lengths, 4), strict=True):
        lengths = [len(" ".join(other.words)) for other in four]
        assert len(" ".join(path.words)) == max(lengths) > min(lengths)


@pytest.mark.parametrize(
    ("method", "result", "cause"),
    [
        ("phone_costs", lambda p: p.unit, "must return a dict"),
        ("phone_costs", lambda p: {"by_phone": p.unit[1:]}, "must have shape"),
        ("phone_costs", lambda p: {"by_phone": p.unit * math.nan}, "must be finite"),
        ("phone_costs", lambda p: {"other": p.unit}, r"tunable\(\) names"),
        ("lattice", lambda lattice: None, "must return a fuzzyasr.search.Lattice"),
        ("word_costs", lambda words: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_rescorer_that_breaks_its_contract_is_named(method, result, cause):
    kind = type("Broken", (Arbitrary,), {method: lambda *arguments: result(arguments[-1])})
    setup, frames, _ = setting("chain", Product(), Product())
    with pytest.raises(InputError, match=f"Broken: .*{cause}"):
        decoded(RescoringSearch(rescorers={"x": kind()}), setup, frames)


def test_tuning_scales_an_operator_to_the_products_size():
    setup, frames, costs = setting("states", AczelAlsina(2.0), Product(), count=1)
    search = RescoringSearch(0.001, [])
    batch = search.prepare(setup, frames)
    words, phones = next(lattice_paths(batch.lattices[0], setup.beam.space, costs[0]))
    plain, squared = (sum(v.norm(p).item() for *_, v in phones) for p in (1, 2))
    assert words and search.scaled_for(setup, [batch]).acoustic_scale == pytest.approx(
        plain / squared
    )


def test_an_utterance_with_no_path_leaves_the_others_as_they_are(tmp_path):
    setup, frames, costs = setting("states", AczelAlsina(2.0), Product())
    write_arpa(witten_bell(TEXT, LEXICON, 3), path := tmp_path / "x.arpa")
    setup = replace(setup, rescorer=Rescorer(RecurrentLanguageModel(["A"], 4, 6), 0.5, 8.0))
    search = RescoringSearch(scorers=[], ngram=path, rnnlm_weight=0.5, rescorers={"x": Arbitrary()})
    short = [costs[0][:0], costs[0][:1]]
    mixed = decoded(search, setup, FrameFeatures(frames.model, *padded([*short, *costs, *short])))
    assert mixed[2:4] == decoded(search, setup, frames)
    assert [path.cost for path in mixed[:2]] == [math.inf] * 2
    alone = decoded(search, setup, FrameFeatures(frames.model, *padded(short)))
    assert [path.words for path in alone] == [[], []]


def test_n_best_lists_and_lattices_have_the_second_passs_costs():
    setup, frames, _ = setting("chain", AczelAlsina(2.0), Product(), count=1)
    search = RescoringSearch(scorers=[], lm_scale=2.0, phone_penalty=0.3)
    (listed,) = search.n_best(setup, search.prepare(setup, frames), frames.lengths, 4)
    ((best, lattice),) = search.with_lattices(setup, frames, math.inf)
    assert [best] == decoded(search, setup, frames) == listed[:1] and len(listed) == 4
    np.testing.assert_allclose([x.cost for x in lattice.n_best(4)], [x.cost for x in listed])
    assert best.cost != decoded(replace(search, lm_scale=1.0), setup, frames)[0].cost


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scorers": ["plosives"]}, "must be a list of boundary"),
        ({"scorers": [], "segment_weight": 1.0}, "needs segment in search.scorers"),
        ({"scorers": ["boundary"]}, "search.scorers needs the boundary stage"),
        ({"anti_phoneme_weight": 1.0}, "needs the anti_phoneme stage"),
        ({"lm_scale": math.nan}, "must be a number"),
        ({"ngram_weight": 0.5}, "needs search.ngram=FILE"),
        ({"rnnlm_weight": 2}, "must be from 0 to 1"),
        ({"rescorers": [Arbitrary()]}, "give each rescorer a name"),
        ({"rescorers": {"x": Arbitrary("much")}}, "rescorers.x.by_phone must be a number"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        RescoringSearch(**settings).check(NO_MODELS, WEIGHTS)
