"""The multi-stack decoder: segment costs in, words and phones with times out.

The paper leaves these details open, so the choices are fuzzyasr's own:

- Duplicates: They are dropped while a stack fills, so they never take up a place in it.
- Pauses: A pause may span several segments. Under the product, all the ways to divide it count as
  one hypothesis even with `merge=none`, because the paper treats a pause as one phone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import INSIDE
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.multi_stack import multi_stack_numba as compiled
from fuzzyasr.search.multi_stack.segment_table import SegmentTable
from fuzzyasr.search.multi_stack.settings import Limits, SegmentWeights
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.reranking import distinct, reranked
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array, as_array, in_parallel
from fuzzyasr.utils.errors import InputError

_MERGES = {
    "none": compiled.NONE,
    "duplicates": compiled.DUPLICATES,
    "histories": compiled.HISTORIES,
}
_RESCORED_PATHS = 20


class TooManyHypotheses(InputError):
    pass


@dataclass(frozen=True)
class MultiStackDecoder:
    """A path costs g2 over its phones' costs, plus the terms of `weights` that stay outside."""

    space: SearchSpace
    frame_prior: Tensor  # (units,), the log
    segment_prior: Tensor
    g2: Operator = field(default_factory=Product)
    weights: SegmentWeights = field(default_factory=SegmentWeights)
    limits: Limits = field(default_factory=Limits)
    budget: float = np.inf  # hypotheses to score for each frame, past which it gives up
    rescorer: Rescorer | None = None  # it ranks N-best lists, since this search has no lattices

    def __call__(self, tables: Sequence[SegmentTable], lengths: Tensor | None = None) -> list[Path]:
        """`lengths` is not needed; it lets this stand in for the beam decoder."""
        if self.rescorer:
            return [paths[0] for paths in self._rescored(tables, self.rescorer, 1)]
        return [paths[0] for paths in self._search(tables, 1)]

    def n_best(
        self, tables: Sequence[SegmentTable], lengths: Tensor | None, count: int
    ) -> list[list[Path]]:
        """Up to `count` paths with different words for each utterance."""
        if self.rescorer:
            lists = self._rescored(tables, self.rescorer, count)
        else:
            lists = self._lists(tables, count)
        return list(map(distinct, lists))

    def _lists(self, tables: Sequence[SegmentTable], count: int) -> list[list[Path]]:
        # Merging on histories would keep one of the word sequences that the list is to tell apart.
        merge = "duplicates" if self.limits.merge == "histories" else self.limits.merge
        return replace(self, limits=replace(self.limits, merge=merge))._search(tables, count)

    def _rescored(
        self, tables: Sequence[SegmentTable], rescorer: Rescorer, count: int
    ) -> list[list[Path]]:
        lists = self._lists(tables, max(count, _RESCORED_PATHS))
        if self.limits.merge == "histories":  # its stacks reach further, and may find a better path
            pairs = zip(self._search(tables, 1), lists, strict=True)
            lists = [best + others for best, others in pairs]
        return [reranked(paths, rescorer, self.space, self.weights)[:count] for paths in lists]

    def force(self, table: SegmentTable, words: Sequence[str]) -> Path:
        """The best path through one utterance that says `words`, with no cost for the words."""
        aligner = replace(
            self,
            space=self.space.saying(words),
            weights=replace(self.weights, word_penalty=0.0),
            limits=Limits(merge="histories"),
            rescorer=None,
        )
        return aligner([table])[0].renamed(words)

    def classifier_weights(self, durations: Array) -> Array:
        return self.weights.segment_weight * (durations / 10) ** self.weights.length_power

    def phone_costs(
        self, table: SegmentTable, units: Array, starts: Array, ends: Array, classified: bool = True
    ) -> Array:
        """What g2 is given for these phones; or that less the segment classifier's part."""
        rows, costs = table.rows(starts, ends), np.zeros(len(units))
        columns = self.space.units.distinct[1][units]
        if self.weights.frame_weight:
            costs += self.weights.frame_weight * table.frames[rows, columns]
        if len(table.anti):
            costs += self.weights.anti_weight * table.anti[rows]
        if classified and self.weights.segment_weight:
            costs += self.classifier_weights(ends - starts) * table.phone[rows, columns]
        return costs

    def costs_along(self, table: SegmentTable, span: Span) -> tuple[Array, Array]:
        """What g1 and g2 are given in a word. No frames are kept, so g1 gets each phone's mean."""
        edges = np.array([span.start_frame, *span.unit_ends])
        phones = self.phone_costs(table, np.array(span.units), edges[:-1], edges[1:])
        return phones / np.diff(edges), phones

    def priors(self) -> tuple[Array, Array]:
        """Each unit's log prior for a frame and for a segment, weighed as its costs are.

        Silence has none for a segment, or a pause would gain by being cut into many.
        """
        per_phone = self.weights.segment_weight * as_array(self.segment_prior.double())
        per_phone[SILENCE] = 0
        return self.weights.frame_weight * as_array(self.frame_prior.double()), per_phone

    def _search(self, tables: Sequence[SegmentTable], count: int) -> list[list[Path]]:
        weights, (per_frame, per_phone) = self.weights, self.priors()
        longest = max((table.times[-1] for table in tables), default=0)
        task = compiled.StackTask(
            self.space.tree,
            self.space.lm,
            compile_operator(self.g2),
            weights.prior_scale * per_frame,
            weights.prior_scale * per_phone
            + weights.phone_penalty * (np.arange(len(per_phone)) != SILENCE),
            self.classifier_weights(np.arange(longest + 1).clip(1)),
            float(weights.frame_weight),
            float(weights.anti_weight),
            float(weights.lm_weight),
            float(weights.word_penalty),
            float(self.limits.beam),
            _MERGES[self.limits.merge],
            count,
            float(self.budget),
            self.space.entries,
            self.space.units.distinct[1],
            self.space.loop,
        )

        def one(index: int) -> list[Path]:
            table = tables[index]
            costs, rows, first, scored = compiled.search(
                task, table, self.limits.sizes(table.probability)
            )
            if scored < 0:
                raise TooManyHypotheses(
                    "the stacks hold too many hypotheses; "
                    "lower search.stack_size or search.beam, or set search.merge"
                )
            return [
                Path(self._pieces(rows[start:end]), float(cost), scored)
                for cost, start, end in zip(costs, first, first[1:], strict=False)
            ]

        return in_parallel(one, len(tables))

    def _pieces(self, rows: Array) -> list[Span]:
        pieces, units, ends, start = [], [], [], 0
        for unit, word, end in rows.tolist():
            units.append(unit)
            ends.append(end)
            if word != INSIDE:
                name = self.space.text(word, units)
                pieces.append(Span(name, tuple(units), start, end, tuple(ends)))
                units, ends, start = [], [], end
        return pieces
