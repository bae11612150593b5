import copy
import itertools
import math

import pytest
import torch
from enumeration import UNITS, all_paths, lm_cost, random_costs, segment_cost, small_space
from helpers import ON_GPU, StaysOnDevice, with_triton
from operators import SOME

from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.losses.mmi import MMILoss
from fuzzyasr.search.operators.segment_costs import segment_costs

LOG_PRIOR = torch.tensor([0.4, 0.3, 0.2, 0.1], dtype=torch.float64).log()


def generator():
    return PiecewiseLinear([0.5, 2.0, 4.0], [0.2, 0.6, 1.7])


@pytest.mark.parametrize("g1", SOME, ids=str)
@torch.no_grad()
def test_segment_costs_equal_enumeration(backend, g1):
    costs, lengths = random_costs(2, 7), torch.tensor([7, 4])
    actual = segment_costs(costs, lengths, torch.tensor(UNITS.outputs), g1, 5, backend)
    for b, last, unit, d in itertools.product(*map(range, actual.shape)):
        exists = d <= last < lengths[b]
        expected = segment_cost(costs[b], g1, unit, last - d, last + 1) if exists else math.inf
        assert actual[b, last, unit, d].item() == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("order", [1, 2])
@torch.no_grad()
@with_triton
def test_the_loss_equals_enumeration(backend, device, order):
    (space, model), g1 = small_space(order), generator()
    mmi = MMILoss(space, max_frames=4, backend=backend).double()
    mmi.word_penalty += 0.3
    costs, lengths = random_costs(3, 8), torch.tensor([8, 5, 6])
    transcripts = [("A", "BEE"), ("AB",), ()]
    there = costs.to(device), lengths.to(device), transcripts, copy.deepcopy(g1).to(device)
    losses = mmi.to(device)(*there, LOG_PRIOR.to(device))
    for loss, utterance_costs, length, transcript in zip(
        losses, costs, lengths, transcripts, strict=True
    ):
        spoken = everything = 0.0
        for words, segments in all_paths(utterance_costs[:length], g1, longest=4):
            path_words = tuple(word for word, _, _ in words if word)
            acoustic = sum(cost + 0.5 * n * LOG_PRIOR[unit].item() for unit, n, cost in segments)
            pauses = (len(words) - len(path_words)) * math.log(4)
            chance = math.exp(
                -(0.25 * acoustic + lm_cost(model, path_words) + 0.3 * len(path_words) + pauses)
            )
            everything += chance
            spoken += chance * (path_words == transcript)
        assert loss.item() == pytest.approx(math.log(everything / spoken), rel=1e-5)


class Both(torch.nn.Module):
    def __init__(self, backend):
        super().__init__()
        self.g1 = generator()
        self.mmi = MMILoss(small_space(2)[0], 4, backend).double()

    def forward(self, costs):
        lengths, log_prior = torch.tensor([7, 4]).to(costs.device), LOG_PRIOR.to(costs.device)
        return self.mmi(costs, lengths, [("A", "B"), ("BEE",)], self.g1, log_prior)


def test_gradcheck_reaches_the_costs_the_slopes_and_the_scales(backend):
    both, costs = Both(backend), random_costs(2, 7).requires_grad_()
    # gradcheck nudges its inputs in place, so the module's own parameters can be among them.
    assert torch.autograd.gradcheck(lambda costs, *_: both(costs), (costs, *both.parameters()))
    both(costs).sum().backward()
    assert all(parameter.grad.abs().min() > 0 for parameter in both.parameters())


@pytest.mark.parametrize(
    "g1", [o for o in SOME if list(o.parameters()) and "alpha=0," not in str(o)], ids=str
)
def test_gradients_reach_any_operators_parameters_alike_on_both_back_ends(g1):
    g1, gradients = copy.deepcopy(g1).requires_grad_(), []
    costs = (0.2 * random_costs(2, 7)).requires_grad_()
    for both in map(Both, ("numba", "torch")):
        both.g1 = g1
        gradients.append(torch.autograd.grad(both(costs).sum(), (costs, *g1.parameters())))
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("backend", ["numba", ON_GPU], indirect=True)
def test_float32_gradients_agree_with_the_reference(backend, device):
    costs, gradients = random_costs(2, 7).float().requires_grad_(), []
    for both, given in ((Both(backend).to(device), costs.to(device)), (Both("torch"), costs)):
        gradients.append(torch.autograd.grad(both(given).sum(), (costs, *both.parameters())))
    torch.testing.assert_close(
        [part.cpu() for part in gradients[0]], gradients[1], atol=1e-4, rtol=1e-3
    )


@with_triton
def test_a_transcript_too_long_for_its_audio_teaches_nothing(backend, device):
    mmi = MMILoss(small_space(1)[0], 4, backend).to(device)
    costs, lengths = random_costs(2, 4).requires_grad_(), torch.tensor([4, 4], device=device)
    g1, log_prior = generator().to(device), LOG_PRIOR.to(device)
    losses = mmi(costs.to(device), lengths, [("AB", "AB"), ("B",)], g1, log_prior)
    losses.sum().backward()
    assert losses[0] == 0 and not costs.grad[0].any()
    assert costs.grad.isfinite().all() and costs.grad[1].any()
    assert all(parameter.grad.isfinite() for parameter in mmi.parameters())


def test_the_batched_loss_and_its_gradient_never_leave_the_device():
    both, costs = Both("torch").to("meta"), random_costs(2, 7).to("meta").requires_grad_()
    with StaysOnDevice():
        both(costs).sum().backward()
    assert both.g1.log_slopes.grad.is_meta


@pytest.mark.gpu
def test_cuda_agrees_with_the_cpu(gpu):
    costs = random_costs(2, 7)
    torch.testing.assert_close(Both("auto").to(gpu)(costs.to(gpu)).cpu(), Both("auto")(costs))
