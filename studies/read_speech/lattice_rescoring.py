"""Tunes and scores a method on lattices. Every method, and the baseline, has a phone penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.search.lattices.arcs import edit_distance
from fuzzyasr.search.operators.operator_tables import (
    LEAST_COST,
    Fold,
    close,
    compile_operator,
    join,
    phi,
)
from fuzzyasr.search.space import Weights
from fuzzyasr.search.tuner.cross_entropy import cross_entropy_search
from fuzzyasr.search.tuner.space import Axis
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from studies.read_speech.lattice_tables import EXTRAS, Table

_SCAN = np.linspace(0, 1, 9)  # of each of an operator's ranges, before the search


class Method(NamedTuple):
    """An operator in `slot`, whose ranges are tuned, or costs that are added at tuned weights."""

    slot: str = "g1"
    operator: OperatorChoice | Operator = Product()
    extras: Sequence[str] = ()


@dataclass
class Lattices:
    table: Table
    utterances: Sequence[Utterance]
    vocabulary: Sequence[str]

    def __post_init__(self) -> None:
        index = {word: place for place, word in enumerate(self.vocabulary)}
        self._said = np.array([index.get(w, -2) for u in self.utterances for w in u.words])
        self._first_said = offsets(np.array([len(u.words) for u in self.utterances]))
        self._sums = _phone_costs(self.table, compile_operator(Product()))
        self._best = self._decoded(self._sums, Product(), 1.0, 0 * self._sums, 1.0, 0.0)[2]

    def _decoded(
        self, costs: Array, g2: Operator, scale: float, outside: Array, *weights: float
    ) -> tuple[Array, Array, Array]:
        return _best_paths(self.table, costs, compile_operator(g2), scale, outside, *weights)

    def acoustic_scale(self, g1: Operator, g2: Operator) -> float:
        """What makes these operators' costs as large as the product's, on the best paths."""
        costs, fold = _phone_costs(self.table, compile_operator(g1)), compile_operator(g2)
        return float(
            self._sums[self._best[self._best >= 0]].sum() / _total(costs, fold, self._best)
        )

    def words(
        self, g1: Operator, g2: Operator, scale: float, weights: Array
    ) -> tuple[Array, Array]:
        """The best paths' words, and each one's first. `weights` are the language model's, the
        penalties for a word and for a phone, and those of the extras.
        """
        table = self.table
        costs = self._sums if type(g1) is Product else _phone_costs(table, compile_operator(g1))
        outside = weights[2] * ~table.pause + table.extras @ weights[3:].astype(np.float32)
        return self._decoded(costs, g2, scale, outside, *weights[:2])[:2]

    def errors(self, words: Array, first: Array) -> int:
        return _errors(words, first, self._said, self._first_said)


def tuned_and_decoded(
    method: Method, start: Weights, dev: Lattices, test: Lattices
) -> tuple[list[list[str]], dict[str, object]]:
    """The test set's hypotheses, and the settings that dev chose."""
    choice = method.operator if isinstance(method.operator, OperatorChoice) else None
    axes = {name: Axis(*ends) for name, ends in choice.ranges.items()} if choice else {}
    columns = [3 + EXTRAS.index(name) for name in method.extras]

    def settings(point: Array) -> tuple[Operator, Operator, float, Array]:
        shares = zip(axes.items(), point[3 + len(columns) :].clip(0, 1), strict=True)
        values = {name: axis.value(float(share)) for (name, axis), share in shares}
        operator = choice.make(**values) if choice else method.operator
        assert isinstance(operator, Operator)
        g1, g2 = (operator if slot == method.slot else Product() for slot in ("g1", "g2"))
        weights = np.zeros(3 + len(EXTRAS))
        weights[:3], weights[columns] = (np.exp(point[0]), *point[1:3]), point[3 : 3 + len(columns)]
        return g1, g2, dev.acoustic_scale(g1, g2), weights

    def errors(point: Array) -> int:
        return dev.errors(*dev.words(*settings(point)))

    mean = np.array([np.log(start.lm_weight), start.word_penalty, 0.0, *[0.0] * len(columns)])
    spread = np.array([0.25, 1.0, 0.7, *[0.2] * len(columns), *[0.08] * len(axes)])
    if choice:
        mean = np.append(mean, [axis.share(choice.settings[name]) for name, axis in axes.items()])
    for place in range(len(mean) - len(axes), len(mean)):
        trials = [np.where(np.arange(len(mean)) == place, share, mean) for share in _SCAN]
        mean = min([mean, *trials], key=errors)
    best = cross_entropy_search(errors, mean, spread)
    g1, g2, scale, weights = chosen = settings(best)
    words, first = test.words(*chosen)
    hypotheses = [[test.vocabulary[word] for word in row] for row in np.split(words, first[1:-1])]
    names = ("lm_weight", "word_penalty", "phone_penalty", *EXTRAS)
    record = {"g1": repr(g1), "g2": repr(g2), "scale": scale} | dict(
        zip(names, weights.tolist(), strict=True)
    )
    return hypotheses, record | {
        "dev_wer": 100 * errors(best) / sum(len(u.words) for u in dev.utterances)
    }


