"""The open-vocabulary search in plain tensor code, for any device: the readable reference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.tree import ROOT, Tree
from fuzzyasr.search.language_tables import LanguageTables, padded_runs, tensor_on
from fuzzyasr.search.operators.operator_tables import LEAST_COST
from fuzzyasr.search.settings import Pruning
from fuzzyasr.search.space import Trace
from fuzzyasr.search.spelling.alphabet import SPACE
from fuzzyasr.search.spelling.hotwords import BETWEEN_WORDS
from fuzzyasr.search.spelling.words_numba import OFF_TREE, Language


class _Text(NamedTuple):
    """Each hypothesis's words. The fields are those of the compiled search."""

    outside: Tensor
    history: Tensor
    node: Tensor
    hot: Tensor
    letters: Tensor
    inside: Tensor
    unspaced: Tensor  # of the last label


class _Sound(NamedTuple):
    cost: Tensor
    closed: Tensor
    open: Tensor
    joined: Tensor
    label: Tensor
    frames: Tensor
    phones: Tensor


class _Children:
    def __init__(self, tree: Tree, device: torch.device) -> None:
        self.keys = tensor_on(device, np.append((tree.parent << 24) + tree.unit, 2**62)[1:])

    def __call__(self, node: Tensor, letter: Tensor) -> Tensor:
        place = torch.searchsorted(self.keys, key := (node << 24) + letter)
        return torch.where(self.keys[place] == key, place + 1, OFF_TREE)


class Words:
    """What `words_numba` does for one hypothesis, for a vector of them."""

    def __init__(self, language: Language, lm: LanguageTables, device: torch.device) -> None:
        self.language, self.lm = language, lm
        pieces, tree, hot = language.pieces, language.tree, language.hot
        self.child, self.hot_child = _Children(tree, device), _Children(hot.tree, device)
        first_alias = np.append(tree.first_alias, tree.first_alias[-1])  # for OFF_TREE
        self.aliases = tensor_on(device, padded_runs(first_alias, tree.aliases, lm.never))
        self.letters = tensor_on(device, padded_runs(pieces.first, pieces.letters, -1))
        self.starts_word = tensor_on(device, pieces.starts_word)
        self.may_cut = tensor_on(device, pieces.may_cut & language.cuts)
        self.unspaced = tensor_on(device, pieces.unspaced)
        self.by_label = len(first := language.first_token) > 0
        if self.by_label:
            self.tokens = tensor_on(device, padded_runs(first, np.arange(first[-1]), -1))
        self.least = tensor_on(device, language.least)
        self.fallback, self.bonus, self.credit = (tensor_on(device, part) for part in hot[1:])

    def step(self, state: Tensor, letter: Tensor) -> Tensor:
        while ((child := self.hot_child(state, letter)) < 0).logical_and(state != ROOT).any():
            state = torch.where(child < 0, self.fallback[state], state)
        return child.clamp_min(ROOT)

    def spell(self, text: _Text, label: Tensor, where: Tensor) -> _Text:
        for letter in self.letters[label].T:
            node, hot = self.child(text.node, letter), self.step(text.hot, letter)
            longer = text._replace(node=node, hot=hot, letters=text.letters + 1)
            text = _either(where & (letter >= 0), longer, text)
        return _either(where, self.scored(text, label), text)

    def scored(self, text: _Text, label: Tensor) -> _Text:
        text = text._replace(unspaced=self.unspaced[label])
        if not self.by_label:
            cost = self.language.unspaced_cost * text.unspaced.double()
            return text._replace(inside=text.inside + cost)
        for token in self.tokens[label].T:
            cost, history = self.lm.follow(text.history, token.clamp_min(0))
            text = _either(
                token >= 0, text._replace(history=history, inside=text.inside + cost), text
            )
        return text

    def spelling_cost(self, text: _Text) -> Tensor:
        language = self.language
        penalties = language.unknown_penalty + language.letter_penalty * text.letters.double()
        return penalties + language.lm_weight * text.inside

    def look_ahead(self, text: _Text) -> Tensor:
        if self.by_label:
            penalty = self.language.word_penalty * (text.letters > 0).double()
            return self.language.lm_weight * text.inside + penalty - self.credit[text.hot]
        weight = self.language.ahead_weight
        unknown = self.spelling_cost(text) * (self.credit[text.hot] <= 0)
        unknown += weight * self.language.rarest
        known = torch.where(text.node == OFF_TREE, torch.inf, weight * self.least[text.node])
        cost = unknown.minimum(known) + self.language.word_penalty
        return cost * (text.letters > 0) - self.credit[text.hot]

    def end_word(self, text: _Text) -> _Text:
        zero = torch.zeros_like(text.node)
        hot = self.step(text.hot, zero + SPACE)
        cost, history = self.word_cost(text, hot)
        outside = text.outside + cost - self.bonus[hot] + self.language.word_penalty
        ended = _Text(outside, history, zero + ROOT, hot, zero, zero.double(), zero)
        return _either(text.letters > 0, ended, text)

    def word_cost(self, text: _Text, hot: Tensor) -> tuple[Tensor, Tensor]:
        """With the history after it."""
        language, unk = self.language, torch.full_like(text.node, self.lm.never - 1)
        if self.by_label:
            return language.lm_weight * text.inside, text.history
        costs, histories = self.lm.follow(text.history[:, None], self.aliases[text.node])
        cost, best = torch.where(self.aliases[text.node] == self.lm.never, torch.inf, costs).min(1)
        unknown_cost, unknown_history = self.lm.follow(text.history, unk)
        unknown_cost = language.lm_weight * (unknown_cost + language.rarity)
        unknown_cost += self.spelling_cost(text) * (self.bonus[hot].maximum(self.credit[hot]) <= 0)
        known = cost < torch.inf
        history = torch.where(known, histories.gather(1, best[:, None])[:, 0], unknown_history)
        return torch.where(known, language.lm_weight * cost, unknown_cost), history


