"""The released `BatchedSearch`: a beam search on a padded batch, with a step of fixed shapes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.compat.padded_tables import Tables
from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search.operators.operator_tables import LEAST_COST
from fuzzyasr.search.space import Problem

_MAX_FAN_IN = 3  # the most moves that lead to one place


class Beam(NamedTuple):
    """(batch, rows, 5) each: the active hypotheses, the best first, and then the word ends.

    The fields are those of the compiled search. An empty row's costs are infinite.
    """

    real: Tensor  # total less the look-ahead, outside, closed, open, joined
    whole: Tensor  # history, place, frames, phones, back
    low: Tensor  # (batch, 1): the best total


class Lattice(NamedTuple):
    """All that the search leaves on the device."""

    cost: Tensor  # (batch,)
    last: Tensor  # (batch,): the best path's last word end, as frame * width + row; or -1
    ends: Tensor  # (batch, frames, width, 3): word, place, the end before


class BatchedSearch:
    def __init__(self, problem: Problem, device: torch.device) -> None:
        space, self.weights, self.pruning = problem.space, problem.weights, problem.pruning
        self.g1, self.g2, self.space = problem.g1, problem.g2, space
        if (key := (Tables, device)) not in space.derived:
            space.derived[key] = Tables(space, device)
        self.tables = tables = space.derived[key]
        ahead = np.append(space.look_ahead(self.weights, self.pruning), np.inf)
        self.ahead = torch.as_tensor(ahead, device=device)[tables.node]
        log_prior = problem.log_prior.to(device).double()
        self.prior_cost = self.weights.prior_scale * log_prior[tables.unit]
        self.size, self.has_contexts = self.pruning.max_active, bool(space.entries.context.any())
        self.width = min(tables.kinds_of_end, self.size)  # word ends kept at each frame

        rows, moves = torch.arange(self.size + self.width, device=device), tables.moves.shape[1]
        fans = (self.size, moves), (self.width, tables.first_moves.shape[1])
        parts = zip(rows.split([self.size, self.width]), fans, strict=True)
        self.source = torch.cat([block[:, None].expand(fan).flatten() for block, fan in parts])
        column = torch.arange(len(self.source), device=device)
        self.entering = (column % moves >= 2) | (self.source >= self.size)
        self.end_rows = rows[: self.width]

    def start(self, batch: int) -> Beam:
        real = self.ahead.new_full((batch, self.size + self.width, 5), torch.inf)
        whole = self.source.new_zeros(real.shape)
        real[:, self.size], whole[..., 4] = 0.0, -1
        real[:, self.size, 4], whole[..., 0] = self.g2.empty, self.space.lm.start
        whole[..., 1] = self.tables.nowhere
        return Beam(real, whole, self.ahead.new_zeros(batch, 1))

    def run(self, costs: Tensor, lengths: Tensor, step: Callable | None = None) -> Lattice:
        """`costs` is (batch, frames, outputs). `step` may be a compiled form of `self.step`."""
        batch, frames, _ = costs.shape
        times = torch.arange(frames, device=costs.device)
        real = times < lengths[:, None]
        terms = self.g1.phi(costs.double().clamp_min(LEAST_COST)).transpose(0, 1).contiguous()
        soon = (
            self._phone_look_ahead(costs.where(real[..., None], 0.0)).transpose(0, 1).contiguous()
        )
        first_ends = times[:, None] * self.width + self.end_rows
        beam, per_frame = self.start(batch), []
        for t in range(frames):
            beam, ends = (step or self.step)(beam, terms[t], soon[t], first_ends[t])
            size = self.size
            per_frame.append((ends, beam.real[:, size:, 0].clone(), beam.low))
        ends, totals, lows = (torch.stack(part, 1) for part in zip(*per_frame, strict=True))

        utterance = torch.arange(batch, device=costs.device)
        final = self._weigh(self.tables.lm.final_cost[ends[utterance, lengths - 1, :, 3]])
        cost, row = (totals[utterance, lengths - 1] + final).min(1)
        alive = ((lows[..., 0] < torch.inf) & real).sum(1)
        partial = torch.where(alive > 0, ends[utterance, alive - 1, 0, 4], -1)
        last = torch.where(cost < torch.inf, (lengths - 1) * self.width + row, partial)
        return Lattice(cost, last, ends[..., :3])

    def _phone_look_ahead(self, costs: Tensor) -> Tensor:
        """(batch, frames, chains): the cost of each chain's first frames, if it starts there."""
        if self.pruning.phone_beam == math.inf:
            return costs[..., :0]
        least = costs[..., self.tables.chains].cummin(-1).values.double()
        frames, states = costs.shape[1], least.shape[-1]
        least = torch.nn.functional.pad(least, (0, 0, 0, 0, 0, self.pruning.phone_frames))
        later = range(self.pruning.phone_frames)
        return torch.stack([least[:, d : d + frames, :, min(d, states - 1)] for d in later]).sum(0)

    def step(self, beam: Beam, terms: Tensor, soon: Tensor, names: Tensor) -> tuple[Beam, Tensor]:
        """One frame. Also returns its word ends, which get the numbers `names`: each one's word,
        place, end before and history, and the best hypothesis's end before.
        """
        real, whole, low = self._advance(beam, terms, soon)
        bare, outside, _, _, joined = real.unbind(-1)
        history, place, _, phones, back = whole.unbind(-1)

        word = self.tables.words[place]
        lm_cost, after = self.tables.follow(history[..., None], word)
        pause = word == PAUSE
        extra = torch.where(pause, 0.0, self._weigh(lm_cost) + self.weights.word_penalty)
        after = torch.where(pause, history[..., None], after)
        key = after * len(self.tables.outputs) + self.tables.context[place][..., None]
        total, index = _best_of_each(
            (bare[..., None] + extra).flatten(1), key.flatten(1), self.width
        )
        row = index // word.shape[-1]
        word, after, extra = (part.flatten(1).gather(1, index) for part in (word, after, extra))
        outside, joined = outside.gather(1, row) + extra, joined.gather(1, row)
        _, place, _, phones, before = _rows(whole, row).unbind(-1)
        outside = torch.where(total < torch.inf, outside, torch.inf)

        ended = torch.stack([total, outside, joined, joined, joined], -1)
        named = torch.stack([after, place, phones, phones, names.expand_as(row)], -1)
        ends = torch.stack([word, place, before, after, back[:, :1].expand_as(row)], -1)
        return Beam(torch.cat([real, ended], 1), torch.cat([whole, named], 1), low), ends

    def _advance(self, beam: Beam, terms: Tensor, soon: Tensor) -> Beam:
        tables, pruning, entering = self.tables, self.pruning, self.entering
        inner, ended = beam.whole[..., 1].split([self.size, self.width], 1)
        moves = tables.moves[inner], tables.first_moves[tables.after_word[ended]]
        place = torch.cat([part.flatten(1) for part in moves], 1)
        bare, outside, closed, open_, joined = beam.real.index_select(1, self.source).unbind(-1)
        history, _, frames, phones, back = beam.whole.index_select(1, self.source).unbind(-1)

        ahead, outside = self.ahead[place], outside + self.prior_cost[place]
        if pruning.phone_beam < math.inf:
            far = (
                bare + ahead + soon.gather(1, tables.chain_of[place])
                > beam.low + pruning.phone_beam
            )
            ahead = torch.where(far & entering, torch.inf, ahead)
        if pruning.word_beam < math.inf:
            far = (bare > beam.low + pruning.word_beam) & (self.source >= self.size)
            ahead = torch.where(far, torch.inf, ahead)
        if pruning.max_word_ends:
            ahead = torch.where(self.source < self.size + pruning.max_word_ends, ahead, torch.inf)
        closed, phones = torch.where(entering, joined, closed), phones + entering
        open_ = torch.where(entering, self.g1.empty, open_)
        open_ = self.g1.join(open_, terms.gather(1, tables.output[place]))
        if type(self.g1) is not Product or pruning.exact:
            frames = torch.where(entering, 1, frames + 1)
        phone = open_
        if type(self.g1) is not Product:
            phone = self.g1.close(open_, frames).clamp_min(LEAST_COST)
        joined = self.g2.join(closed, self.g2.phi(phone))
        bare = outside + (joined if type(self.g2) is Product else self.g2.close(joined, phones))
        total = (bare + ahead).nan_to_num(torch.inf, torch.inf)

        key = history * len(self.ahead) + place
        if pruning.exact:
            key = key * 2**20 + frames
        # With exact recombination, or word ends of several contexts, more moves lead to one place.
        enough = None if pruning.exact or self.has_contexts else _MAX_FAN_IN * self.size
        total, index = _best_of_each(total, key, self.size, enough)
        real = _rows(torch.stack([bare, outside, closed, open_, joined], -1), index)
        whole = _rows(torch.stack([history, place, frames, phones, back], -1), index)
        in_beam = total <= (total[:, :1] + pruning.beam).clamp_max(1e308)
        if pruning.history_beam < math.inf:
            node = whole[..., 1] // self.space.units.states
            rivals = torch.where(node[..., None] == node[:, None], total[:, None], torch.inf)
            in_beam &= total <= rivals.amin(-1) + pruning.history_beam
        return Beam(torch.where(in_beam[..., None], real, torch.inf), whole, total[:, :1])

    def _weigh(self, lm_cost: Tensor) -> Tensor:
        """A word that is impossible stays so at a weight of 0."""
        return lm_cost * max(self.weights.lm_weight, 1e-300)


def _rows(table: Tensor, index: Tensor) -> Tensor:
    return table.gather(1, index[..., None].expand(-1, -1, table.shape[-1]))


def _best_of_each(
    total: Tensor, key: Tensor, most: int, enough: int | None = None
) -> tuple[Tensor, Tensor]:
    """Recombine and prune: the lowest totals, in order, with at most one for each key.

    They are known to be among the `enough` lowest.
    """
    total, by_total = total.topk(min(enough or total.shape[1], total.shape[1]), largest=False)
    key, by_key = key.gather(1, by_total).sort(dim=1, stable=True)
    repeated = torch.nn.functional.pad(key[:, 1:] == key[:, :-1], (1, 0))
    total, winners = torch.where(repeated, torch.inf, total.gather(1, by_key)).topk(
        most, largest=False
    )
    return total, by_total.gather(1, by_key.gather(1, winners))
