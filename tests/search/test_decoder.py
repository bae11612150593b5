import itertools
import math
from dataclasses import replace

import pytest
import torch
from enumeration import UNITS, all_paths, combined, lm_cost, random_costs, small_space
from helpers import ON_GPU, with_triton
from operators import SOME

from fuzzyasr import InputError
from fuzzyasr.compat.padded_search import BatchedSearch
from fuzzyasr.fuzzy import AczelAlsina, Lukasiewicz, PiecewiseLinear, Product
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import witten_bell, word_loop
from fuzzyasr.search.beam.beam_run import best_traces, task_of
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import SearchSpace

OFF = Pruning(beam=math.inf, max_active=1500)
AHEAD = Pruning(9.0, 40, lm_look_ahead=True, word_beam=2.0, phone_beam=7.0, phone_frames=3)
FEW = Pruning(20.0, 40, max_word_ends=2, history_beam=1.0)
LOG_PRIOR = torch.tensor([0.4, 0.3, 0.2, 0.1]).log()
GENERATOR = PiecewiseLinear([0.5, 2.0, 4.0], [0.2, 0.6, 1.7])


@torch.no_grad()
def best_path(costs, model, decoder):
    weights, paths, candidates = decoder.weights, list(all_paths(costs, decoder.g1)), []
    acoustic = combined(decoder.g2, [[cost for *_, cost in segments] for _, segments in paths])
    log_prior = LOG_PRIOR.tolist()
    for (words, segments), cost in zip(paths, acoustic, strict=True):
        word_spans = [span for span in words if span[0]]
        cost += weights.prior_scale * sum(n * log_prior[unit] for unit, n, _ in segments)
        cost += weights.lm_weight * lm_cost(model, [word for word, _, _ in word_spans])
        candidates.append((cost + weights.word_penalty * len(word_spans), word_spans))
    return min(candidates)[0], candidates


def check(decoder, model, lengths=(8, 3, 7, 2), scale=1.0, device="cpu"):
    costs = scale * random_costs(sum(lengths))
    for path, utterance_costs in zip(
        decoder(costs.to(device), torch.tensor(lengths)), costs.split(lengths), strict=True
    ):
        cost, candidates = best_path(utterance_costs, model, decoder)
        assert path.cost == pytest.approx(cost, rel=1e-4, abs=1e-4)
        spans = [(span.word, span.start_frame, span.end_frame) for span in path.spans]
        assert cost == math.inf or spans in [
            word_spans for other, word_spans in candidates if other < cost + 1e-3
        ]


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("weights", [Weights(1.0, -2.0, 0.7), Weights(0.3, 0.5, 0.0)])
def test_the_product_equals_enumeration(backend, order, weights):
    space, model = small_space(order)
    check(BeamDecoder(space, LOG_PRIOR, weights=weights, pruning=OFF, backend=backend), model)


@pytest.mark.parametrize("g1", SOME, ids=str)
def test_any_g1_equals_enumeration_with_exact_recombination(backend, g1):
    space, model = small_space(2)
    weights, pruning = Weights(0.5, -1.0, 0.4), replace(OFF, exact=True)
    check(
        BeamDecoder(space, LOG_PRIOR, g1, Product(), weights, pruning, backend), model, (7, 3), 0.15
    )


@pytest.mark.parametrize("g2", SOME, ids=str)
def test_any_g2_equals_enumeration_when_nothing_is_added_outside_it(backend, g2):
    space, model = small_space(1)
    weights, pruning = Weights(0.0, 0.0, 0.0), replace(OFF, exact=True)
    check(
        BeamDecoder(space, LOG_PRIOR, AczelAlsina(1.5), g2, weights, pruning, backend),
        model,
        (7, 3),
        0.15,
    )