def _either(condition: Tensor, chosen: _Text, other: _Text) -> _Text:
    return _Text(*(torch.where(condition, *pair) for pair in zip(chosen, other, strict=True)))


def _heard(
    old: _Sound, label: Tensor, cost: Tensor, emits: Tensor, g1: Operator, g2: Operator
) -> _Sound:
    closed, phones = (
        torch.where(emits, old.joined, old.closed),
        old.phones + emits * (old.frames > 0),
    )
    opened = g1.join(torch.where(emits, g1.empty, old.open), g1.phi(cost.clamp_min(LEAST_COST)))
    frames = torch.where(emits, 1, old.frames + 1)
    joined = g2.join(closed, g2.phi(g1.close(opened, frames).clamp_min(LEAST_COST)))
    return _Sound(g2.close(joined, phones), closed, opened, joined, label, frames, phones)


def _survivors(total: Tensor, keys: Tensor, pruning: Pruning) -> Tensor:
    """The best hypothesis of each key, as far as the pruning allows, in order of their totals."""
    order = total.argsort(stable=True)
    order = order[total[order] <= (total.min() + pruning.beam).clamp_max(1e300)]
    if not len(order):
        return order
    distinct, group = keys[order].unique(dim=0, return_inverse=True)
    ranks = torch.arange(len(order), device=order.device)
    first = ranks.new_zeros(len(distinct)).scatter_reduce(
        0, group, ranks, "amin", include_self=False
    )
    return order[first.sort().values[: pruning.max_active]]


@torch.no_grad()
def search(words: Words, g1: Operator, g2: Operator, pruning: Pruning, costs: Tensor) -> Trace:
    """Decode one utterance's costs, of shape (frames, labels)."""
    language, costs = words.language, costs.double()
    total, zero, blank = costs.new_zeros(1), costs.new_zeros(1).long(), language.pieces.blank
    text = _Text(
        total, zero + language.lm.start, zero + ROOT, zero + BETWEEN_WORDS, zero, total, zero
    )
    empty = total + g2.empty
    sound = _Sound(total, empty, total + g1.empty, empty, zero + blank, zero, zero + 1)
    steps, scored = [], 0
    for frame in costs:
        likely = frame.argsort(stable=True)[: pruning.max_active]
        likely = likely[frame[likely] <= frame.min() + pruning.phone_beam]
        tried = torch.cat([likely, likely[words.may_cut[likely]]])
        source, place = torch.cartesian_prod(
            *(torch.arange(len(x)).to(zero) for x in (total, tried))
        ).T
        label, cut = tried[place], place >= len(likely)
        emits, scored = (label != blank) & (label != sound.label[source]), scored + len(label)
        new_sound = _heard(_Sound(*(x[source] for x in sound)), label, frame[label], emits, g1, g2)
        ends = emits & (words.starts_word[label] | cut) & (text.letters[source] > 0)
        choices = (_Text(*(x[source] for x in side)) for side in (words.end_word(text), text))
        new_text = words.spell(_either(ends, *choices), label, emits)
        new_total = new_sound.cost + new_text.outside + words.look_ahead(new_text)
        lag = total[source] - total[0] + (frame[label] - frame.min())
        late = (lag > pruning.beam) | (ends & (lag > pruning.word_beam))
        borders = text.unspaced[source] + words.unspaced[label] > 0
        unknown = [(x.node == OFF_TREE) & (x.hot == ROOT) for x in (text, new_text)]
        late |= cut & ~(ends & borders & ~(unknown[0][source] & unknown[1]))
        new_total = torch.where(late, torch.inf, new_total.nan_to_num(torch.inf, torch.inf))
        keys = torch.stack([*new_text[1:4], label, new_sound.frames * pruning.exact], 1)
        if not len(kept := _survivors(new_total, keys, pruning)):
            break
        total, text = new_total[kept], _Text(*(x[kept] for x in new_text))
        sound = _Sound(*(x[kept] for x in new_sound))
        steps.append((source[kept].tolist(), label[kept].tolist(), cut[kept].tolist()))
    text = words.end_word(text)
    final = text.inside + words.lm.final_cost[text.history]
    total = sound.cost + text.outside + language.lm_weight * final
    total = total.nan_to_num(torch.inf, torch.inf) + (
        0.0 if len(steps) == len(costs) else torch.inf
    )
    return Trace(float(total.min()), _rows(steps, int(total.argmin()), blank), scored)


def _rows(steps: Sequence[tuple[list[int], ...]], last: int, blank: int) -> np.ndarray:
    """The runs of labels on the way back from the hypothesis `last`."""
    path = []
    for sources, labels, cuts in reversed(steps):
        path.append((labels[last], cuts[last]))
        last = sources[last]
    read, cut = np.array(path[::-1], int).reshape(-1, 2).T
    starts = np.flatnonzero(np.diff(read, prepend=-1))
    rows = np.column_stack([read[starts], starts, np.append(starts, len(read))[1:], cut[starts]])
    return rows[rows[:, 0] != blank]
