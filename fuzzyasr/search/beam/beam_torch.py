"""The beam search in plain torch, one utterance at a time: the readable reference.

A set of hypotheses is a dict of columns, with the fields of `records.HYPOTHESIS`.
"""

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import INSIDE, PAUSE, ROOT
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.language_tables import LanguageTables, tensor_on, tensors_on
from fuzzyasr.search.operators.operator_tables import LEAST_COST
from fuzzyasr.search.space import Problem, Trace

Hypotheses = dict[str, Tensor]


def search(problem: Problem, costs: Tensor, lengths: Tensor) -> list[Trace]:
    searcher = _Search(problem, costs.device)
    return [searcher.run(utterance.double()) for utterance in costs.split(lengths.tolist())]


class _Search:
    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.problem, self.pruning, space = problem, problem.pruning, problem.space
        if device not in space.derived:
            space.derived[device] = LanguageTables(space.lm, device)
        self.lm, self.units = space.derived[device], space.units
        self.tree, self.entries = (tensors_on(device, part) for part in (space.tree, space.entries))
        self.topology, nodes = space.units.topology, np.arange(len(space.tree.unit))
        loop = space.loop if space.spelling else (nodes, np.zeros(len(nodes)))
        self.sequel, self.letter_cost = (tensor_on(device, part) for part in loop)
        self.outputs = tensor_on(device, space.units.outputs)
        self.ahead = tensor_on(device, space.look_ahead(problem.weights, self.pruning))
        self.prior_cost = problem.weights.prior_scale * problem.log_prior.to(device).double()
        self.lm_weight = max(problem.weights.lm_weight, 1e-300)  # 0 * inf would be NaN

    def run(self, costs: Tensor) -> Trace:
        start = dict.fromkeys(("total", "outside", "closed", "open"), costs.new_zeros(1))
        start |= dict.fromkeys(("node", "state", "frames", "phones"), zero := start["total"].long())
        start |= {"joined": start["total"] + self.problem.g2.empty, "back": zero - 1}
        ended = start | {"history": zero + self.problem.space.lm.start}
        active, low, back, scored = _rows(ended, zero[:0]), 0.0, -1, 0
        ends: list[list[int]] = []  # word, node, frame, the end before

        for t in range(len(costs)):
            if t:
                ended = self._end_words(active, low + self.pruning.word_beam)
                ended = _recorded(self._best_ends(ended), t, ends)
            entering = self._enter(active, ended, costs[t:], low, t)
            grown = self._score(_joined(self._stay(active), entering), costs[t])
            active, scored = self._survivors(grown), scored + len(grown["total"])
            if len(active["total"]):
                low, back = active["total"][0].item(), int(active["back"][0])
            if self.problem.space.spelling:
                active = self._with_letters_recorded(active, t, ends)

        ended, cost = _recorded(self._end_words(active, np.inf), len(costs), ends), np.inf
        totals = ended["total"] + self.lm_weight * self.lm.final_cost[ended["history"]]
        if len(totals) and totals.min() < np.inf:
            cost, back = totals.min().item(), int(ended["back"][totals.argmin()])
        path = []
        while back >= 0:
            *row, back = ends[back]
            path.append(row)
        return Trace(cost, np.array(path[::-1], int).reshape(-1, 3), scored)

    def _with_letters_recorded(
        self, active: Hypotheses, t: int, ends: list[list[int]]
    ) -> Hypotheses:
        node, back = self.entries.origin[active["node"]], active["back"].clone()
        entered = (active["frames"] == 1) & (self.sequel[node] != node)
        letters = {"state": torch.full_like(node, INSIDE), "node": node, "back": back}
        back[entered] = _recorded(_rows(letters, entered), t, ends)["back"]
        return active | {"back": back}

    def _end_words(self, active: Hypotheses, limit: float) -> Hypotheses:
        """The best way to end a word for each new history and context. `state` is the word."""
        old = _in_states(active, self.topology.word_exits)
        row, alias = _runs(self.tree.first_alias, self.entries.origin[old["node"]])
        old, word = _rows(old, row), self.tree.aliases[alias]
        node, penalty = self.entries.origin[old["node"]], self.problem.weights.word_penalty
        bare, (lm_cost, history) = (
            old["total"] - self.ahead[node],
            self.lm.follow(old["history"], word),
        )
        extra = torch.where(pause := word == PAUSE, 0.0, self.lm_weight * lm_cost + penalty)
        new = old | {"total": bare + extra, "outside": old["outside"] + extra, "node": node}
        new |= {"state": word, "history": torch.where(pause, old["history"], history)}
        new["context"] = self.entries.context[self.tree.unit[node]]
        new = _rows(new, (new["total"] <= limit) & (pause | (bare + penalty <= limit)))
        return _best_of_each(new, ["history", "context"])

    def _best_ends(self, ended: Hypotheses) -> Hypotheses:
        best = ended["total"][: self.pruning.max_word_ends]
        return _rows(ended, ended["total"] <= best[-1]) if len(best) else ended

    def _stay(self, active: Hypotheses) -> Hypotheses:
        """The moves within a unit."""
        if not self.topology.first_loops:  # either state leads to the one that loops
            return active | {"state": torch.ones_like(active["state"])}
        node, first = self.sequel[self.entries.origin[active["node"]]], self.tree.first_child
        goes_on = (first[node] < first[node + 1]) | (not self.topology.has_blank)
        onward = _rows(active, (active["state"] < self.units.states - 1) & goes_on)
        return _joined(active, onward | {"state": onward["state"] + 1})

    def _enter(
        self, active: Hypotheses, ended: Hypotheses, costs: Tensor, low: float, t: int
    ) -> Hypotheses:
        """The moves into the next unit of a word, and into the first of a new one."""
        tree, entries, units = self.tree, self.entries, self.units
        old = _in_states(active, self.topology.exits)
        node, inside = entries.origin[old["node"]], old | {"shift": torch.zeros_like(old["node"])}
        inside |= {
            "from": self.sequel[node],
            "total": old["total"] - self.ahead[node],
            "on": old["state"] == 0,
        }
        outside = ended | {"shift": entries.shift[tree.unit[ended["node"]]]}
        outside |= {"from": ended["node"] * 0 + ROOT, "on": (ended["node"] >= 0) & (t > 0)}
        both = _joined(inside, outside)
        row, child = _runs(tree.first_child, both["from"])
        old = _rows(both, row)
        entry = child + old["shift"] * (tree.unit[child] != SILENCE)

        # The phoneme look-ahead. In its frame d, a unit may be in any state up to d.
        soon = (
            costs[: self.pruning.phone_frames, self.outputs[entries.unit[entry]]].cummin(2).values
        )
        steps = torch.arange(len(soon), device=soon.device)
        soon = soon[steps, :, steps.clamp_max(units.states - 1)]
        letter_cost = self.lm_weight * self.letter_cost[child]
        lag = old["total"] + self.ahead[child] + torch.maximum(soon[0], soon.sum(0)) - low
        lag += letter_cost
        # In CTC, a label cannot follow itself without a blank between them.
        repeats = old["on"] & (tree.unit[child] == entries.unit[old["node"]])
        repeats &= self.topology.has_blank
        new = old | {"node": entry, "closed": old["joined"], "phones": old["phones"] + 1}
        new |= dict.fromkeys(("state", "frames"), torch.zeros_like(entry))
        new["outside"] = old["outside"] + letter_cost
        new["open"] = torch.full_like(lag, self.problem.g1.empty)
        return _rows(new, (lag <= min(self.problem.phone_beam, 1e308)) & ~repeats)

    def _score(self, grown: Hypotheses, costs: Tensor) -> Hypotheses:
        g1, g2, unit = self.problem.g1, self.problem.g2, self.entries.unit[grown["node"]]
        terms, frames = g1.phi(_floored(g1, costs)), grown["frames"] + 1
        opened = g1.join(grown["open"], terms[self.outputs[unit, grown["state"]]])
        joined = g2.join(grown["closed"], g2.phi(_floored(g2, g1.close(opened, frames))))
        outside = grown["outside"] + self.prior_cost[unit]
        ahead = self.ahead[self.entries.origin[grown["node"]]]
        total = g2.close(joined, grown["phones"]) + (outside + ahead)
        return grown | {
            "open": opened,
            "frames": frames,
            "joined": joined,
            "outside": outside,
            "total": total,
        }

    def _survivors(self, grown: Hypotheses) -> Hypotheses:
        """Recombined and pruned, with the best first."""
        pruning = self.pruning
        kept = _best_of_each(grown, ["history", "node", "state", *["frames"] * pruning.exact])
        kept = _rows(kept, kept["total"] <= kept["total"][:1] + pruning.beam)
        kept = _rows(kept, slice(pruning.max_active))
        nodes, group = kept["node"].unique(return_inverse=True)
        least = torch.full_like(nodes, torch.inf, dtype=torch.float64)
        least.scatter_reduce_(0, group, kept["total"], "amin")
        return _rows(kept, kept["total"] <= least[group] + pruning.history_beam)


