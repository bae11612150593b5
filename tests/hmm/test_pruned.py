"""Pruned fuzzy EM against the exact path, which `test_phones.py` checks by enumeration."""

import numpy as np
import pytest
import torch

from fuzzyasr.graph.segments import TranscriptGraphs, in_context
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import FuzzyCMeans, FuzzyEntropy, Membership, NoiseClustering, Viterbi
from fuzzyasr.hmm.em import BAUM_WELCH, Rule
from fuzzyasr.hmm.gaussian import GaussianMixture
from fuzzyasr.hmm.kernels.log_add import log_add
from fuzzyasr.hmm.phones import PhoneHMM, Speech

LEXICON = {"X": [("a",), ("b", "a")], "Y": [("b", "c")], "Z": [("c", "a", "b")]}
UNITS = Units.of(LEXICON)
TIED = UNITS.with_context([(1, "left", (2,)), (4, "position", (1,)), (7, "left", (0, 1))])


class HeavyTailed(Membership):
    def log_affinity(self, distances):
        return -20 * (distances.clamp_min(0) / 20).log1p()


RULES = [
    BAUM_WELCH,
    FuzzyEntropy(0.4),
    FuzzyEntropy(2.5),
    FuzzyEntropy(8.0),
    FuzzyCMeans(1.2),
    NoiseClustering(FuzzyEntropy(1.5), 1.5),
    NoiseClustering(FuzzyCMeans(1.3), 1.5),
    Viterbi(),
    HeavyTailed(),
]


def sampled(units=UNITS, skip=False, words=(12, 1, 0, 5)):
    """A random model, and speech drawn from its first components."""
    random, shape = np.random.default_rng(0), (units.output_count, 3, 5)
    means = 1.5 * torch.randn(shape[0], 1, 5) + 0.5 * torch.randn(shape)
    mixtures = GaussianMixture(torch.rand(shape[:2]).softmax(1), means, torch.rand(shape) + 0.5)
    hmm = PhoneHMM(units, mixtures.double(), skip)
    odds = (hmm.transitions > 0) * (torch.rand(hmm.transitions.shape).double() + 0.2)
    hmm.transitions = odds / odds.sum(-1, keepdim=True)
    graphs, outputs = [], []
    for count in words:
        transcript = random.choice(list(LEXICON), count)
        graphs.append(in_context(TranscriptGraphs(LEXICON, units)(transcript), units)[0])
        spoken = [0, *(unit for word in transcript for unit in units.spell(LEXICON[word][-1]))]
        chain = units.outputs[units.in_sequence(np.array(spoken))].flatten()
        outputs.append(chain.repeat(random.integers(1, 5, len(chain))))
    centres = mixtures.means[np.concatenate(outputs), 0]
    lengths = torch.tensor([*map(len, outputs)])
    return hmm, Speech(centres + torch.randn_like(centres), lengths, graphs)


def exact_and_pruned(hmm, beam, method, *arguments):
    for hmm.beam in (None, beam):
        yield getattr(hmm, method)(*arguments)


def test_log_add_is_numpys():
    values = [-np.inf, -1e30, *np.random.default_rng(0).uniform(-30, 5, 60)]
    sums = [[log_add(a, b) for a in values] for b in values]
    np.testing.assert_allclose(sums, np.logaddexp.outer(values, values), rtol=0, atol=1e-7)


