import functools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from enumeration import UNITS, all_paths, combined, lm_cost, random_costs, small_space
from helpers import Given
from operators import SOME

from fuzzyasr import InputError
from fuzzyasr.features.segments import Segments
from fuzzyasr.fuzzy import AczelAlsina, Dombi, PiecewiseLinear, Product
from fuzzyasr.graph.language import follow
from fuzzyasr.losses.segment_lists import SegmentListLoss
from fuzzyasr.models.segment import AntiNetwork, SegmentClassifier, SegmentModels
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.multi_stack.decoder import MultiStackDecoder
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.segment_table import score_segments
from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.multi_stack.settings import Limits, SegmentWeights
from fuzzyasr.search.settings import Pruning, Weights

PRIORS = torch.tensor([0.4, 0.3, 0.2, 0.1]).log(), torch.tensor([0.1, 0.2, 0.3, 0.4]).log()
SPACE, MODEL = small_space(2)
FRAMES = SegmentWeights(0.5, -1.0, 0.4, phone_penalty=0.3)
BOTH = SegmentWeights(0.5, -1.0, 0.4, 0.6, 0.3, 0.2, 0.5, -0.2)


@pytest.fixture
def models():
    classifier = SegmentClassifier("cepstra", 7, 3, 8, len(UNITS), 0.0)
    return SegmentModels(None, classifier, {"sampling": AntiNetwork(classifier.features, 4)})


def tables_of(costs, weights=FRAMES, g1=None, models=None, k=1, longest=60, backend="auto"):
    anti = "sampling" if weights.anti_weight else "none"
    search = StackSearch(Limits(max_frames=longest), Segmentation(k=k), anti)
    return score_segments(
        Given.views(costs), models or SegmentModels(), search, weights, g1 or Product(), backend
    )


@torch.no_grad()
def listed(costs, decoder, g1, models=None, k=1, longest=math.inf):
    """Every path's cost and words, cheapest first."""
    w, paths = decoder.weights, []
    pool = models and models.classifier.pool(Given.views([costs]))

    @functools.cache
    def by_models(unit, n, end):
        x = pool(Segments(torch.tensor([end - n]), torch.tensor([end])))
        named = w.segment_weight * (n / 10) ** w.length_power * models.classifier(x)[0, unit].item()
        return named + w.anti_weight * models.anti_phonemes["sampling"](x).item()

    for words, segments in all_paths(costs, g1, longest):
        ends = np.cumsum([n for _, n, _ in segments])
        if (ends[:-1] % k).any():
            continue
        phones, outside = [], 0.0
        for (unit, n, frames), end in zip(segments, ends, strict=True):
            phones.append(w.frame_weight * frames)
            outside += w.prior_scale * w.frame_weight * n * PRIORS[0][unit].item()
            if unit:
                outside += (
                    w.prior_scale * w.segment_weight * PRIORS[1][unit].item() + w.phone_penalty
                )
            if models:
                phones[-1] += by_models(unit, n, end)
        said = [word for word, _, _ in words if word]
        outside += w.lm_weight * lm_cost(MODEL, said) + w.word_penalty * len(said)
        paths.append((phones, outside, said))
    inside = combined(decoder.g2, [phones for phones, *_ in paths])
    return sorted((cost + rest, said) for cost, (_, rest, said) in zip(inside, paths, strict=True))


@pytest.mark.parametrize("g2", SOME, ids=str)
def test_with_limits_off_any_g2_equals_enumeration(g2):
    costs, g1 = 0.15 * random_costs(7), AczelAlsina(1.5)
    decoder = MultiStackDecoder(SPACE, *PRIORS, g2, FRAMES)
    (path,), expected = decoder(tables_of([costs], g1=g1)), listed(costs, decoder, g1)
    assert path.cost == pytest.approx(expected[0][0], rel=1e-4, abs=1e-4)
    assert path.words in [
        word_sequence for cost, word_sequence in expected if cost <= expected[0][0] + 1e-3
    ]


