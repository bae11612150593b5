"""Searches over units whose context crosses words, against a list of every path."""

import functools
import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from enumeration import LEXICON, TEXT, lm_cost, splits
from helpers import with_triton

from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.fuzzy import PiecewiseLinear, Product
from fuzzyasr.graph.contexts import FIRST, LAST, ONLY
from fuzzyasr.graph.segments import TranscriptGraphs, in_context
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.search import SearchSetup
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.multi_stack.settings import Limits
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import SearchSpace

TREE = (
    (1, "left", (2,)),
    (3, "left", (0,)),
    (2, "position", (LAST, ONLY)),
    (3, "left", (1,)),
    (5, "position", (FIRST, ONLY)),
    (4, "left", (1,)),
)
EXACT = Pruning(math.inf, 3000, exact=True)
GENERATOR = PiecewiseLinear([0.5, 2.0, 4.0], [0.2, 0.6, 1.7])
topologies = pytest.mark.parametrize("chain", [False, True], ids=["plain", "chain"])


def outputs_by_hand(left, phone, first, last):
    """TREE, written out. `left` is None after a pause."""
    if phone == "a":
        return (9 if first else 5) if left == "b" else 1, 7 if last else 2
    return {None: 6, "a": 8, "b": 3}[left], 10 if left == "a" else 4


def every_path(costs, g1, chain):
    """Yields the words with their frames, and the acoustic cost."""

    @functools.cache
    def segment(outputs, start, end):
        changes = [start + 1] if chain else range(start + 1, end)
        frames = (
            torch.cat([costs[start:t, outputs[0]], costs[t:end, outputs[1]]]) for t in changes
        )
        return min((g1(values).item() for values in frames), default=math.inf)

    entries = [(None, [None]), *((w, p) for w, variants in LEXICON.items() for p in variants)]

    def extend(start, left):
        if start == len(costs):
            yield (), 0.0
        for (word, phones), end in itertools.product(entries, range(start + 1, len(costs) + 1)):
            outputs = [
                outputs_by_hand(before, phone, i == 0, i == len(phones) - 1) if word else (0, 0)
                for i, (before, phone) in enumerate(zip([left, *phones], phones, strict=False))
            ]
            for split in splits(start, end, len(phones)):
                cost = sum(segment(o, *span) for o, span in zip(outputs, split, strict=True))
                for rest, more in extend(end, phones[-1]) if cost < math.inf else ():
                    yield ((word, start, end),) * bool(word) + rest, cost + more

    return extend(0, None)


def setting(chain, g1=None, backend="numba"):
    units, model = Units(("a", "b"), 2, tying=TREE, chain=chain), witten_bell(TEXT, LEXICON, 2)
    decoder = BeamDecoder(
        SearchSpace(LEXICON, units, model),
        torch.zeros(len(units)),
        g1 or Product(),
        weights=Weights(0.3, -0.5, 0.0),
        pruning=EXACT,
        backend=backend,
    )
    return decoder, model


def random_costs(chain):
    return -(2 * torch.randn(4 if chain else 8, 11, dtype=torch.float64)).log_softmax(-1)


def best_by_text(costs, decoder, model):
    best, score = {}, functools.cache(lambda words: 0.3 * lm_cost(model, words) - 0.5 * len(words))
    for spans, cost in every_path(costs, decoder.g1, decoder.space.units.chain):
        words = tuple(word for word, _, _ in spans)
        best[words] = min(best.get(words, (math.inf,)), (cost + score(words), cost, spans))
    return best


@topologies
@pytest.mark.parametrize("g1", [Product(), GENERATOR], ids=str)
@torch.no_grad()
@with_triton
def test_the_search_equals_enumeration(backend, device, chain, g1):
    decoder, model = setting(chain, g1, backend)
    for _ in range(1 if backend == "triton" else 4):
        costs = random_costs(chain)
        (path,) = decoder(costs.to(device), torch.tensor([len(costs)]))
        total, _, spans = min(best_by_text(costs, decoder, model).values())
        assert path.cost == pytest.approx(total, abs=1e-3)
        assert tuple((s.word, s.start_frame, s.end_frame) for s in path.spans) == spans


