"""The search's right answers, by listing every path. Nothing here uses the compiled graphs."""

import functools
import itertools
import math

import torch

from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search.space import SearchSpace

# Two pronunciations, homophones, and words that begin other words.
LEXICON = {"A": [("a",), ("b", "a")], "B": [("b",)], "BEE": [("b",)], "AB": [("a", "b")]}
UNITS = Units(("a", "b"), states=2, triphones=(("", "a", "b"),))
TEXT = [["A", "BEE"], ["B", "A", "B"], ["AB", "BEE", "A"], ["B"]]


def small_space(order):
    model = witten_bell(TEXT, LEXICON, order)
    return SearchSpace(LEXICON, UNITS, model), model


def random_costs(*shape):
    return -(2 * torch.randn(*shape, UNITS.output_count, dtype=torch.float64)).log_softmax(-1)


def splits(start, end, pieces):
    for cuts in itertools.combinations(range(start + 1, end), pieces - 1):
        yield list(itertools.pairwise([start, *cuts, end]))


def segment_cost(costs, g1, unit, start, end):
    chain, best = UNITS.outputs[unit], math.inf
    for split in splits(start, end, len(chain)):
        frames = torch.cat(
            [costs[a:b, output] for output, (a, b) in zip(chain, split, strict=True)]
        )
        best = min(best, g1(frames).item())
    return best


def all_paths(costs, g1, longest=math.inf):
    """Yields (word, start, end) with None for pauses, and (unit, frames, cost) for each segment."""
    cost_of = functools.cache(functools.partial(segment_cost, costs, g1))
    entries = [(None, (0,))] + [(w, UNITS.spell(p)) for w, each in LEXICON.items() for p in each]

    def extend(start):
        if start == len(costs):
            yield [], []
        for (word, units), end in itertools.product(entries, range(start + 1, len(costs) + 1)):
            for split in splits(start, end, len(units)):
                if all(UNITS.states <= b - a <= longest for a, b in split):
                    own = [
                        (u, b - a, cost_of(u, a, b)) for u, (a, b) in zip(units, split, strict=True)
                    ]
                    for words, segments in extend(end):
                        yield [(word, start, end), *words], own + segments

    return extend(0)


def combined(operator, rows):
    """The operator over each list of costs. Lists of one length go through it together."""
    results = {}
    for _, group in itertools.groupby(sorted(set(map(tuple, rows)), key=len), len):
        costs = torch.tensor(alike := list(group), dtype=torch.float64)
        results.update(zip(alike, operator(costs).tolist(), strict=True))
    return [results[tuple(row)] for row in rows]


def lm_cost(model, words):
    """Thousands of paths have the same words, so each model keeps the costs that it has given."""
    known, words = vars(model).setdefault("enumerated", {}), tuple(words)
    if words not in known:
        known[words] = -math.log(10) * model.sentence_log10(list(words))
    return known[words]
