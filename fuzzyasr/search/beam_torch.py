"""The same beam search on a padded batch, with a fixed number of hypotheses, for any device.

Nothing in the frame loop reads a tensor's value, so the host never waits for the device.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.backend import Array, as_arrays
from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.tree import PAUSE, ROOT
from fuzzyasr.search.fold import LEAST_COST
from fuzzyasr.search.space import Pruning, SearchSpace, Trace, Weights

_NONE = -2  # padding in the tables of children and aliases


class _Beam(NamedTuple):
    """(batch, hypotheses) each, as in the compiled search. An empty place has an infinite total."""

    total: Tensor
    outside: Tensor
    closed: Tensor
    open: Tensor
    history: Tensor
    node: Tensor
    state: Tensor
    frames: Tensor
    phones: Tensor
    back: Tensor

    def take(self, index: Tensor) -> "_Beam":
        return _Beam(*(part.gather(1, index) for part in self))

    def repeat(self, times: int) -> "_Beam":
        return _Beam(*(part.repeat_interleave(times, dim=1) for part in self))

    def only(self, alive: Tensor) -> "_Beam":
        return self._replace(total=torch.where(alive, self.total, torch.inf))


class Lattice(NamedTuple):
    """All that the search leaves on the device."""

    cost: Tensor  # (batch,)
    last: Tensor  # (batch,): the best path's last word end, as frame * width + place; or -1
    ends: Tensor  # (batch, frames, width, 3): word, node, the end before


class BatchedSearch:
    def __init__(
        self,
        log_prior: Tensor,
        space: SearchSpace,
        g1: Operator,
        g2: Operator,
        weights: Weights,
        pruning: Pruning,
    ) -> None:
        def tensor(array: Array) -> Tensor:
            return torch.as_tensor(array, device=log_prior.device)

        tree, lm = space.tree, space.lm
        self.g1, self.g2, self.weights, self.pruning, self.lm = g1, g2, weights, pruning, lm
        self.outputs = tensor(space.units.outputs[tree.unit])
        self.prior_cost = weights.prior_scale * log_prior.double()[tensor(tree.unit)]
        nodes = np.arange(len(tree.unit))
        self.first_nodes = tensor(nodes[tree.first_child[ROOT] : tree.first_child[ROOT + 1]])
        self.children = tensor(_table(np.maximum(tree.first_child, tree.first_child[1]), nodes))
        self.aliases = tensor(_table(tree.first_alias, tree.aliases))

        self.token_count = int(lm.first_arc[1])
        sources = np.arange(len(lm.backoff)).repeat(np.diff(lm.first_arc))
        self.arc_key = tensor(sources * self.token_count + lm.arc_token)
        self.token, self.arc_cost = tensor(lm.token), tensor(lm.arc_cost)
        self.arc_target, self.final_cost = tensor(lm.arc_target), tensor(lm.final_cost)
        self.backoff, self.backoff_cost = tensor(lm.backoff), tensor(lm.backoff_cost)
        self.width = min(len(lm.backoff), pruning.max_active)  # word ends kept at each frame

    def run(self, costs: Tensor, lengths: Tensor) -> Lattice:
        """`costs` is (batch, frames, outputs); `lengths` is on the same device."""
        batch, frames, _ = costs.shape
        zero = torch.zeros(batch, 1, dtype=torch.int64, device=costs.device)
        free = zero.double()
        junctions = _Beam(
            free,
            free,
            free + self.g2.empty,
            free,
            zero + self.lm.start,
            zero,
            zero,
            zero,
            zero,
            zero - 1,
        )
        active = junctions._replace(total=free + torch.inf)
        cost, last, ends = active.total[:, 0], zero[:, 0] - 1, []
        for t in range(frames):
            terms = self.g1.phi(costs[:, t].double().clamp_min(LEAST_COST))
            active = self._advance(active, junctions, terms, frames)
            junctions, word = self._end_words(active)
            place = torch.arange(word.shape[1], device=costs.device).expand_as(word)
            end = torch.stack([word, junctions.node, junctions.back], -1)
            ends.append(torch.nn.functional.pad(end, (0, 0, 0, self.width - word.shape[1])))
            junctions = junctions._replace(back=t * self.width + place)

            best, which = (junctions.total + self._weigh(self.final_cost[junctions.history])).min(1)
            done = (lengths == t + 1) & (best < torch.inf)
            partial = (t < lengths) & (active.total[:, 0] < torch.inf)
            last = torch.where(partial, active.back[:, 0], last)
            cost, last = (
                torch.where(done, best, cost),
                torch.where(done, t * self.width + which, last),
            )
        return Lattice(cost, last, torch.stack(ends, 1))

    def _advance(self, active: _Beam, junctions: _Beam, terms: Tensor, frames: int) -> _Beam:
        last_state = self.outputs.shape[1] - 1
        ending = active.state == last_state
        finished = active._replace(closed=self._with_phone(active), phones=active.phones + 1)
        first_nodes = self.first_nodes.expand(*junctions.node.shape, -1)
        moves = (
            active,
            active._replace(state=(active.state + 1).clamp_max(last_state)).only(~ending),
            self._enter(finished.only(ending), self.children[active.node]),
            self._enter(junctions, first_nodes),
        )
        new = _Beam(*(torch.cat(parts, 1) for parts in zip(*moves, strict=True)))
        new = new._replace(
            outside=new.outside + self.prior_cost[new.node],
            open=self.g1.join(new.open, terms.gather(1, self.outputs[new.node, new.state])),
            frames=new.frames + 1,
        )
        total = new.outside + self.g2.close(self._with_phone(new), new.phones + 1)
        total = torch.where((new.total < torch.inf) & (total < torch.inf), total, torch.inf)
        key = (new.history * len(self.outputs) + new.node) * (last_state + 1) + new.state
        if self.pruning.exact:
            key = key * (frames + 1) + new.frames
        total, index = _best_of_each(total, key, self.pruning.max_active)
        return new.take(index)._replace(total=total).only(total <= total[:, :1] + self.pruning.beam)

    def _enter(self, beam: _Beam, nodes: Tensor) -> _Beam:
        beam, node = beam.repeat(nodes.shape[-1]), nodes.flatten(1)
        zero, empty = torch.zeros_like(node), torch.full_like(beam.open, self.g1.empty)
        beam = beam._replace(node=node.clamp_min(0), state=zero, frames=zero, open=empty)
        return beam.only(node != _NONE)

    def _with_phone(self, beam: _Beam) -> Tensor:
        phone = self.g1.close(beam.open, beam.frames).clamp_min(LEAST_COST)
        return self.g2.join(beam.closed, self.g2.phi(phone))

    def _end_words(self, active: _Beam) -> tuple[_Beam, Tensor]:
        word = self.aliases[active.node].flatten(1)
        new = active._replace(closed=self._with_phone(active), phones=active.phones + 1)
        new = new.only(active.state == self.outputs.shape[1] - 1).repeat(self.aliases.shape[1])
        lm_cost, history = self._follow(new.history, word.clamp_min(0))
        extra = torch.where(word == PAUSE, 0.0, self._weigh(lm_cost) + self.weights.word_penalty)
        new = new._replace(
            total=new.total + extra,
            outside=new.outside + extra,
            history=torch.where(word == PAUSE, new.history, history),
        ).only(word != _NONE)
        total, index = _best_of_each(new.total, new.history, self.width)
        return new.take(index)._replace(total=total), word.gather(1, index)

    def _weigh(self, lm_cost: Tensor) -> Tensor:
        """A word that is impossible stays so at a weight of 0."""
        return torch.where(lm_cost < torch.inf, self.weights.lm_weight * lm_cost, torch.inf)

    def _follow(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        token, cost = self.token[word], torch.zeros_like(state, dtype=torch.float64)
        for _ in range(self.lm.order):
            key = state * self.token_count + token
            arc = torch.searchsorted(self.arc_key, key).clamp_max(len(self.arc_key) - 1)
            missing = self.arc_key[arc] != key
            cost = cost + torch.where(missing, self.backoff_cost[state], 0.0)
            state = torch.where(missing, self.backoff[state], state)
        return cost + self.arc_cost[arc], self.arc_target[arc]


def _best_of_each(total: Tensor, key: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """Recombine and prune: the lowest totals, in order, with at most one for each key."""
    total, by_total = total.sort(dim=1, stable=True)
    key, by_key = key.gather(1, by_total).sort(dim=1, stable=True)
    repeated = torch.nn.functional.pad(key[:, 1:] == key[:, :-1], (1, 0))
    total = torch.where(repeated, torch.inf, total.gather(1, by_key))
    total, kept = total.topk(min(most, total.shape[1]), largest=False)
    return total, by_total.gather(1, by_key.gather(1, kept))


def _table(first: Array, values: Array) -> Array:
    """Runs of `values` as the rows of a padded table."""
    places = first[:-1, None] + np.arange(max(1, np.diff(first).max()))
    return np.where(places < first[1:, None], values[places.clip(max=len(values) - 1)], _NONE)


def search(
    costs: Tensor,
    lengths: Tensor,
    log_prior: Tensor,
    space: SearchSpace,
    g1: Operator,
    g2: Operator,
    weights: Weights,
    pruning: Pruning,
) -> list[Trace]:
    searcher = BatchedSearch(log_prior.to(costs.device), space, g1, g2, weights, pruning)
    utterances = costs.split(lengths.tolist())
    traces = [Trace(np.inf, np.empty((0, 3), int))] * len(utterances)
    by_length = lengths.argsort()
    for batch in by_length[lengths[by_length] > 0].split(64 if costs.is_cuda else 8):
        if len(batch) == 0:
            break
        padded = torch.nn.utils.rnn.pad_sequence([utterances[b] for b in batch], batch_first=True)
        lattice = as_arrays(searcher.run(padded, lengths[batch].to(costs.device)))
        for b, cost, end, ends in zip(batch.tolist(), *lattice, strict=True):
            path = []
            while end >= 0:
                frame, place = divmod(end, searcher.width)
                word, node, end = ends[frame, place]
                path.append((word, node, frame + 1))
            traces[b] = Trace(float(cost), np.array(path[::-1], int).reshape(-1, 3))
    return traces