@pytest.mark.parametrize("pruning", [OFF, Pruning(4.0, 1500), Pruning(50.0, 12), AHEAD, FEW])
@pytest.mark.parametrize("g1", [Product(), GENERATOR], ids=str)
def test_the_back_ends_prune_and_recombine_alike(pruning, g1):
    weights, lengths = Weights(0.5, -0.5, 0.3), torch.tensor([60, 0, 1, 35, 48])
    decoder = BeamDecoder(small_space(3)[0], LOG_PRIOR, g1, AczelAlsina(1.1), weights, pruning)
    costs = random_costs(int(lengths.sum())).float()
    compiled, batched = (replace(decoder, backend=b)(costs, lengths) for b in ("numba", "torch"))
    assert [path.spans for path in compiled] == [path.spans for path in batched]
    assert [path.scored for path in compiled] == [path.scored for path in batched]
    assert [path.cost for path in compiled] == pytest.approx([p.cost for p in batched], rel=1e-4)


@pytest.mark.parametrize("backend", [ON_GPU], indirect=True)
class TestTheKernel:
    def test_it_equals_enumeration(self, backend, device):
        (space, model), weights = small_space(3), Weights(1.0, -2.0, 0.7)
        pruning = replace(OFF, exact=True, lm_look_ahead=True)
        decoder = BeamDecoder(space, LOG_PRIOR, GENERATOR, Product(), weights, pruning, backend)
        check(decoder, model, (7, 2, 3), device=device)

    @pytest.mark.parametrize("pruning", [Pruning(4.0, 1500), Pruning(50.0, 5), AHEAD, FEW])
    def test_it_scores_the_very_hypotheses_that_numba_does(self, backend, device, pruning):
        weights, lengths = Weights(0.5, -0.5, 0.3), torch.tensor([0, 12, 1])
        decoder = BeamDecoder(small_space(3)[0], LOG_PRIOR, weights=weights, pruning=pruning)
        costs = random_costs(13).float()
        compiled = decoder(costs, lengths)
        fused = replace(decoder, backend=backend)(costs.to(device), lengths)
        assert [(p.spans, p.scored) for p in fused] == [(p.spans, p.scored) for p in compiled]
        assert [path.cost for path in fused] == pytest.approx([path.cost for path in compiled])

    def test_where_all_paths_tie_the_cap_still_holds(self, backend, device):
        lexicon = {word: [(a, b)] for word, (a, b) in enumerate(itertools.product("ab", "ab"))}
        lexicon = {f"W{word}": variants for word, variants in lexicon.items()}
        space, free = SearchSpace(lexicon, UNITS, word_loop(lexicon)), Weights(0.0, 0.0, 0.0)
        decoder = BeamDecoder(space, LOG_PRIOR, weights=free, backend=backend)
        wide, capped = (
            replace(decoder, pruning=pruning)(torch.ones(6, 7, device=device), torch.tensor([6]))[0]
            for pruning in (OFF, Pruning(max_active=2))
        )
        assert wide.cost == 6 and wide.pieces[-1].end_frame == 6
        assert capped.scored <= 6 * 2 * 7 < wide.scored  # two parents, with seven moves at most


def saying(units, spelling):
    outputs = torch.tensor(units.outputs[spelling].flatten()).repeat_interleave(2)
    return 30.0 * (1 - torch.eye(units.output_count))[outputs]


def test_the_language_model_decides_among_twelve_homophones(backend):
    lexicon = {f"W{n}": [("a", "b")] for n in range(12)}
    costs = saying(UNITS, [3, 2])
    for word in lexicon:
        space = SearchSpace(lexicon, UNITS, witten_bell([[word]], lexicon))
        (path,) = BeamDecoder(space, LOG_PRIOR, backend=backend)(costs, torch.tensor([8]))
        assert path.words == [word]


def test_a_wide_search_outgrows_its_first_tables():
    phones = "abcdefgh"
    lexicon = {a + b + c: [(a, b, c)] for a in phones for b in phones for c in phones}
    units = Units.of(lexicon)
    space = SearchSpace(lexicon, units, witten_bell([[word] for word in lexicon], lexicon))
    spelling = [*units.spell(tuple("hag")), *units.spell(tuple("bed"))]
    decoder = BeamDecoder(space, torch.zeros(9), pruning=Pruning(math.inf, 10**5))
    assert decoder(saying(units, spelling), torch.tensor([36]))[0].words == ["hag", "bed"]