@pytest.mark.parametrize(("k", "longest"), [(1, 60), (2, 4)])
def test_eq_22_with_frames_and_its_n_best_lists_equal_enumeration(models, backend, k, longest):
    costs, decoder = (
        [random_costs(8), random_costs(5)],
        MultiStackDecoder(SPACE, *PRIORS, Dombi(0.9), BOTH),
    )
    tables = tables_of(costs, BOTH, None, models, k, longest, backend)
    for utterance_costs, paths in zip(costs, decoder.n_best(tables, None, 5), strict=True):
        best = {}
        for cost, word_sequence in listed(utterance_costs, decoder, Product(), models, k, longest):
            best.setdefault(tuple(word_sequence), cost)
        assert [tuple(path.words) for path in paths] == list(best)[:5]
        assert [path.cost for path in paths] == pytest.approx(list(best.values())[:5], rel=1e-3)
    forced = replace(decoder, g2=Product()).force(tables[-1], ["BEE"])
    plain = listed(utterance_costs, replace(decoder, g2=Product()), Product(), models, k, longest)
    expected = min(cost for cost, word_sequence in plain if word_sequence == ["BEE"])
    assert forced.cost + 0.5 * lm_cost(MODEL, ["BEE"]) - 1 == pytest.approx(expected, rel=1e-4)


def test_on_long_utterances_it_finds_what_the_exact_beam_search_does():
    limits = Limits(merge="histories")
    costs, g1 = [random_costs(n).float() for n in (70, 0, 1, 45)], PiecewiseLinear([1.0], [0.5])
    weights = SegmentWeights(0.5, -0.5, 0.3)
    beam = BeamDecoder(
        SPACE, PRIORS[0], g1, Product(), Weights(0.5, -0.5, 0.3), Pruning(math.inf, 10**5, True)
    )
    expected = beam(torch.cat(costs), torch.tensor([70, 0, 1, 45]))
    decoded = MultiStackDecoder(SPACE, *PRIORS, Product(), weights, limits)(
        tables_of(costs, weights, g1, longest=70)
    )
    assert [path.cost for path in decoded] == pytest.approx([p.cost for p in expected], rel=1e-4)
    assert [path.words for path in decoded] == [path.words for path in expected]


def the_papers_way(table, decoder):
    """Plain lists that are pushed to in order of time, and sorted when their turn comes."""
    tree, w, limits = SPACE.tree, decoder.weights, decoder.limits
    stacks = [[(0.0, (), 0, SPACE.lm.start, ())]] + [[] for _ in table.times[1:]]
    scored = 0
    for i, size in enumerate(limits.sizes(table.probability)[:-1]):
        survivors = {}
        for hypothesis in sorted(stacks[i]):
            key = {
                "none": hypothesis[1:],
                "duplicates": hypothesis[1:3],
                "histories": hypothesis[2:4],
            }[limits.merge]
            if hypothesis[0] <= min(stacks[i])[0] + limits.beam:
                survivors.setdefault(key, hypothesis)
        for cost, word_sequence, node, history, phones in list(survivors.values())[:size]:
            for child in range(tree.first_child[node], tree.first_child[node + 1]):
                successors = [(0.0, word_sequence, child, history)] * int(
                    tree.first_child[child] < tree.first_child[child + 1]
                )
                for word in tree.aliases[tree.first_alias[child] : tree.first_alias[child + 1]]:
                    lm, after = follow(SPACE.lm, history, word) if word >= 0 else (0.0, history)
                    successors.append(
                        (w.lm_weight * lm, word_sequence + (word,) * int(word >= 0), 0, after)
                    )
                for j in range(i + 1, min(i + 1 + limits.max_frames, len(stacks))):
                    segment_cost = float(table.frames[table.rows(i, j), tree.unit[child]])
                    scored += len(successors)
                    paused = not tree.unit[child] and phones and not phones[-1][0]
                    cut = phones if paused else (*phones, (tree.unit[child], child, i))
                    stacks[j] += [
                        (cost + segment_cost + w[0], *w[1:], cut)
                        for w in successors
                        if segment_cost < math.inf
                    ]
    return min(
        c + w.lm_weight * SPACE.lm.final_cost[h] for c, _, node, h, _ in stacks[-1] if not node
    ), scored