@compiled()
def _phone_costs(table: Table, g1: Fold) -> Array:
    """A pause may also be cut into single frames."""
    costs = np.empty(len(table.pause))
    for phone in range(len(costs)):
        start, end = table.first_frame[phone], table.first_frame[phone + 1]
        total, plain = g1.empty, 0.0
        for frame in range(np.uint64(start), np.uint64(end)):
            cost = max(np.float64(table.costs[frame]), LEAST_COST)
            total, plain = join(g1, total, phi(g1, cost)), plain + cost
        whole = close(g1, total, end - start)
        costs[phone] = min(whole, plain) if table.pause[phone] else whole
    return costs


@compiled()
def _total(costs: Array, g2: Fold, phones: Array) -> float:
    """Over paths whose phones lie end to end, each with -1 after it."""
    total, joined, count = 0.0, g2.empty, 0
    for phone in phones:
        if phone >= 0:
            joined, count = join(g2, joined, phi(g2, costs[phone])), count + 1
        elif count:
            total, joined, count = total + close(g2, joined, count), g2.empty, 0
    return total


@compiled()
def _best_paths(
    table: Table,
    costs: Array,
    g2: Fold,
    scale: float,
    outside: Array,
    lm_weight: float,
    word_penalty: float,
) -> tuple[Array, Array, Array]:
    """The words, each utterance's first, and the phones as `_total` takes them.

    As in the beam search, a node keeps one hypothesis, which is exact if g2 is the product.
    """
    terms = np.empty(len(costs))
    for phone in range(len(costs)):
        terms[phone] = phi(g2, costs[phone])
    words, first, phones = [0][:0], [0], [0][:0]
    for utterance in range(len(table.first_arc) - 1):
        arcs = table.arcs[table.first_arc[utterance] : table.first_arc[utterance + 1]]
        nodes = arcs[-1].target + 1 if len(arcs) else 1
        best, joined, beside = np.full(nodes, np.inf), np.full(nodes, g2.empty), np.zeros(nodes)
        count, last = np.zeros(nodes, np.int64), np.full(nodes, -1)
        for place, arc in enumerate(arcs):
            inner, seen = joined[arc.source], count[arc.source]
            outer = beside[arc.source] + lm_weight * arc.lm + word_penalty * (arc.word != PAUSE)
            if arc.origin >= 0:
                for phone in range(
                    table.first_phone[arc.origin], table.first_phone[arc.origin + 1]
                ):
                    inner, outer, seen = (
                        join(g2, inner, terms[phone]),
                        outer + outside[phone],
                        seen + 1,
                    )
            total = scale * close(g2, inner, seen) + outer
            if total < best[arc.target] or last[arc.target] < 0:
                best[arc.target], last[arc.target] = total, place
                joined[arc.target], beside[arc.target], count[arc.target] = inner, outer, seen
        path, node = [0][:0], nodes - 1
        while node:
            path.append(last[node])
            node = arcs[last[node]].source
        for place in path[::-1]:
            arc = arcs[place]
            if arc.word != PAUSE:
                words.append(arc.word)
            if arc.origin >= 0:
                phones.extend(
                    range(table.first_phone[arc.origin], table.first_phone[arc.origin + 1])
                )
        first.append(len(words))
        phones.append(-1)
    return np.array(words), np.array(first), np.array(phones)


@compiled()
def _errors(words: Array, first: Array, said: Array, first_said: Array) -> int:
    total = 0
    for n in range(len(first) - 1):
        total += edit_distance(
            said[first_said[n] : first_said[n + 1]], words[first[n] : first[n + 1]]
        )
    return total
