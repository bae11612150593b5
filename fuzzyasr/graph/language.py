"""An n-gram model as an automaton over the lexicon's words, with back-off links."""

import logging
import math
from collections.abc import Sequence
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
    spare, token = len(model.words), tokens_of(model, vocabulary)  # the spare is that of no word
    start, end = (model.ids.get(mark, spare) for mark in (START, END))
    spoken = np.zeros(spare + 1, bool)
    spoken[token] = True
    trie = model.starts[-2], model.key, model.values, model.suffix
    first_state, *tables = _compiled_trie(*trie, spoken, start, end)
    return Automaton(first_state, model.order, token, *tables)


@compiled()
def _compiled_trie(
    first_highest: int,
    key: Array,
    values: Array,
    suffix: Array,
    spoken: Array,
    start: int,
    end: int,
) -> tuple[Any, ...]:
    """The fields of an `Automaton`, but for its order and its tokens."""
    size, nodes = len(spoken) - 1, len(key)
    reachable, is_state = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)
    reachable[0] = is_state[0] = True
    arcs: Any = size + 1  # the empty history has one for every token
    for node in range(1, nodes):
        before, last = divmod(np.uint64(key[node]), np.uint64(size))
        if (spoken[last] or last in (start, end)) and reachable[before]:
            # A history needs a state, and so a tree copy, only if it changes what may follow.
            reachable[node], is_state[before] = last != end, True
            is_state[node] = node < first_highest and values[node, 1] != 0 and last != end
            arcs += before > 0 and spoken[last] and last != end

    states, state = 0, np.zeros(nodes, np.int32)  # of each node: that of its longest end with one
    for node in range(nodes):
        state[node] = states if is_state[node] else state[suffix[node]]
        states += is_state[node]

    first_arc, final = np.zeros(states + 1, np.int64), np.full(states, np.nan)
    token, cost, target = np.empty(arcs, np.int32), np.empty(arcs), np.empty(arcs, np.int32)
    token[size], cost[size], target[size], first_arc[1], arc = size, np.inf, 0, 1, 0
    for node in range(1, nodes):
        before, last = divmod(np.uint64(key[node]), np.uint64(size))
        source = state[before]
        if last == end and is_state[before]:
            final[source] = values[node, 0]
        if node <= size or (reachable[node] and spoken[last]):
            token[arc], cost[arc], target[arc] = last, _nats(values[node, 0]), state[node]
            first_arc[source + 1] += 1
            arc += 1 + (node == size)

    backoff, backoff_cost = np.empty(states, np.int32), np.empty(states)
    for number, node in enumerate(np.flatnonzero(is_state)):  # type: ignore[assignment]
        backoff[number], backoff_cost[number] = state[suffix[node]], _nats(values[node, 1])
        if end == size:  # with no `</s>`, a sentence may end anywhere for nothing
            final[number] = 0.0
        elif np.isnan(final[number]):
            final[number] = values[node, 1] + final[backoff[number]]
    for number in range(states):
        final[number] = _nats(final[number])
    first_state = state[1 + start] if start != size else 0
    return first_state, first_arc.cumsum(), token, cost, target, backoff, backoff_cost, final


@compiled(inline="always")
def _nats(log10: float) -> float:
    return np.inf if log10 <= NEVER else -math.log(10) * log10


def tokens_of(model: NGramModel, vocabulary: Sequence[str]) -> Array:
    ids, spare = model.ids, len(model.words)
    tokens = np.array([ids.get(word, -1) for word in vocabulary], int)
    for place in np.flatnonzero(tokens < 0).tolist():
        tokens[place] = ids.get(model.find(vocabulary[place]) or UNKNOWN, spare)
    return tokens


def automaton_of(model: NGramModel) -> Automaton:
    """Over the model's own words. It is compiled once, and kept with the model."""
    if "automaton" not in vars(model):
        vars(model)["automaton"] = compile_language_model(model, model.words)
    return vars(model)["automaton"]


def word_costs(lm: Automaton) -> Array:
    """Each word's unigram cost or, if that is infinite, its least cost after any history."""
    costs = lm.arc_cost[: lm.first_arc[1]].copy()
    if np.isinf(costs[lm.token]).any():
        rare = np.isinf(costs)[lm.arc_token]
        np.minimum.at(costs, lm.arc_token[rare], lm.arc_cost[rare])
    return costs[lm.token]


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