@pytest.mark.parametrize("membership", RULES, ids=lambda rule: type(rule).__name__)
@pytest.mark.parametrize("units, skip", [(UNITS, False), (TIED, True)], ids=["phones", "tied"])
def test_a_wide_beam_gives_the_exact_statistics(membership, units, skip):
    hmm, speech = sampled(units, skip)
    exact, pruned = exact_and_pruned(hmm, 1e4, "statistics", speech, Rule(membership, 7.0))
    assert pruned.pop("retried") == 0
    torch.testing.assert_close(pruned, exact, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("membership", RULES[:3], ids=str)
def test_a_narrow_beam_drops_only_unlikely_paths(membership):
    hmm, speech = sampled()
    speech = speech._replace(frames=speech.frames.float())
    exact, pruned = exact_and_pruned(hmm, 35, "statistics", speech, Rule(membership))
    assert pruned.pop("retried") == 0
    torch.testing.assert_close(pruned, exact, rtol=1e-3, atol=2e-2)
    hmm.beam = 2
    assert hmm.statistics(speech, Rule(membership))["log_likelihood"] < exact["log_likelihood"] - 1


@pytest.mark.parametrize("units", [UNITS, TIED], ids=["phones", "tied"])
def test_evidence_and_alignments_are_the_exact_ones(units):
    hmm, speech = sampled(units)
    exact, pruned = exact_and_pruned(hmm, 60, "log_evidence", speech)
    torch.testing.assert_close(pruned, exact, rtol=0, atol=1e-5)
    for graph, *paths in zip(
        speech.graphs, *exact_and_pruned(hmm, 60, "align", speech), strict=True
    ):
        exact, pruned = (units.outputs[graph.unit[path.arc], path.state] for path in paths)
        assert pruned.tolist() == exact.tolist()


def test_frames_that_must_be_silence_are():
    hmm, speech = sampled(words=(12,))
    pauses = np.isin(np.arange(len(speech.frames)), range(60, 66))
    (graph,), (free,) = speech.graphs, hmm.align(speech)
    assert graph.unit[free.arc[pauses]].all()
    speech = speech._replace(pauses=pauses)
    for (path,) in exact_and_pruned(hmm, 3, "align", speech):
        assert not graph.unit[path.arc[pauses]].any()
    for membership in (BAUM_WELCH, FuzzyCMeans()):
        exact, pruned = exact_and_pruned(hmm, 1e4, "statistics", speech, Rule(membership))
        del pruned["retried"]
        torch.testing.assert_close(pruned, exact, rtol=1e-4, atol=1e-4)


def unheard_word(frames):
    """Silence, transcribed as a word whose states are each 50 nats less likely."""
    units = Units(("b",))
    means = torch.tensor([0.0, 10, 10, 10]).view(4, 1, 1)
    hmm = PhoneHMM(units, GaussianMixture(torch.ones(4, 1), means, torch.ones_like(means)))
    graph = TranscriptGraphs({"Y": [("b",)]}, units)(["Y"])
    return hmm, Speech(torch.zeros(frames, 1), torch.tensor([frames]), [graph])


@pytest.mark.parametrize("membership", [BAUM_WELCH, Viterbi()], ids=str)
def test_the_beam_widens_until_the_utterance_ends(membership):
    hmm, speech = unheard_word(4)
    exact, pruned = exact_and_pruned(hmm, 30, "statistics", speech, Rule(membership))
    assert pruned["retried"] == 1
    assert pruned["moments"][..., 0].sum() == pytest.approx(4)
    assert pruned["log_likelihood"] == pytest.approx(exact["log_likelihood"])
    assert {*hmm.align(speech)[0].state} == {0, 1, 2}


@pytest.mark.parametrize("membership", [BAUM_WELCH, FuzzyCMeans(), Viterbi()], ids=str)
def test_an_utterance_with_no_path_has_no_likelihood_and_no_weight(membership):
    hmm, speech = unheard_word(2)
    hmm.beam = 5
    statistics = hmm.statistics(speech, Rule(membership))
    assert statistics["log_likelihood"] == -np.inf
    assert not statistics["moments"].any() and not statistics["moves"].any()


def test_the_torch_back_end_ignores_the_beam():
    hmm, speech = sampled(words=(3,))
    hmm.backend = "torch"
    torch.testing.assert_close(*exact_and_pruned(hmm, 1, "statistics", speech, Rule(BAUM_WELCH)))
