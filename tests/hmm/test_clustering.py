import numpy as np
import pytest
import sklearn.cluster
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.hmm import Codebook, FuzzyCMeans, FuzzyEntropy, NoiseClustering, Viterbi


def test_k_means_equals_scikit_learns():
    points = torch.randn(5000, 3, dtype=torch.float64) + 1e4
    codebook = Codebook.initial(points, 7)
    peer = sklearn.cluster.KMeans(7, init=codebook.centres.numpy(), max_iter=12, tol=0).fit(points)
    np.testing.assert_allclose(codebook.fit(points, iterations=12).centres, peer.cluster_centers_)
    assert codebook.quantize(points).tolist() == peer.labels_.tolist()
    assert codebook.memberships(points, Viterbi()).argmax(1).tolist() == peer.labels_.tolist()


@pytest.mark.parametrize(
    ("rule", "formula", "power"),
    [
        # Each formula is 1 / u, as a sum of ratios to the other clusters, like eq. 3.
        (FuzzyEntropy(0.7), lambda d, e: np.exp((d - e) / 0.7).sum(-1), 1),
        (FuzzyCMeans(1.5), lambda d, e: ((d / e) ** 2).sum(-1), 1.5),
        (NoiseClustering(FuzzyCMeans(2), 1.5), lambda d, e: (d / e).sum(-1) + d[..., 0] / 2.25, 2),
    ],
)
def test_a_pass_is_the_textbooks(rule, formula, power):
    points, centres = (torch.randn(size, 2, dtype=torch.float64) for size in (3000, 4))
    squares = torch.cdist(points, centres).square().numpy()
    u = 1 / formula(squares[:, :, None], squares[:, None, :])
    np.testing.assert_allclose(Codebook(centres).memberships(points, rule), u, atol=1e-9)
    expected = (u**power).T @ points.numpy() / (u**power).sum(0)[:, None]
    np.testing.assert_allclose(Codebook(centres).fit(points, rule, 1).centres, expected, atol=1e-9)


def test_noise_clustering_ignores_outliers_that_k_means_follows():
    truth = torch.tensor([[-5.0, 0.0], [5.0, 0.0]])
    points = torch.cat([truth.repeat(500, 1) + torch.randn(1000, 2), 100 + torch.randn(20, 2)])
    errors = [
        torch.cdist(truth, Codebook.initial(points, 2).fit(points, rule).centres).amin(1).max()
        for rule in (NoiseClustering(FuzzyEntropy(1.0), quantile=0.95), None)
    ]
    assert errors[0] < 0.2 and errors[1] > 2


def test_more_centres_than_distinct_points():
    points = torch.tensor([[0.0], [1.0]]).repeat(3, 1)
    assert set(Codebook.initial(points, 9).fit(points).centres.flatten().tolist()) == {0, 1}


@given(
    st.lists(st.floats(0, 1e3), min_size=1, max_size=6),
    st.floats(0.01, 50).map(FuzzyEntropy) | st.floats(1.01, 5).map(FuzzyCMeans),
    st.floats(0.1, 30),
)
def test_membership_laws(values, rule, delta):
    distances = torch.tensor(sorted(values), dtype=torch.float64)
    u, noisy = rule.memberships(distances), NoiseClustering(rule, delta).memberships(distances)
    assert u.sum().item() == pytest.approx(1) and (u.diff() <= 1e-12).all()
    assert (noisy <= u + 1e-12).all()
    torch.testing.assert_close(noisy, u * noisy.sum())
