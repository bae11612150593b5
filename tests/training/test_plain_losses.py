"""The losses for a user's own loop, against torch, enumeration, hmmlearn and gradcheck."""

import math
from collections import defaultdict
from itertools import groupby, pairwise, product

import numpy as np
import pytest
import torch
from hmmlearn.hmm import CategoricalHMM
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.autograd import gradcheck
from torch.func import functional_call

from fuzzyasr import InputError
from fuzzyasr.fuzzy import AczelAlsina, Hamacher, PiecewiseLinear, Product
from fuzzyasr.losses import CTCLoss, ExpectedErrors, FuzzyLikelihood, LatticeFreeMMILoss

LABELS, COUNTS = torch.tensor([[1, 1], [2, 0], [2, 1], [0, 0]]), torch.tensor([2, 1, 2, 0])
LENGTHS = torch.tensor([6, 4, 5, 3])


def generator():
    return PiecewiseLinear([0.7, 1.9], [0.4, 1.6])


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.integers(1, 3), max_size=5), st.integers(1, 14), st.integers(2, 5))
def test_ctc_with_a_straight_generator_is_torchs(row, frames, max_frames):
    logits = torch.randn(1, frames, 4, dtype=torch.float64, requires_grad=True)
    given = torch.tensor([frames]), torch.tensor([row]).long(), torch.tensor([len(row)])
    theirs = torch.nn.functional.ctc_loss(
        logits.log_softmax(2).transpose(0, 1), given[1], given[0], given[2], 0, "none", True
    )
    for g1 in Product(), PiecewiseLinear([1.0], [1.0]):
        ours = CTCLoss(g1, max_frames)(logits, *given)
        assert torch.allclose(ours, theirs, atol=1e-5)
        slopes = (
            torch.autograd.grad(x.sum(), logits, retain_graph=True)[0] for x in (ours, theirs)
        )
        assert torch.allclose(*slopes, atol=1e-5)


def by_enumeration(costs, g1, max_frames):
    totals = defaultdict(float)
    for path in product(range(costs.shape[1]), repeat=len(costs)):
        along = costs[range(len(path)), path]
        starts = [t for t, label in enumerate(path) if label and (not t or path[t - 1] != label)]
        cost = along[: [*starts, None][0]].sum()
        for start, end in pairwise([*starts, len(path)]):
            cost += g1(along[start:end][:max_frames]) + along[start:end][max_frames:].sum()
        totals[tuple(label for label, _ in groupby(path) if label)] += math.exp(-cost)
    return totals


@pytest.mark.parametrize("g1", [generator(), AczelAlsina(1.7), Hamacher(0.3)], ids=repr)
@torch.no_grad()
def test_ctc_under_an_operator_sums_every_path(g1):
    log_probs = torch.randn(4, 6, 3, dtype=torch.float64).log_softmax(2)
    losses = CTCLoss(g1, max_frames=3)(log_probs, LENGTHS, LABELS, COUNTS)
    for row in range(1, 4):
        totals = by_enumeration(-log_probs[row, : LENGTHS[row]], g1, 3)
        share = totals[tuple(LABELS[row, : COUNTS[row]].tolist())] / sum(totals.values())
        assert losses[row] == pytest.approx(-math.log(share), abs=1e-6)


def passes_gradcheck(loss, logits, *given, **tolerances):
    def of(logits, log_slopes):
        return functional_call(loss, {"g1.log_slopes": log_slopes}, (logits, *given))

    inputs = logits.requires_grad_(), loss.g1.log_slopes.detach().clone().requires_grad_()
    return gradcheck(of, inputs, fast_mode=True, **tolerances)


def test_ctcs_gradient_reaches_the_frames_and_the_generator():
    logits = torch.randn(4, 6, 3, dtype=torch.float64)
    assert passes_gradcheck(CTCLoss(generator(), 3), logits, LENGTHS, LABELS, COUNTS)


def test_lattice_free_mmi_is_a_distribution_over_phone_sequences():
    loss, logits = LatticeFreeMMILoss(2, [[1, 2, 0, 1, 1], [2, 2, 1, 0]]), torch.randn(1, 3, 5)
    rows = [row for count in (1, 2, 3) for row in product(range(3), repeat=count)]
    labels = torch.tensor([[*row, 0, 0][:3] for row in rows])
    counts, lengths = torch.tensor(list(map(len, rows))), torch.full((len(rows),), 3)
    losses = loss(logits.expand(len(rows), -1, -1), lengths, labels, counts)
    assert (-losses).exp().sum() == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="3 phones do not fit in 2 frames"):
        loss(logits, torch.tensor([2]), labels[-1:], counts[-1:])


def test_lattice_free_mmis_gradient_reaches_the_frames_and_the_generator():
    transcripts, logits = [[1, 2, 0, 1, 1], [2, 2, 1, 0]], torch.randn(3, 6, 5, dtype=torch.float64)
    given, loose = (LENGTHS[:3], LABELS[:3], COUNTS[:3]), {"eps": 1e-3, "atol": 2e-3, "rtol": 2e-2}
    assert passes_gradcheck(
        LatticeFreeMMILoss(2, transcripts, generator()), logits, *given, **loose
    )
    plain = LatticeFreeMMILoss(2, transcripts)
    assert gradcheck(lambda x: plain(x, *given), logits, fast_mode=True, **loose)


def test_expected_errors_by_hand_and_their_gradient():
    costs, errors = torch.tensor([[0.0, math.log(9), math.inf]]).double(), torch.tensor([[1, 5, 9]])
    assert ExpectedErrors(n=2)(costs, errors).item() == pytest.approx(0.75 * 1 + 0.25 * 5)
    assert gradcheck(lambda x: ExpectedErrors(2)(x, errors[:, :2]), costs[:, :2].requires_grad_())


def test_the_fuzzy_likelihood_runs_from_the_forward_algorithm_to_viterbi():
    peer, said = CategoricalHMM(3, n_features=2), np.array([0, 1, 1, 0, 1])
    peer.startprob_ = np.array([0.6, 0.4, 0.0])
    peer.transmat_ = np.array([[0.5, 0.3, 0.2], [0.0, 0.7, 0.3], [0.1, 0.0, 0.9]])
    peer.emissionprob_ = np.array([[0.8, 0.2], [0.4, 0.6], [0.1, 0.9]])
    emissions = torch.tensor(peer.emissionprob_.T[[*said, 0]])[None].log().requires_grad_()
    rest = torch.tensor([5]), *(torch.tensor(p).log() for p in (peer.transmat_, peer.startprob_))
    (total := FuzzyLikelihood()(emissions, *rest)).backward()
    assert total.item() == pytest.approx(peer.score(said[:, None]))
    assert np.allclose(emissions.grad[0, :5], peer.predict_proba(said[:, None]))
    best = peer.decode(said[:, None])[0]
    assert FuzzyLikelihood(1e-4)(emissions, *rest).item() == pytest.approx(best, abs=1e-3)
    assert gradcheck(lambda x: FuzzyLikelihood(2.5)(x, *rest), emissions)
