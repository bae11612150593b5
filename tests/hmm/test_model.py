import copy

import numpy as np
import pytest
import textbook
import torch
from helpers import StaysOnDevice, with_triton
from hypothesis import given
from hypothesis import strategies as st
from textbook import KINDS, random_model, random_sequences

from fuzzyasr import InputError
from fuzzyasr.hmm import (
    HMM,
    Codebook,
    Discrete,
    FuzzyCMeans,
    FuzzyEntropy,
    GaussianMixture,
    NoiseClustering,
    Semicontinuous,
    Viterbi,
    ergodic,
    fit_together,
    group,
    left_to_right,
    score_together,
    trellis_torch,
)
from fuzzyasr.hmm.kernels.trellis import Trellis
from fuzzyasr.hmm.model import score_frames

RULES = {
    FuzzyEntropy(1.0): {"n": 1.0},
    FuzzyEntropy(2.5): {"n": 2.5},
    FuzzyEntropy(0.5): {"n": 0.5},
    FuzzyEntropy(8.0): {"n": 8.0},
    FuzzyCMeans(1.5): {"m": 1.5},
    NoiseClustering(FuzzyEntropy(2.5), delta=1.5): {"n": 2.5, "delta": 1.5},
    NoiseClustering(FuzzyCMeans(2.0), quantile=0.8): {"m": 2.0, "quantile": 0.8},
    Viterbi(): {"n": 1.0, "viterbi": True},
}
ROBUST = NoiseClustering(FuzzyEntropy(1.0), quantile=0.85)