def _floored(operator: Operator, costs: Tensor) -> Tensor:
    return costs if type(operator) is Product else costs.clamp_min(LEAST_COST)


def _rows(table: Hypotheses, chosen: Tensor | slice) -> Hypotheses:
    if isinstance(chosen, Tensor) and chosen.dtype == torch.bool:
        chosen = chosen.nonzero()[:, 0]
    return {name: column[chosen] for name, column in table.items()}


def _in_states(table: Hypotheses, states: tuple[int, ...]) -> Hypotheses:
    return _rows(table, (table["state"] >= min(states)) & (table["state"] <= max(states)))


def _joined(first: Hypotheses, second: Hypotheses) -> Hypotheses:
    return {name: torch.cat([first[name], second[name]]) for name in first if name in second}


def _runs(first: Tensor, owners: Tensor) -> tuple[Tensor, Tensor]:
    """Each item from `first[owner]` up to `first[owner + 1]`, after its owner's row."""
    counts = first[owners + 1] - first[owners]
    row = torch.repeat_interleave(counts)
    return row, torch.arange(len(row), device=row.device) + (first[owners + 1] - counts.cumsum(0))[
        row
    ]


def _best_of_each(table: Hypotheses, key: list[str]) -> Hypotheses:
    """Recombination: the best possible row for each value of the key, in order of their totals."""
    totals, order = table["total"].sort(stable=True)
    order = order[totals < torch.inf]
    grouped = torch.arange(len(order), device=order.device)
    for name in key:
        grouped = grouped[table[name][order[grouped]].argsort(stable=True)]
    keys = torch.stack([table[name][order[grouped]] for name in key], 1)
    first = keys.diff(dim=0, prepend=keys[:1] - 1).any(1)
    return _rows(table, order[grouped[first].sort().values])


def _recorded(ended: Hypotheses, frame: int, ends: list[list[int]]) -> Hypotheses:
    """Append these word ends to `ends`, and make each point to its own row."""
    numbers = torch.arange(len(ended["back"]), device=ended["back"].device) + len(ends)
    columns = ended["state"], ended["node"], torch.full_like(numbers, frame), ended["back"]
    ends += torch.stack(columns, 1).tolist()
    return ended | {"back": numbers}
