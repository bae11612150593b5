import math

import pytest
import torch
from enumeration import all_paths, lm_cost, random_costs, small_space

from fuzzyasr.fuzzy import Dombi, PiecewiseLinear, Product
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.nbest_loss import NBestLoss, acoustic_costs
from fuzzyasr.search.settings import Pruning, Weights

LOG_PRIOR = torch.tensor([0.4, 0.3, 0.2, 0.1], dtype=torch.float64).log()
SPACE, MODEL = small_space(2)
DECODER = BeamDecoder(SPACE, LOG_PRIOR, weights=Weights(4, 0, 0.5), pruning=Pruning(math.inf, 999))


def errors(reference, hypothesis):
    return Counts.of(align_words(reference, hypothesis)).errors


def test_a_paths_cost_is_g2_of_g1():
    costs, g1, g2 = random_costs(6), Dombi(0.6), PiecewiseLinear([2.0], [0.3])
    path = DECODER.force(costs, ["AB", "B"])  # six frames leave each state one
    read = costs[range(6), [5, 6, 3, 4, 3, 4]].view(3, 2)
    torch.testing.assert_close(acoustic_costs(DECODER, costs, [path], g1, g2)[0][0], g2(g1(read)))


@pytest.mark.parametrize("criterion", ["mwer", "mmi"])
def test_the_loss_is_taken_over_the_list_and_the_reference(criterion):
    costs, lengths, transcript = random_costs(7), torch.tensor([7]), ["BEE", "AB"]
    loss = NBestLoss(DECODER, 4, errors if criterion == "mwer" else None)
    listed = [path for path in DECODER.n_best(costs, lengths, 4)[0] if path.words != transcript]
    best = min(
        sum(cost + 0.5 * n * LOG_PRIOR[unit].item() for unit, n, cost in segments)
        for words, segments in all_paths(costs, Product())
        if [word for word, _, _ in words if word] == transcript
    )
    totals = torch.tensor([best + 4 * lm_cost(MODEL, transcript), *(path.cost for path in listed)])
    chances = (-0.25 * totals).softmax(0)
    wrong = sum(c * errors(transcript, p.words) for c, p in zip(chances[1:], listed, strict=True))
    expected = wrong if criterion == "mwer" else -chances[0].log()
    actual = loss(costs[None], lengths, [transcript], Product(), Product())
    assert actual.item() == pytest.approx(expected.item(), rel=1e-4)


def test_gradcheck_reaches_g1_g2_and_the_costs():
    g1, g2 = Dombi(0.6).requires_grad_(), PiecewiseLinear([1.0, 4.0], [0.3, 2.0])
    loss, costs = NBestLoss(DECODER, 3, errors).double(), random_costs(1, 6).requires_grad_()

    def apply(costs, *_):
        return loss(costs, torch.tensor([6]), [("A", "B")], g1, g2)

    inputs = (costs, g1.p, g2.log_slopes, *loss.parameters())
    assert torch.autograd.gradcheck(apply, inputs)
    assert all(gradient.any() for gradient in torch.autograd.grad(apply(costs), inputs))