@with_triton
def test_with_no_complete_path_the_best_partial_one_is_returned(backend, device):
    lexicon = {"B": [("b",)], "AAA": [("a", "a", "a")]}
    space = SearchSpace(lexicon, UNITS, word_loop(lexicon))
    decoder = BeamDecoder(space, LOG_PRIOR, pruning=Pruning(beam=10.0), backend=backend)
    (path,) = decoder(saying(UNITS, [2, 1]).to(device), torch.tensor([8]))
    assert (path.words, path.cost) == (["B"], math.inf)


@with_triton
def test_when_a_nilpotent_norm_reaches_zero_no_path_survives(backend, device):
    decoder = BeamDecoder(small_space(1)[0], LOG_PRIOR, g2=Lukasiewicz(), backend=backend)
    assert (
        decoder(torch.full((12, 7), 2.0, device=device), torch.tensor([12]))[0].cost < math.inf
    )  # one phone
    decoder = replace(decoder, g1=Lukasiewicz())
    assert decoder(torch.full((12, 7), 2.0, device=device), torch.tensor([12]))[0].cost == math.inf


@pytest.mark.parametrize("order", [1, 2])
def test_n_best_lists_and_forced_paths_against_enumeration(order):
    space, model = small_space(order)
    decoder = BeamDecoder(space, LOG_PRIOR, weights=Weights(0.7, -0.5, 0.3), pruning=OFF)
    costs = random_costs(8)
    least, candidates = best_path(costs, model, decoder)
    (paths,) = decoder.n_best(costs, torch.tensor([8]), 6)
    assert len({tuple(path.words) for path in paths}) == len(paths) > 1
    assert paths[0].cost == pytest.approx(least, abs=1e-4)
    assert [path.cost for path in paths] == sorted(path.cost for path in paths)
    for path in paths:
        spans = [(span.word, span.start_frame, span.end_frame) for span in path.spans]
        assert any(
            word_spans == spans and abs(cost - path.cost) < 1e-4 for cost, word_spans in candidates
        )
    for words in (["B", "A", "B"], ["AB"], []):
        best = min(
            cost for cost, word_spans in candidates if [word for word, _, _ in word_spans] == words
        )
        forced = decoder.force(costs, words)
        outside = 0.7 * lm_cost(model, words) - 0.5 * len(words)
        assert forced.words == words and forced.cost + outside == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("order", [1, 3])
def test_with_nothing_pruned_the_language_model_look_ahead_changes_nothing(backend, order):
    space, model = small_space(order)
    pruning = replace(OFF, lm_look_ahead=True)
    check(
        BeamDecoder(
            space,
            LOG_PRIOR,
            GENERATOR,
            weights=Weights(1.0, -2.0, 0.7),
            pruning=replace(pruning, exact=True),
            backend=backend,
        ),
        model,
        (7, 3),
    )


def test_the_look_ahead_keeps_a_likely_word_that_a_narrow_search_would_lose(backend):
    lexicon = {"RARE": [("a", "a", "a")], "COMMON": [("b", "a", "a")]}
    space = SearchSpace(lexicon, UNITS, witten_bell([["COMMON"]] * 30, lexicon, 1))
    costs = saying(UNITS, [1, 1, 1])
    costs[:4, 3:5] = costs[:4, 1:3] + 0.5
    decoder = BeamDecoder(space, LOG_PRIOR, weights=Weights(4.0, -30.0, 0.0), backend=backend)
    for ahead, word in ((False, "RARE"), (True, "COMMON")):
        narrow = replace(decoder, pruning=Pruning(max_active=1, lm_look_ahead=ahead))
        assert narrow(costs, torch.tensor([12]))[0].words == [word]


