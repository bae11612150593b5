"""Phone HMMs against enumeration of every pronunciation, pause and duration."""

import itertools

import numpy as np
import pytest
import scipy.stats
import torch
from helpers import with_triton

from fuzzyasr.graph.segments import TranscriptGraphs
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import FuzzyEntropy
from fuzzyasr.hmm.em import Rule
from fuzzyasr.hmm.gaussian import GaussianMixture
from fuzzyasr.hmm.phones import PhoneHMM, Speech

LEXICON = {"X": [("a",), ("b", "a")], "Y": [("b",)]}
UNITS = Units.of(LEXICON, states=2)
OUTPUT = UNITS.outputs.flatten()  # of each unit's states; both of silence's are 0
GRAPH = TranscriptGraphs(LEXICON, UNITS)


def random_hmm(backend):
    shape = (UNITS.output_count, 2, 3)
    weights = torch.rand(shape[:2]).softmax(1)
    mixtures = GaussianMixture(weights, torch.randn(shape), torch.rand(shape) + 0.5)
    hmm = PhoneHMM(UNITS, mixtures.double(), backend=backend)
    odds = (hmm.transitions > 0) * (torch.rand(hmm.transitions.shape, dtype=torch.float64) + 0.1)
    hmm.transitions = odds / odds.sum(-1, keepdim=True)
    return hmm


def stay_of(hmm):
    return hmm.transitions.diagonal(dim1=1, dim2=2).flatten().numpy()


