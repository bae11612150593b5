"""Multi-pass search: each pass, over coarser phones, leaves the next only its surviving words.

A coarse pass has one entry for all the words that its groups make alike, which gets the unigram
cost of the likeliest. It uses the product, and runs on the CPU.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.language import word_costs
from fuzzyasr.graph.open_tree import LetterLoop
from fuzzyasr.graph.tree import PAUSE, ROOT, Tree, alias_nodes
from fuzzyasr.lm.ngram import Gram, NGramModel
from fuzzyasr.search.beam.beam_run import BeamRun, task_of
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.lattices import n_best
from fuzzyasr.search.beam.phone_groups import Passes
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.paths import Path
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array, as_array, in_parallel
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.dispatch import note_numba

T = TypeVar("T")


class _Level:
    """A coarse search space, and how the full one maps onto it."""

    def __init__(self, full: SearchSpace, groups: Array) -> None:
        units, tree = full.units, full.tree
        names = tuple(f"{group:04}" for group in range(groups.max() + 1))
        self.unit_of = np.append(0, groups + 1)[units.monophones]
        costs: dict[tuple[str, ...], float] = {}
        spellings, plain_costs = [], word_costs(full.plain_lm)
        known = tree.aliases != full.unknown  # no coarse pass spells, or narrows the spelling
        words, self.ends = tree.aliases[known], alias_nodes(tree)[known]
        for word, node in zip(words, self.ends, strict=True):
            spellings.append(tuple(names[self.unit_of[unit] - 1] for unit in full.units_to(node)))
            if word != PAUSE:
                costs[spellings[-1]] = min(costs.get(spellings[-1], math.inf), plain_costs[word])
        lexicon = {" ".join(phones): [phones] for phones in costs}
        entries: dict[Gram, tuple[float, float]] = {
            (" ".join(phones),): (-cost / math.log(10), 0.0) for phones, cost in costs.items()
        }
        self.space = SearchSpace(lexicon, units.of_phones(names), NGramModel.of(entries))
        entry = {phones: place for place, phones in enumerate(costs)}
        pairs = zip(words, spellings, strict=True)
        # For each known alias of the full tree: its entry here, and the node where that ends.
        self.entry = np.array([PAUSE if word == PAUSE else entry[phones] for word, phones in pairs])
        node_of = np.empty(len(costs) + 1, int)
        node_of[self.space.tree.aliases] = alias_nodes(self.space.tree)
        self.node = node_of[self.entry]
        hot = [full.word_indices[word] for phrase in full.hotwords for word in phrase]
        self.hot = np.isin(words, hot)  # a unigram cannot favour phrases, so these all pass
        self.sums = torch.zeros(units.output_count, self.space.units.output_count)
        self.sums[units.outputs, self.space.units.outputs[self.unit_of]] = 1
        if units.topology.has_likelihoods:  # a group's is their mean, and not their sum
            self.sums /= self.sums.sum(0)


@dataclass(frozen=True)
class MultiPassDecoder:
    last: BeamDecoder
    passes: Passes

    def __post_init__(self) -> None:
        require(
            not self.space.units.topology.has_blank,
            "a multi-pass search needs HMM states, not CTC labels",
        )

    @property
    def space(self) -> SearchSpace:
        return self.last.space

    def __call__(self, costs: Tensor, lengths: Tensor) -> list[Path]:
        return self._search(costs, lengths, False, lambda ends: self.space.path(ends.best()))

    def n_best(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Path]]:
        def paths(ends: WordEnds) -> list[Path]:
            return list(map(self.space.path, n_best(ends, self.space, self.last.weights, count)))

        return self.from_word_ends(costs, lengths, paths)

    def from_word_ends(
        self, costs: Tensor, lengths: Tensor, read: Callable[[WordEnds], T]
    ) -> list[T]:
        """As `BeamDecoder.from_word_ends`, from the word ends of the last pass."""
        return self._search(costs, lengths, True, read)

    @cached_property
    def _levels(self) -> list[_Level]:
        """The coarsest first."""
        levels = []
        for level in sorted(set(self.passes.settings.use), reverse=True):
            key = (groups := self.passes.groups(level)).tobytes()
            if key not in self.space.derived:
                self.space.derived[key] = _Level(self.space, groups)
            levels.append(self.space.derived[key])
        return levels

    def _coarse(self, level: _Level) -> BeamDecoder:
        settings, shares = self.passes.settings, as_array(self.last.log_prior.exp())
        pruning = replace(
            self.last.pruning, max_active=settings.max_active, exact=False, lm_look_ahead=True
        )
        log_prior = torch.tensor(np.log(np.bincount(level.unit_of, shares)))
        if self.space.units.topology.has_likelihoods:
            log_prior = torch.zeros_like(log_prior)
        return BeamDecoder(level.space, log_prior, weights=self.last.weights, pruning=pruning)

    def _search(
        self, costs: Tensor, lengths: Tensor, every_word: bool, read: Callable[[WordEnds], T]
    ) -> list[T]:
        note_numba("the multi-pass search", self.last.backend, costs.device)
        frames, posteriors, stages = self.last.apart(costs, lengths), (-costs.float()).exp_(), []
        for level in self._levels:
            decoder, coarse_costs = (
                self._coarse(level),
                -(posteriors @ level.sums.to(costs.device)).log_(),
            )
            stages.append(
                (task_of(decoder, True), decoder.apart(coarse_costs, lengths), level.node, level)
            )
        last = (task_of(self.last, every_word), frames, self._levels[0].ends, None)

        def search_utterance(index: int) -> T:
            alive, scored = None, 0  # `alive` is over the full tree's known aliases
            for task, utterances, node, level in (*stages, last):
                if alive is not None:
                    task = task._replace(ahead=_only(task.tree, task.loop, task.ahead, node[alive]))
                (search := BeamRun(task)).feed(utterances[index], last=True)
                ends = search.finish()
                scored += ends.scored
                if level and ends.cost < math.inf:  # a pass with no path narrows nothing
                    limit = ends.cost + self.passes.settings.beam
                    alive = _survivors(ends.table, len(level.space.words), limit)[level.entry]
                    alive |= level.hot
            return read(ends._replace(scored=scored))

        return in_parallel(search_utterance, len(frames))


@compiled(nogil=True)
def _only(tree: Tree, loop: LetterLoop, ahead: Array, nodes: Array) -> Array:
    """Return the look-ahead with infinity at the nodes that do not lead to `nodes` or spell."""
    narrowed = np.full(len(ahead), np.inf)
    for place, sequel in enumerate(loop.sequel):
        if sequel != place:
            narrowed[place] = ahead[place]
    for node in nodes:
        while node != ROOT and narrowed[node] == np.inf:
            narrowed[node], node = ahead[node], tree.parent[node]
    return narrowed


@compiled(nogil=True)
def _survivors(ends: Array, words: int, limit: float) -> Array:
    """(words + 1,): whether each is on a complete path within `limit`. The last is the pause.

    With a unigram, what may follow a word's end depends only on its frame.
    """
    alive, to_come = np.zeros(words + 1, np.bool_), np.full(ends[-1].frame + 1, np.inf)
    alive[PAUSE], to_come[-1] = True, 0.0
    for row in range(len(ends) - 1, -1, -1):
        end = ends[row]
        through = end.total + to_come[end.frame]
        alive[end.word] |= through <= limit
        if end.back >= 0:
            before = ends[end.back]
            to_come[before.frame] = min(to_come[before.frame], through - before.total)
    return alive
