"""Lattice-free MMI against a list of every path, differentiated by autograd."""

import copy
import itertools
import math

import numpy as np
import pytest
import torch
from enumeration import splits
from helpers import with_triton

from fuzzyasr.fuzzy import Dombi, Lukasiewicz, PiecewiseLinear, Product
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.units import Units
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI, cross_entropy
from fuzzyasr.losses.lattice_free.numerator import NUMERATOR, Numerators, Supervision
from fuzzyasr.utils.gpu.transfer import uploaded

UNITS = Units(("a", "b"), 2, tying=((1, "left", (2,)),), chain=True)
SPOKEN = UNITS.in_sequence(np.array([0, 1, 2, 1, 2, 0, 1, 0]))
LEAK, FRAMES = 0.2, 4


def probability(before, unit):
    """Counted by hand from SPOKEN."""
    share = SPOKEN.tolist().count(unit) / len(SPOKEN)
    if before is None:
        return share
    following = [b for a, b in itertools.pairwise(SPOKEN) if a == before]
    return LEAK * share + (1 - LEAK) * following.count(unit) / len(following)


def paths(sequences):
    """Yields each path's units, cuts, outputs by phone, and probability."""
    for units in sequences:
        odds = math.prod(map(probability, [None, *units], units))
        for split, opening in itertools.product(splits(0, FRAMES, len(units)), (0, 1)):
            outputs = [
                [
                    UNITS.outputs[unit, int(t > start or (t == 0 and opening))]
                    for t in range(start, end)
                ]
                for unit, (start, end) in zip(units, split, strict=True)
            ]
            yield split, outputs, odds


def log_weights(costs, listed, g1, scale):
    cache = {}

    def segment(span, outputs):
        if (key := (span, *outputs)) not in cache:
            cache[key] = g1(costs[list(range(*span)), outputs])
        return cache[key]

    return torch.stack(
        [
            math.log(odds) - scale * sum(map(segment, split, outputs))
            for split, outputs, odds in listed
        ]
    )


def setting(backend="numba"):
    denominator = Denominator(UNITS, SPOKEN, LEAK)
    lm_cost = denominator.costs_along(SPOKEN[1:3]).sum()
    supervision = Supervision(UNITS.outputs[SPOKEN[1:3]], np.array([0, 1, 1, 1]), lm_cost)
    # With a tolerance of 1, the second phone starts at frame 1 or 2.
    spoken = [path for path in paths([SPOKEN[1:3]]) if path[0][1][0] <= 2]
    return LatticeFreeMMI(denominator.graph, backend, beam=math.inf), supervision, spoken


@pytest.mark.parametrize(
    ("g1", "backend"),
    [
        (Product(), "numba"),
        (Product(), "torch"),
        (PiecewiseLinear([0.5, 2.0, 4.0], [0.2, 0.6, 1.7]), "numba"),
        (Dombi(0.8), "numba"),
        pytest.param(Product(), "triton", marks=pytest.mark.gpu),
        pytest.param(
            PiecewiseLinear([0.5, 2.0, 4.0], [0.2, 0.6, 1.7]), "triton", marks=pytest.mark.gpu
        ),
    ],
    ids=str,
    indirect=["backend"],
)
def test_the_loss_and_its_gradients_equal_enumeration(g1, backend, device):
    mmi, supervision, spoken = setting(backend)
    costs = (-torch.randn(2, FRAMES, UNITS.output_count).log_softmax(-1)).double().requires_grad_()
    scale = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    sequences = (s for n in range(1, 5) for s in itertools.product(np.unique(SPOKEN), repeat=n))
    everything = list(paths(sequences))
    expected = sum(
        log_weights(chunk, everything, g1, scale).logsumexp(0)
        - log_weights(chunk, spoken, g1, scale).logsumexp(0)
        for chunk in costs
    )
    numerators = uploaded(Numerators.of([supervision] * 2, 1), device)
    moved = copy.deepcopy(g1).to(device)
    loss, _ = mmi(costs.to(device), numerators, moved, scale.to(device))
    assert loss.item() == pytest.approx(expected.item(), rel=1e-4)

    def gradients(value, operator):
        inputs = [costs, scale, *(p for p in operator.parameters() if p.requires_grad)]
        return [part.cpu() for part in torch.autograd.grad(value, inputs)]

    torch.testing.assert_close(
        gradients(loss, moved), gradients(expected, g1), atol=1e-3, rtol=1e-3
    )


def test_more_chunks_than_one_vector_holds_get_their_own_sums():
    (compiled, supervision, _), reference = setting(), setting("torch")[0]
    costs = (-torch.randn(19, FRAMES, UNITS.output_count).log_softmax(-1)).requires_grad_()
    losses = [
        mmi(costs, Numerators.of([supervision] * 19, 1), Product())[0]
        for mmi in (compiled, reference)
    ]
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(*(torch.autograd.grad(loss, costs)[0] for loss in losses))


def test_cross_entropy_is_against_the_numerators_posteriors():
    mmi, supervision, spoken = setting()
    costs = -torch.randn(1, FRAMES, UNITS.output_count).log_softmax(-1)
    log_prior = torch.randn(UNITS.output_count).log_softmax(0)
    shares = log_weights(costs[0], spoken, Product(), 1.0).softmax(0)
    posteriors = (log_prior - costs[0]).log_softmax(-1)
    along = [posteriors[range(FRAMES), np.concatenate(outputs)].sum() for _, outputs, _ in spoken]
    value = cross_entropy(
        costs, mmi(costs, Numerators.of([supervision], 1), Product())[1], log_prior
    )
    assert value.item() == pytest.approx(-(shares @ torch.stack(along)).item(), rel=1e-4)


@with_triton
def test_a_chunk_with_no_path_adds_nothing(backend, device):
    mmi, supervision, _ = setting(backend)
    costs = torch.full((1, FRAMES, UNITS.output_count), 5.0, requires_grad=True)
    numerators = uploaded(Numerators.of([supervision], 1), device)
    loss, _ = mmi(costs.to(device), numerators, Lukasiewicz().to(device))
    assert loss.item() == 0
    assert not torch.autograd.grad(loss, costs)[0].any()


@pytest.mark.gpu
@pytest.mark.parametrize("tolerance", [0, 1, 2, 20])
def test_the_numerators_buffer_holds_every_segment(kernel_device, tolerance):
    """One frame to a phone gives the most states, and one phone the longest segments."""
    phones = np.arange(9), np.arange(9) // 4, np.zeros(9, int)
    costs = torch.rand(1, 9, UNITS.output_count)
    for phone in phones:
        supervision = Supervision(UNITS.outputs[np.resize(SPOKEN, phone[-1] + 1)], phone, 0.0)
        given = Numerators.of([supervision], tolerance), costs
        result = NUMERATOR.triton(*uploaded(given, kernel_device))
        assert NUMERATOR.difference(result, NUMERATOR.numba(*given)) < 1e-5