@pytest.mark.parametrize("limit", [{"word_beam": 8.0}, {"phone_beam": 20.0, "phone_frames": 2}])
def test_pruning_before_a_start_saves_work_and_keeps_the_clear_path(limit):
    costs, lengths = saying(UNITS, [3, 2, 0, 2, 1]) / 2 + torch.rand(20, 7), torch.tensor([20])
    decoder = BeamDecoder(small_space(3)[0], LOG_PRIOR, weights=Weights(1.0), pruning=OFF)
    (full,), (pruned,) = (
        replace(decoder, pruning=replace(OFF, **limits))(costs, lengths) for limits in ({}, limit)
    )
    assert pruned.cost == full.cost and pruned.scored < 0.8 * full.scored


def test_probes_count_states_models_and_trees():
    lexicon = {"A": [("a",)], "B": [("b",)]}
    space = SearchSpace(lexicon, Units.of(lexicon, 2), witten_bell([["A", "B"]], lexicon))
    counts = BeamDecoder(space, torch.zeros(3), pruning=OFF).probe(torch.ones(4, 5))
    # A tree has silence, a and b. Each word can end after two frames, and then starts its own tree.
    assert counts.tolist() == [[3, 3, 1], [6, 3, 1], [12, 9, 3], [18, 9, 3]]


def test_a_whole_word_has_units_that_no_other_word_shares(backend):
    lexicon = {"AB": [("a", "b")], "ABA": [("a", "b", "a")]}
    units = Units.of(lexicon).with_whole_words([("a", "b", "a"), ("a", "b"), ("a", "b")], 1)
    assert [units.spell(variants[0]) for variants in lexicon.values()] == [(3, 4), (1, 2, 1)]
    decoder = BeamDecoder(
        SearchSpace(lexicon, units, word_loop(lexicon)), torch.zeros(5), backend=backend
    )
    (path,) = decoder(saying(units, [1, 2, 1, 3, 4]), torch.tensor([30]))
    assert path.words == ["ABA", "AB"] and units.pronounce(path.spans[1].units) == ("a", "b")


def test_torch_compile_captures_the_released_padded_search():
    decoder = BeamDecoder(small_space(3)[0], LOG_PRIOR, GENERATOR, AczelAlsina(1.1), pruning=AHEAD)
    search, costs, lengths = (
        BatchedSearch(decoder, torch.device("cpu")),
        random_costs(2, 9),
        torch.tensor([9, 6]),
    )
    with torch.no_grad():
        lattice = search.run(
            costs, lengths, torch.compile(search.step, fullgraph=True, backend="eager")
        )
    assert lattice.cost.tolist() == pytest.approx(
        [path.cost for path in decoder(costs.flatten(0, 1)[:15], lengths)], rel=1e-4
    )


def test_costs_of_the_wrong_width():
    with pytest.raises(InputError, match=r"shape \(4, 7\), not \(4, 5\)"):
        BeamDecoder(small_space(1)[0], LOG_PRIOR)(torch.zeros(4, 5), torch.tensor([4]))


@pytest.mark.gpu
def test_cuda_agrees_with_the_cpu(gpu):
    decoder, costs = BeamDecoder(small_space(2)[0], LOG_PRIOR), random_costs(15)
    lengths = torch.tensor([6, 9])
    on_gpu, on_cpu = decoder(costs.to(gpu), lengths), decoder(costs, lengths)
    assert [path.spans for path in on_gpu] == [path.spans for path in on_cpu]


def test_a_limit_on_word_ends_prunes_an_n_best_search_like_the_plain_one():
    weights, lengths = Weights(0.5, -0.5, 0.3), torch.tensor([60, 35, 48])
    decoder = BeamDecoder(small_space(2)[0], LOG_PRIOR, weights=weights, pruning=FEW)
    costs = random_costs(int(lengths.sum())).float()
    traces = best_traces(task_of(decoder, every_word=True), costs.numpy(), lengths.numpy())
    assert [t.cost for t in traces] == pytest.approx([p.cost for p in decoder(costs, lengths)])