def all_paths(hmm, frames, words):
    """Each path's states, whether each frame stayed, and its probability; and the components'."""
    mix, stay = hmm.emissions, stay_of(hmm)
    densities = scipy.stats.norm.pdf(frames[:, None, None], mix.means, mix.variances.sqrt())
    components = densities.prod(-1) * mix.weights.numpy()
    paths = []
    for variants in itertools.product(*(LEXICON[word] for word in words)):
        for pauses in itertools.product(range(len(frames) // 2 + 1), repeat=len(words) + 1):
            units = [0] * pauses[0]
            for phones, count in zip(variants, pauses[1:], strict=True):
                units += [*UNITS.spell(phones), *[0] * count]
            chain = np.arange(2 * len(UNITS)).reshape(-1, 2)[units].flatten()
            for cuts in (
                itertools.combinations(range(1, len(frames)), len(chain) - 1) if units else ()
            ):
                durations = np.diff([0, *cuts, len(frames)])
                states = chain.repeat(durations)
                stayed = ~np.isin(np.arange(len(frames)), [0, *cuts])
                chance = np.prod(stay[chain] ** (durations - 1) * (1 - stay[chain]))
                chance *= components.sum(-1)[np.arange(len(frames)), OUTPUT[states]].prod()
                paths.append((states, stayed, chance))
    return paths, components


@pytest.mark.parametrize("n", [1.0, 2.5, 0.4])
@with_triton
def test_a_pass_of_fuzzy_em_is_the_papers(backend, device, n):
    hmm, transcripts = random_hmm(backend), [("X", "Y"), ("Y",), ()]
    utterances = [torch.randn(length, 3, dtype=torch.float64) for length in (9, 5, 2)]
    memberships, moves, log_likelihood = [], 0, 0
    for frames, words in zip(utterances, transcripts, strict=True):
        paths, components = all_paths(hmm, frames.numpy(), words)
        joint = np.zeros((len(frames), len(OUTPUT), 2))
        for states, stayed, chance in paths:
            joint[np.arange(len(frames)), states, stayed.astype(int)] += chance
        log_likelihood += np.log(joint[0].sum())
        by_move = joint ** (1 / n)  # eq. 11
        moves += (by_move / by_move.sum((1, 2), keepdims=True)).sum(0)
        occupancy = (joint.sum(2) @ np.eye(UNITS.output_count)[OUTPUT])[..., None]
        u = (occupancy * components / components.sum(2, keepdims=True)) ** (1 / n)
        memberships.append(u / u.sum((1, 2), keepdims=True))  # eq. 15
    u, x = np.concatenate(memberships)[..., None], torch.cat(utterances).numpy()[:, None, None]
    means = (u * x).sum(0) / u.sum(0)  # eq. 16

    lengths, graphs = torch.tensor([9, 5, 2]), [GRAPH(words) for words in transcripts]
    statistics = hmm.to(device).statistics(
        Speech(torch.cat(utterances).to(device), lengths, graphs), Rule(FuzzyEntropy(n))
    )
    hmm.update(statistics, 0.0, torch.zeros(3, device=device))
    hmm.cpu()
    assert statistics["log_likelihood"].item() == pytest.approx(log_likelihood)
    left = moves[:, 0].reshape(-1, 2)[:, ::-1].flatten()  # into the second state; out of the unit
    np.testing.assert_allclose(stay_of(hmm), moves[:, 1] / (moves[:, 1] + left), atol=1e-8)
    np.testing.assert_allclose(hmm.emissions.means, means, atol=1e-8)
    variances = (u * (x - means) ** 2).sum(0) / u.sum(0)
    np.testing.assert_allclose(hmm.emissions.variances, variances, atol=1e-8)
    weights = u.sum((0, 3)) / u.sum((0, 2, 3))[:, None]
    np.testing.assert_allclose(hmm.emissions.weights, weights, atol=1e-8)


@with_triton
def test_alignment_is_the_best_path(backend, device):
    hmm, transcripts = random_hmm(backend), [("Y",), ("X", "X")]
    utterances = [torch.randn(length, 3, dtype=torch.float64) for length in (6, 10)]
    graphs = [GRAPH(words) for words in transcripts]
    alignments = hmm.to(device).align(
        Speech(torch.cat(utterances).to(device), torch.tensor([6, 10]), graphs)
    )
    hmm.cpu()
    for frames, words, graph, path in zip(utterances, transcripts, graphs, alignments, strict=True):
        best = max(all_paths(hmm, frames.numpy(), words)[0], key=lambda candidate: candidate[2])
        assert UNITS.outputs[graph.unit[path.arc], path.state].tolist() == OUTPUT[best[0]].tolist()


def test_a_flat_start_finds_the_units_and_survives_splitting():
    random = np.random.default_rng(0)
    centres = 4 * random.standard_normal((UNITS.output_count, 3))
    transcripts = [tuple(random.choice(["X", "Y"], 2)) for _ in range(30)]
    truth = []
    for words in transcripts:
        spoken = [u for word in words for u in UNITS.spell(LEXICON[word][0])]
        chain = UNITS.outputs[[0, *spoken, 0]].flatten()
        truth.append(chain.repeat(random.integers(2, 5, len(chain))))
    states = np.concatenate(truth)
    frames = torch.tensor(centres[states] + 0.5 * random.standard_normal((len(states), 3)))
    inputs = Speech(
        frames, torch.tensor([len(states) for states in truth]), [*map(GRAPH, transcripts)]
    )

    flat = [moment.expand(5, 1, 3) for moment in (frames.mean(0), frames.var(0))]
    hmm, history = PhoneHMM(UNITS, GaussianMixture(torch.ones(5, 1).double(), *flat)), []
    for step in range(14):
        if step in (10, 12):
            hmm.emissions.split(step // 2 - 3)
        statistics = hmm.statistics(inputs, Rule(FuzzyEntropy(1.0)))
        hmm.update(statistics, 1e-6, torch.full((3,), 1e-3))
        history.append(statistics["log_likelihood"].item())
    assert np.diff(history[:10]).min() > -1e-6 and history[-1] > history[9]
    assert hmm.emissions.weights.shape == (UNITS.output_count, 3)
    paths = zip(inputs[2], hmm.align(inputs), strict=True)
    outputs = np.concatenate([UNITS.outputs[g.unit[path.arc], path.state] for g, path in paths])
    assert (outputs == states).mean() > 0.95


def test_unvisited_states_and_constant_features_stay_finite(backend):
    hmm = random_hmm(backend)
    untouched = hmm.emissions.means[1:3].clone()
    for _ in range(3):
        inputs = Speech(torch.ones(8, 3), torch.tensor([8]), [GRAPH(["Y"])])
        hmm.update(hmm.statistics(inputs, Rule(FuzzyEntropy(2.5))), 1e-3, torch.full((3,), 0.01))
    assert all(value.isfinite().all() for value in hmm.state_dict().values())
    assert hmm.emissions.variances.min().item() == pytest.approx(0.01)
    assert torch.equal(hmm.emissions.means[1:3], untouched)


def test_with_a_skip_the_middle_state_can_be_left_out(backend):
    units = Units(("b",), states=3)
    means = 10 * torch.arange(4.0).view(4, 1, 1)
    mixtures = GaussianMixture(torch.ones(4, 1), means, torch.ones_like(means))
    graph = TranscriptGraphs({"Y": [("b",)]}, units)(["Y"])
    speech = Speech(torch.tensor([[10.0], [10], [30], [30]]), torch.tensor([4]), [graph])
    plain, skipping = (PhoneHMM(units, mixtures, skip, backend) for skip in (False, True))
    assert skipping.align(speech)[0].state.tolist() == [0, 0, 2, 2]
    assert 1 in plain.align(speech)[0].state


def test_a_boost_multiplies_each_frame_of_silence(backend):
    hmm, frames = random_hmm(backend), torch.randn(7, 3).double()
    paths, _ = all_paths(hmm, frames, ["Y"])
    total = sum(chance * np.exp(1.5 * (OUTPUT[states] == 0).sum()) for states, _, chance in paths)
    hmm.silence_boost = 1.5
    speech = Speech(frames, torch.tensor([7]), [GRAPH(["Y"])])
    statistics = hmm.statistics(speech, Rule(FuzzyEntropy(1.0)))
    assert float(statistics["log_likelihood"]) == pytest.approx(np.log(total))