@topologies
def test_n_best_paths_have_real_costs_and_their_states_add_up_to_them(chain):
    decoder, model = setting(chain)
    for _ in range(4):
        costs = random_costs(chain)
        best = best_by_text(costs, decoder, model)
        paths = decoder.n_best(costs, torch.tensor([len(costs)]), 6)[0]
        assert len(paths) == 6
        assert paths[0].cost == pytest.approx(min(best.values())[0], abs=1e-3)
        for path in paths:
            total, acoustic, _ = best[tuple(path.words)]
            along = sum(decoder.costs_along(costs, span)[0].sum() for span in path.pieces)
            assert along + total - acoustic == pytest.approx(path.cost, abs=1e-3)


@topologies
def test_both_aligners_equal_enumeration(chain):
    decoder, model = setting(chain)
    costs, units = random_costs(chain), decoder.space.units
    for words, (_, acoustic, _) in list(best_by_text(costs, decoder, model).items())[::7]:
        aligner = Aligner(words, LEXICON, units, np.zeros(len(units)))
        aligner.feed(costs.numpy())
        assert aligner.finish()[0] == pytest.approx(acoustic)
        assert decoder.force(costs, words).cost == pytest.approx(acoustic, abs=1e-3)


def test_a_transcripts_graph_gives_each_phone_the_one_before_it():
    units = Units(("a", "b"), 2, tying=TREE)
    plain = TranscriptGraphs(LEXICON, units)(["B", "A"])
    graph, origin = in_context(plain, units)
    assert (units.monophones[graph.unit] == units.monophones[plain.unit[origin]]).all()

    def walks(node, most):
        if graph.final_cost[node] == 0:
            yield ()
        for arc in np.flatnonzero(graph.source == node) if most else ():
            outputs = tuple(units.outputs[graph.unit[arc]].tolist())
            yield from ((outputs, *rest) for rest in walks(graph.target[arc], most - 1))

    b, a, pause = (6, 4), (9, 7), (0, 0)
    assert sorted(walks(0, 3)) == sorted(
        [(b, a), (pause, b, a), (b, a, pause), (b, pause, (1, 7)), (b, (3, 4), (5, 7))]
    )


@topologies
def test_a_lattice_gives_real_paths_under_other_weights(chain):
    decoder, model = setting(chain)
    gains = []
    for _ in range(4):
        costs = random_costs(chain)
        best = best_by_text(costs, decoder, model)
        (lattice,) = decoder.lattices(costs, torch.tensor([len(costs)]), math.inf)
        (narrow,) = decoder.lattices(costs, torch.tensor([len(costs)]), 0.0)
        assert narrow.best().cost == pytest.approx(min(best.values())[0], abs=1e-3)
        assert len(narrow.arcs) < len(lattice.arcs) / 4
        for weight, penalty in ((0.3, -0.5), (1.5, -0.5), (0.3, 2.0)):
            totals = {
                words: acoustic + weight * lm_cost(model, words) + penalty * len(words)
                for words, (_, acoustic, _) in best.items()
            }
            path = lattice.using(Weights(weight, penalty)).best()
            assert path.cost >= totals[tuple(path.text.split())] - 1e-3
            gains.append(totals[min(best, key=best.get)] - path.cost)
    assert min(gains) > -1e-3 and max(gains) > 0.5  # over keeping the search's own best words


@topologies
@pytest.mark.parametrize("g1", [Product(), GENERATOR], ids=str)
@torch.no_grad()
def test_the_multi_stack_search_equals_enumeration(chain, g1):
    decoder, model = setting(chain, g1)
    search = StackSearch(Limits(merge="histories"), Segmentation(k=1))
    weights = search.starting_weights(decoder.weights)
    setup = SearchSetup(replace(decoder, weights=weights), SegmentModels(), None)
    for _ in range(3):
        costs = random_costs(chain)
        acoustic = SimpleNamespace(units=decoder.space.units, stride=1)
        frames = SimpleNamespace(model=acoustic, lengths=torch.tensor([len(costs)]), searched=costs)
        (path,) = search.bound(setup)(search.prepare(setup, frames), frames.lengths)
        total, _, spans = min(best_by_text(costs, decoder, model).values())
        assert path.cost == pytest.approx(total, abs=1e-3)
        assert tuple((s.word, s.start_frame, s.end_frame) for s in path.spans) == spans