@pytest.mark.parametrize(
    "limits",
    [
        Limits(5),
        Limits(beam=1.5),
        Limits(6, beam=2.0),
        Limits(12, decay=0.9, min_size=2),
        Limits(4, merge="duplicates"),
        Limits(4, merge="histories"),
        Limits(9, from_boundary="exponential", c1=3.0, c2=-1.0),
        Limits(9, from_boundary="step", min_size=2, step_at=0.5),
        Limits(40, 5.0, 0.97, "duplicates", "exponential", 2, 4.0),
    ],
    ids=str,
)
def test_each_limit_keeps_what_the_papers_procedure_keeps(limits):
    # A g1 other than the product, so that no two ways to cut a pause tie.
    weights, limits = SegmentWeights(0.5, 0.0, 0.0), replace(limits, max_frames=8)
    (table,) = tables_of([random_costs(30)], weights, AczelAlsina(0.8), longest=8)
    table = table._replace(probability=np.random.default_rng(0).random(31).astype(np.float32))
    decoder = MultiStackDecoder(SPACE, *PRIORS, Product(), weights, limits)
    (path,), (cost, scored) = decoder([table]), the_papers_way(table, decoder)
    assert (path.cost, path.scored) == (pytest.approx(cost), scored)


def test_stack_sizes_follow_their_formulas():
    p = np.array([0.0, 0.5, 1.0])
    assert Limits(100, decay=0.5).sizes(p).tolist() == [100, 50, 25]
    curve = Limits(30, from_boundary="exponential", min_size=2, c1=4.0, c2=1.0)
    assert curve.sizes(p).tolist() == [4, 22, 30]  # 2 + e, 2 + e^3, and the cap


def test_with_no_complete_path_the_best_partial_one_is_returned():
    costs = 30.0 * (1 - torch.eye(7))[[3, 3, 4, 4, 0]]
    costs[4] = torch.inf
    (path,) = MultiStackDecoder(SPACE, *PRIORS, weights=FRAMES, limits=Limits(3))(
        tables_of([costs])
    )
    assert (path.words, path.cost) in [(["B"], math.inf), (["BEE"], math.inf)]


def test_a_search_with_no_limits_gives_up_before_memory_does():
    with pytest.raises(InputError, match=r"too many hypotheses; lower search.stack_size"):
        MultiStackDecoder(SPACE, *PRIORS, budget=1e4)(tables_of([random_costs(40)]))


def test_the_list_loss_has_the_decoders_costs_and_reaches_g2_and_the_classifier(models):
    costs, g2 = random_costs(8), PiecewiseLinear([1.0, 4.0], [0.3, 2.0])
    weights = replace(BOTH, lm_weight=4.0, word_penalty=0.0, prior_scale=0.5, phone_penalty=0.0)
    decoder = MultiStackDecoder(SPACE, *PRIORS, g2, weights)
    tables, pool = (
        tables_of([costs], weights, None, models),
        models.classifier.pool(Given.views([costs])),
    )
    (paths,) = decoder.n_best(tables, None, 4)
    criterion = SegmentListLoss(decoder, 4, None)
    parts = criterion.path_costs(tables[0], 0, models.classifier, pool, g2, paths)
    expected = (-0.25 * torch.tensor([path.cost for path in paths])).log_softmax(0)
    assert criterion.log_posteriors(paths, *parts).tolist() == pytest.approx(
        expected.tolist(), abs=1e-4
    )

    def loss(*_):
        return criterion(tables, [["A", "B"]], models.classifier, pool, g2)

    assert torch.autograd.gradcheck(loss, g2.log_slopes)
    assert all(g.any() for g in torch.autograd.grad(loss(), list(models.classifier.parameters())))
