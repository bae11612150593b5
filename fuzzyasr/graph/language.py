"""An n-gram model as an automaton over the lexicon's words, with back-off links."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.lm.ngram import END, NEVER, START, UNKNOWN, NGramModel
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)


class Automaton(NamedTuple):
    """States are histories; state 0 is the empty one. Costs are in nats.

    State s has the arcs `first_arc[s]:first_arc[s + 1]`, sorted by token. Any other token pays
    `backoff_cost[s]` and is tried again from `backoff[s]`. State 0 has an arc for every token.
    """

    start: int
    order: int
    token: Array  # (lexicon words,): the model's number for each
    first_arc: Array
    arc_token: Array
    arc_cost: Array
    arc_target: Array
    backoff: Array
    backoff_cost: Array
    final_cost: Array


@compiled(inline="always")
def follow(lm: Automaton, state: Any, word: int) -> tuple[float, Any]:
    """The cost of a lexicon word after `state`, and the state that it leads to."""
    token, cost = lm.token[word], 0.0
    while state != 0:
        low, high = lm.first_arc[state], lm.first_arc[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if lm.arc_token[middle] == token:
                return cost + lm.arc_cost[middle], np.int64(lm.arc_target[middle])
            if lm.arc_token[middle] < token:
                low = middle + 1
            else:
                high = middle
        cost += lm.backoff_cost[state]
        state = np.int64(lm.backoff[state])
    return cost + lm.arc_cost[token], np.int64(lm.arc_target[token])


def compile_language_model(model: NGramModel, vocabulary: Sequence[str]) -> Automaton:
    """Words that the model lacks get the probability of `<unk>`, or none if it has no `<unk>`."""
    size, spare = len(model.words), len(model.words)  # the spare token is that of no word
    token = tokens_of(model, vocabulary)
    start, end = (model.ids.get(mark, spare) for mark in (START, END))
    spoken = np.isin(np.arange(size + 1), token)
    history, word = (part.astype(np.int32) for part in np.divmod(model.key, size))
    levels = [slice(*ends) for ends in pairwise(model.starts[1:])]

    reachable = spoken[word] | (word == start) | (word == end)
    reachable[0], word[0] = True, -1
    for level in levels:
        reachable[level] &= reachable[history[level]] & (word[history[level]] != end)
    # A history needs a state, and so a tree copy, only if it changes what may follow.
    is_state = reachable & (model.values[:, 1] != 0) & (word != end)
    is_state[levels[-1]] = False
    is_state[0] = is_state[history[1:][reachable[1:]]] = True
    nodes = np.flatnonzero(is_state)
    state = is_state.cumsum(dtype=np.int32) - 1  # of each node: that of its longest end with one
    for level in levels:
        state[level] = np.where(is_state[level], state[level], state[model.suffix[level]])

    ending = model.child(nodes, end) if end != spare else np.zeros(len(nodes), int)
    final, backoff = model.values[ending, 0], state[model.suffix[nodes]]
    for level in levels:
        lacking = np.flatnonzero((ending < 0) & (nodes >= level.start) & (nodes < level.stop))
        final[lacking] = model.values[nodes[lacking], 1] + final[backoff[lacking]]

    arcs = size + 1 + np.flatnonzero((reachable & spoken[word])[size + 1 :])
    counts = np.bincount(state[history[arcs]], minlength=len(nodes))
    counts[0] = size + 1
    return Automaton(
        start=int(state[1 + start]) if start != spare else 0,
        order=model.order,
        token=token,
        first_arc=np.append(0, counts.cumsum()),
        arc_token=np.append(np.arange(size + 1, dtype=np.int32), word[arcs]),
        arc_cost=_nats(
            np.concatenate([model.values[levels[0], 0], [NEVER], model.values[arcs, 0]])
        ),
        arc_target=np.concatenate([state[levels[0]], state[:1], state[arcs]]),
        backoff=backoff,
        backoff_cost=_nats(model.values[nodes, 1]),
        final_cost=_nats(final),
    )


def tokens_of(model: NGramModel, vocabulary: Sequence[str]) -> Array:
    spare = len(model.words)
    return np.array([model.ids.get(model.find(word) or UNKNOWN, spare) for word in vocabulary], int)


def automaton_of(model: NGramModel) -> Automaton:
    """Over the model's own words. It is compiled once, and kept with the model."""
    if "automaton" not in vars(model):
        vars(model)["automaton"] = compile_language_model(model, model.words)
    return vars(model)["automaton"]


def word_costs(lm: Automaton) -> Array:
    """Each word's unigram cost or, if that is infinite, its least cost after any history."""
    costs = lm.arc_cost[: lm.first_arc[1]].copy()
    rare = np.isinf(costs)[lm.arc_token]
    np.minimum.at(costs, lm.arc_token[rare], lm.arc_cost[rare])
    return costs[lm.token]


def _nats(log10s: Sequence[float] | Array) -> Array:
    values = np.asarray(log10s, dtype=np.float64)
    return np.where(values <= NEVER, np.inf, -math.log(10) * values)


def compare_vocabularies(model: NGramModel, vocabulary: Sequence[str], name: object) -> None:
    """Warn of the words that only the lexicon has, and of those that only the model has."""
    spellings = {word: model.find(word) for word in vocabulary}
    unknown = [word for word, spelling in spellings.items() if spelling is None]
    require(len(unknown) < len(spellings), f"{name}: none of its words is in the lexicon")
    if unknown:
        fate = f"they count as {UNKNOWN}" if model.find(UNKNOWN) else "they cannot be recognised"
        log.warning(
            "%s lacks %d lexicon word(s); %s: %s", name, len(unknown), fate, listing(unknown)
        )
    if unspoken := sorted(set(model.words) - {*spellings.values(), START, END, UNKNOWN}):
        log.warning(
            "%s has %d word(s) that the lexicon lacks: %s", name, len(unspoken), listing(unspoken)
        )
