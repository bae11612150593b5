"""Phone HMMs against enumeration of every pronunciation, pause and duration."""

import itertools

import numpy as np
import pytest
import scipy.stats
import torch

from fuzzyasr.graph.segments import TranscriptGraphs
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import FuzzyEntropy
from fuzzyasr.hmm.gaussian import GaussianMixture
from fuzzyasr.hmm.phones import PhoneHMM

LEXICON = {"X": [("a",), ("b", "a")], "Y": [("b",)]}
UNITS = Units.of(LEXICON, states=2)
GRAPH = TranscriptGraphs(LEXICON, UNITS)


def random_hmm():
    shape = (UNITS.output_count, 2, 3)
    weights = torch.rand(shape[:2]).softmax(1)
    mixtures = GaussianMixture(weights, torch.randn(shape), torch.rand(shape) + 0.5)
    return PhoneHMM(UNITS, mixtures, torch.rand(shape[0]) * 0.8 + 0.1)


def all_paths(hmm, frames, words):
    """Each path's states, whether each frame stayed, and its probability; and the components'."""
    mix, stay = hmm.emissions, hmm.stay.numpy()
    densities = scipy.stats.norm.pdf(frames[:, None, None], mix.means, mix.variances.sqrt())
    components = densities.prod(-1) * mix.weights.numpy()
    paths = []
    for variants in itertools.product(*(LEXICON[word] for word in words)):
        for pauses in itertools.product(range(len(frames) // 2 + 1), repeat=len(words) + 1):
            units = [0] * pauses[0]
            for phones, count in zip(variants, pauses[1:], strict=True):
                units += [*UNITS.spell(phones), *[0] * count]
            chain = UNITS.outputs[units].flatten()
            for cuts in (
                itertools.combinations(range(1, len(frames)), len(chain) - 1) if units else ()
            ):
                durations = np.diff([0, *cuts, len(frames)])
                states = chain.repeat(durations)
                stayed = ~np.isin(np.arange(len(frames)), [0, *cuts])
                chance = np.prod(stay[chain] ** (durations - 1) * (1 - stay[chain]))
                chance *= components.sum(-1)[np.arange(len(frames)), states].prod()
                paths.append((states, stayed, chance))
    return paths, components


@pytest.mark.parametrize("n", [1.0, 2.5, 0.4])
def test_a_pass_of_fuzzy_em_is_the_papers(backend, n):
    hmm, transcripts = random_hmm(), [("X", "Y"), ("Y",), ()]
    utterances = [torch.randn(length, 3, dtype=torch.float64) for length in (9, 5, 2)]
    memberships, moves, log_likelihood = [], 0, 0
    for frames, words in zip(utterances, transcripts, strict=True):
        paths, components = all_paths(hmm, frames.numpy(), words)
        joint = np.zeros((len(frames), UNITS.output_count, 2))
        for states, stayed, chance in paths:
            joint[np.arange(len(frames)), states, stayed.astype(int)] += chance
        log_likelihood += np.log(joint[0].sum())
        by_move = joint ** (1 / n)  # eq. 11
        moves += (by_move / by_move.sum((1, 2), keepdims=True)).sum(0)
        u = (joint.sum(2, keepdims=True) * components / components.sum(2, keepdims=True)) ** (1 / n)
        memberships.append(u / u.sum((1, 2), keepdims=True))  # eq. 15
    u, x = np.concatenate(memberships)[..., None], torch.cat(utterances).numpy()[:, None, None]
    means = (u * x).sum(0) / u.sum(0)  # eq. 16

    lengths, graphs = torch.tensor([9, 5, 2]), [GRAPH(words) for words in transcripts]
    statistics = hmm.statistics(torch.cat(utterances), lengths, graphs, FuzzyEntropy(n), backend)
    hmm.update(statistics, 0.0, torch.zeros(3))
    assert statistics["log_likelihood"].item() == pytest.approx(log_likelihood)
    np.testing.assert_allclose(hmm.stay, moves[:, 1] / moves.sum(1), atol=1e-8)
    np.testing.assert_allclose(hmm.emissions.means, means, atol=1e-8)
    variances = (u * (x - means) ** 2).sum(0) / u.sum(0)
    np.testing.assert_allclose(hmm.emissions.variances, variances, atol=1e-8)
    weights = u.sum((0, 3)) / u.sum((0, 2, 3))[:, None]
    np.testing.assert_allclose(hmm.emissions.weights, weights, atol=1e-8)


def test_alignment_is_the_best_path(backend):
    hmm, transcripts = random_hmm(), [("Y",), ("X", "X")]
    utterances = [torch.randn(length, 3, dtype=torch.float64) for length in (6, 10)]
    graphs = [GRAPH(words) for words in transcripts]
    found = hmm.align(torch.cat(utterances), torch.tensor([6, 10]), graphs, backend)
    for frames, words, graph, path in zip(utterances, transcripts, graphs, found, strict=True):
        best = max(all_paths(hmm, frames.numpy(), words)[0], key=lambda each: each[2])
        assert UNITS.outputs[graph.unit[path.arc], path.state].tolist() == best[0].tolist()


def test_a_flat_start_finds_the_units_and_survives_splitting():
    random = np.random.default_rng(0)
    centres = 4 * random.standard_normal((UNITS.output_count, 3))
    transcripts = [tuple(random.choice(["X", "Y"], 2)) for _ in range(30)]
    truth = []
    for words in transcripts:
        spoken = [u for word in words for u in UNITS.spell(LEXICON[word][random.integers(1)])]
        chain = UNITS.outputs[[0, *spoken, 0]].flatten()
        truth.append(chain.repeat(random.integers(2, 5, len(chain))))
    states = np.concatenate(truth)
    frames = torch.tensor(centres[states] + 0.5 * random.standard_normal((len(states), 3)))
    inputs = frames, torch.tensor([len(each) for each in truth]), [*map(GRAPH, transcripts)]

    hmm, history = PhoneHMM.flat(UNITS, frames.mean(0), frames.var(0)), []
    for step in range(14):
        if step in (10, 12):
            hmm.emissions.split(step // 2 - 3)
        statistics = hmm.statistics(*inputs, FuzzyEntropy(1.0))
        hmm.update(statistics, 1e-6, torch.full((3,), 1e-3))
        history.append(statistics["log_likelihood"].item())
    assert np.diff(history[:10]).min() > -1e-6 and history[-1] > history[9]
    assert hmm.emissions.weights.shape == (UNITS.output_count, 3)
    paths = zip(inputs[2], hmm.align(*inputs), strict=True)
    found = np.concatenate([UNITS.outputs[g.unit[path.arc], path.state] for g, path in paths])
    assert (found == states).mean() > 0.95


def test_unvisited_states_and_constant_features_stay_finite(backend):
    hmm = random_hmm()
    untouched = hmm.emissions.means[1:3].clone()
    for _ in range(3):
        inputs = torch.ones(8, 3), torch.tensor([8]), [GRAPH(["Y"])]
        hmm.update(
            hmm.statistics(*inputs, FuzzyEntropy(2.5), backend), 1e-3, torch.full((3,), 0.01)
        )
    assert all(value.isfinite().all() for value in hmm.state_dict().values())
    assert hmm.emissions.variances.min().item() == pytest.approx(0.01)
    assert torch.equal(hmm.emissions.means[1:3], untouched)