def assert_same(one, other, tolerance=1e-8):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
@with_triton
def test_a_pass_equals_enumeration(backend, device, kind, rule):
    model = random_model(kind, backend=backend, final=[0.5, 1.0, 1.0])
    few = backend == "triton" and "viterbi" not in RULES[rule]  # best paths can miss a state
    sequences = random_sequences(kind, [4, 1, 5, 2, 4, 3] * (1 if few else 3))
    expected, memberships = textbook.em_pass(model, sequences, **RULES[rule])
    np.testing.assert_allclose(
        torch.cat(model.to(device).memberships(sequences, rule)).cpu(), memberships, atol=1e-7
    )
    model.fit(sequences, rule, iterations=1, floor=0).cpu()
    for name, value in expected.items():
        actual = getattr(model if hasattr(model, name) else model.emissions, name)
        for ours, theirs in zip(actual, value, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
@with_triton
def test_scores_and_paths_equal_enumeration(backend, device, kind):
    model = random_model(kind, backend=backend, final=[0, 0.5, 1])
    sequences = random_sequences(kind, [5, 1, 3])
    paths = [textbook.path_probabilities(model, textbook.emit_of(model, x)) for x in sequences]
    expected = np.log([sum(by_path.values()) for by_path in paths])
    np.testing.assert_allclose(model.to(device).score(sequences).cpu(), expected)
    by_frame = score_frames([model], sequences).cpu().split([5, 1, 3])
    np.testing.assert_allclose([evidence.sum() for evidence in by_frame], expected)
    assert [tuple(p.tolist()) for p in model.decode(sequences)] == [
        max(p, key=p.get) for p in paths
    ]


def peer_of(model, kind, **options):
    peers = pytest.importorskip("hmmlearn.hmm")
    peer = getattr(peers, kind)(len(model.start), init_params="", tol=-np.inf, **options)
    peer.startprob_, peer.transmat_ = model.start.numpy(), model.transitions.numpy()
    return peer


@pytest.mark.parametrize("lengths", [[30, 1, 200, 7], [100_000]], ids=["mixed", "very long"])
def test_discrete_passes_equal_hmmlearns(backend, lengths):
    lengths = [min(length, 5000) for length in lengths] if backend == "torch" else lengths
    model, sequences = random_model("discrete", 4, backend), random_sequences("discrete", lengths)
    peer = peer_of(model, "CategoricalHMM", n_iter=2)
    peer.emissionprob_ = model.emissions.probs.numpy()
    peer.fit(torch.cat(sequences)[:, None], lengths)
    model.fit(sequences, FuzzyEntropy(n=1), iterations=2, floor=0)
    np.testing.assert_allclose(model.history, peer.monitor_.history)
    np.testing.assert_allclose(model.start, peer.startprob_, atol=1e-6)
    np.testing.assert_allclose(model.transitions, peer.transmat_, atol=1e-6)
    np.testing.assert_allclose(model.emissions.probs, peer.emissionprob_, atol=1e-6)


def test_float32_frames_far_from_zero_give_hmmlearns_gaussians():
    means = 5000 + torch.tensor([[[0.0, 1.0]], [[2.0, -1.0]]], dtype=torch.float64)
    model = HMM(*ergodic(2), GaussianMixture(torch.ones(2, 1), means, torch.ones_like(means)))
    frames = model.sample(100_000, seed=1)[0].float()
    peer = peer_of(model, "GaussianHMM", n_iter=1, covars_prior=0)
    peer.means_, peer.covars_ = means[:, 0].numpy(), np.ones((2, 2))
    peer.fit(frames.double())
    model.fit([frames], iterations=1, floor=0)
    np.testing.assert_allclose(model.emissions.means[:, 0], peer.means_, atol=1e-4, rtol=0)
    np.testing.assert_allclose(model.emissions.variances[:, 0], peer._covars_, atol=1e-4)


@pytest.mark.parametrize("rule", [FuzzyEntropy(1.0), FuzzyEntropy(2.5)], ids=str)
def test_a_path_that_underflows_on_the_way_is_still_found(rule):
    """The first frames fit the last state by 5,000 nats each, but the best path must wait."""
    means = torch.tensor([[[0.0]], [[100.0]]], dtype=torch.float64)
    frames = torch.tensor([0.0, 100, 100, 0, 0, 0, 0, 100], dtype=torch.float64)[:, None]
    models = [
        HMM(*left_to_right(2), GaussianMixture([[1], [1]], means, means * 0 + 1), backend=backend)
        for backend in ("numba", "torch")
    ]
    assert models[0].memberships([frames], rule)[0][:, 0].tolist() == pytest.approx([1] * 7 + [0])
    torch.testing.assert_close(*(model.score([frames]) for model in models))
    assert_same(*(model.fit([frames, frames[:3]], rule, iterations=1) for model in models))


@given(
    st.sampled_from(KINDS), st.sampled_from(list(RULES)), st.permutations(range(6)), st.booleans()
)
def test_order_and_batching_change_nothing(kind, rule, order, batched_in_torch):
    torch.manual_seed(1)
    model, sequences = random_model(kind), random_sequences(kind, [1, 60, 2, 9, 17, 5])
    other = copy.deepcopy(model)
    other.backend = "torch" if batched_in_torch else "numba"
    model.fit(sequences, rule, iterations=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(group._BATCH_VALUES, "cpu", 400)
        other.fit([sequences[i] for i in order], rule, iterations=2)
    assert_same(model, other, 1e-6)


@pytest.mark.parametrize("rule", [FuzzyEntropy(1.0), ROBUST, Viterbi()], ids=str)
@pytest.mark.parametrize("kind", ["discrete", "diagonal"])
def test_models_in_one_batch_train_and_score_as_they_do_alone(backend, kind, rule):
    models = [random_model(kind, states, backend) for states in (2, 4, 3)]
    models[2] = HMM(*left_to_right(3, skip=True), models[2].emissions, [0, 0, 1], backend)
    data = [random_sequences(kind, lengths) for lengths in ([9, 20], [31], [4, 12, 8])]
    alone = [
        copy.deepcopy(m).fit(sequences, rule, 3) for m, sequences in zip(models, data, strict=True)
    ]
    fit_together(models, data, rule, 3)
    for together, single in zip(models, alone, strict=True):
        assert_same(together, single)
    expected = torch.stack([model.score(data[2]) for model in alone], 1)
    torch.testing.assert_close(score_together(models, data[2]), expected)
    assert not models[2].transitions.tril(-1).any() and models[2].start.tolist() == [1, 0, 0]


@pytest.mark.parametrize("rule", [FuzzyEntropy(1.0), Viterbi()], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_the_objective_rises(kind, rule):
    sequences = random_sequences(kind, [150, 90, 200])
    assert np.diff(random_model(kind).fit(sequences, rule, 8, floor=0).history).min() > -1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_samples_follow_the_model(kind):
    truth = random_model(kind)
    frames, states = truth.sample(60_000, seed=0)
    pairs = (3 * states[:-1] + states[1:]).bincount(minlength=9).view(3, 3)
    np.testing.assert_allclose(pairs / pairs.sum(1, keepdim=True), truth.transitions, atol=0.03)
    # The true parameters are all but a fixed point of EM on their own samples.
    refitted = copy.deepcopy(truth).fit([frames], iterations=1, floor=0)
    assert_same(refitted.emissions, truth.emissions, 0.06)
    assert torch.equal(truth.sample(9, seed=3)[0], truth.sample(9, seed=3)[0])


def test_samples_end_as_final_demands():
    model = HMM(*left_to_right(3), Discrete(torch.eye(3)), final=[0, 0, 1])
    assert model.sample(3)[1].tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="no path of 2 frame"):
        model.sample(2)


def test_noise_clustering_sees_through_outliers():
    means = torch.tensor([[[-2.0, 0.0]], [[2.0, 1.0]]], dtype=torch.float64)
    truth = HMM(*ergodic(2), GaussianMixture([[1], [1]], means, torch.ones_like(means)))
    frames = truth.sample(4000, seed=0)[0]
    frames[::10] = 20 * torch.randn(400, 2) + 10
    start = HMM(*ergodic(2), GaussianMixture([[1], [1]], means / 2, 4 * torch.ones_like(means)))
    plain, robust = (copy.deepcopy(start).fit([frames], r, 20) for r in (FuzzyEntropy(1), ROBUST))
    assert (robust.emissions.means - means).abs().max() < 0.2 < 5 < plain.emissions.means.max()
    inlier_share = robust.memberships([frames], ROBUST)[0].sum(1)
    assert inlier_share[::10].mean() < 0.05 and inlier_share[1::10].mean() > 0.7


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_unvisited_states_and_constant_features_stay_finite(kind, rule):
    model = HMM(*left_to_right(3), random_model(kind).emissions)
    sequences = [torch.ones(2, dtype=torch.int64) if kind == "discrete" else torch.ones(2, 3)] * 3
    model.fit(sequences, rule, iterations=4, floor=1e-3)
    assert all(value.isfinite().all() for value in model.state_dict().values())
    assert model.score(random_sequences(kind, [9])).isfinite()
    if kind in ("diagonal", "full"):
        spread = model.emissions.variances
        assert (torch.linalg.eigvalsh(spread) if kind == "full" else spread).min() == pytest.approx(
            1e-3
        )


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_from_the_data_learns_to_tell_a_rise_from_a_fall(kind):
    def tokens(slope, count):
        return [
            torch.linspace(-slope, slope, 20 + n)[:, None] + torch.randn(20 + n, 2)
            for n in range(count)
        ]

    train, test = [tokens(2, 8), tokens(-2, 8)], tokens(2, 10) + tokens(-2, 10)
    frames = torch.cat(train[0] + train[1])
    if kind == "discrete":
        book = Codebook.initial(frames, 8).fit(frames)
        train, test = (
            [[*map(book.quantize, sequences)] for sequences in train],
            [*map(book.quantize, test)],
        )
        starts = [Discrete.initial(sequences, 3, 8) for sequences in train]
    elif kind == "semicontinuous":
        books = [Codebook.initial(stream, 5).fit(stream) for stream in frames.split(1, 1)]
        starts = [
            Semicontinuous.initial([frames], 3, books).refitted(sequences) for sequences in train
        ]
    else:
        starts = [
            GaussianMixture.initial(sequences, 3, 2, full=kind == "full") for sequences in train
        ]
    models = [HMM(*left_to_right(3), emissions) for emissions in starts]
    fit_together(models, train, FuzzyEntropy(1.5))
    assert score_together(models, test).argmax(1).tolist() == [0] * 10 + [1] * 10


@pytest.mark.parametrize(
    ("kind", "bad", "cause"),
    [
        ("discrete", torch.tensor([0, 4]), "has the symbol 4, outside the codebook's 0 to 3"),
        ("discrete", torch.tensor([-1]), "has the symbol -1"),
        ("discrete", torch.tensor([0.5]), "has symbols that are not whole"),
        ("discrete", torch.zeros(0), "is empty"),
        ("diagonal", torch.full((2, 3), torch.nan), "has NaN"),
        ("semicontinuous", torch.full((2, 3), -torch.inf), "has NaN or infinite"),
        ("full", torch.zeros(2, 5), r"has shape \(2, 5\), not \(frames, 3\)"),
    ],
)
def test_a_bad_sequence_is_named_and_the_model_is_untouched(kind, bad, cause):
    model, sequences = random_model(kind), random_sequences(kind, [3, 4, 5])
    before = copy.deepcopy(model)
    for method in (model.fit, model.score, model.decode, model.memberships):
        with pytest.raises(InputError, match=f"^sequence 2 {cause}"):
            method([*sequences[:2], bad, sequences[2]])
    assert_same(model, before)


def test_symbols_come_in_any_form():
    model, symbols = random_model("discrete"), np.array([0, 3, 1])
    forms = [
        [0, 3, 1],
        symbols.astype(np.uint16),
        np.array([1, 3, 0])[::-1],
        symbols[:, None],
        1.0 * symbols,
    ]
    assert len(set(model.score(forms).tolist())) == 1


@with_triton
def test_a_sequence_with_no_path(backend, device):
    model = HMM(*left_to_right(3), Discrete([[0.5, 0.5, 0]] * 3), [0, 0, 1], backend).to(device)
    sequences = [[0, 1, 0], [0, 1], [0, 2, 0]]
    assert model.score(sequences).isinf().tolist() == [False, True, True]
    with pytest.raises(InputError, match="model 1, sequence 1 has no path"):
        fit_together([copy.deepcopy(model), model], [sequences[:1], sequences])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Discrete([[0.5, 0.6]]), "sum to 1"),
        (lambda: HMM(*ergodic(2), Discrete([[1.0]])), "emissions have 1 states"),
        (lambda: GaussianMixture([[1]], [[[0]]], [[[0]]]), "variances must be above 0"),
        (lambda: GaussianMixture([[1]], [[[0, 0]]], [[[[1, 2], [2, 1]]]]), "positive definite"),
        (lambda: FuzzyEntropy(0), r"n must be in \(0, inf\)"),
        (lambda: FuzzyCMeans(1), r"m must be in \(1, inf\)"),
        (lambda: NoiseClustering(FuzzyEntropy()), "give one of delta and quantile"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_batched_programs_never_leave_the_device():
    together = group.Group([random_model("diagonal")], [random_sequences("diagonal", [4, 2])])
    sequences = next(together.batches())[1].sequences
    sequences = sequences._replace(
        log_emit=sequences.log_emit.to("meta"), graph=sequences.graph.to("meta")
    )
    trellis = Trellis(*(part.to("meta") for part in together.trellis))
    with StaysOnDevice():
        assert trellis_torch.posteriors(trellis, sequences, 11).log_moves.is_meta
        assert trellis_torch.best_paths(trellis, sequences).node.is_meta


@pytest.mark.gpu
@pytest.mark.parametrize("kind", KINDS)
def test_cuda_agrees_with_the_cpu(gpu, kind):
    model, sequences = random_model(kind), random_sequences(kind, [9, 30])
    on_gpu = copy.deepcopy(model).to(gpu).fit(sequences, ROBUST, 2)
    assert_same(on_gpu.cpu(), model.fit(sequences, ROBUST, 2), 1e-6)


def test_unordered_states_start_at_the_clusters_and_ordered_ones_at_the_halves():
    frames = torch.tensor([[0.0], [10.0]]).repeat(20, 1)
    for ordered, means in ((False, [0, 10]), (True, [5, 5])):
        start = GaussianMixture.initial([frames], 2, ordered=ordered)
        assert sorted(start.means.flatten().tolist()) == pytest.approx(means)
