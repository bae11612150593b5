"""An n-gram model as an automaton over the lexicon's words, with back-off links."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from fuzzyasr.backend import Array
from fuzzyasr.data.ngram import END, NEVER, START, UNKNOWN, Gram, NGramModel
from fuzzyasr.errors import listing, require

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


@numba.njit(cache=True, inline="always")
def follow(lm: Automaton, state: int, word: int) -> tuple[float, int]:
    """The cost of a lexicon word after `state`, and the state that it leads to."""
    token, cost = lm.token[word], 0.0
    while state != 0:
        low, high = lm.first_arc[state], lm.first_arc[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if lm.arc_token[middle] == token:
                return cost + lm.arc_cost[middle], lm.arc_target[middle]
            if lm.arc_token[middle] < token:
                low = middle + 1
            else:
                high = middle
        cost += lm.backoff_cost[state]
        state = lm.backoff[state]
    return cost + lm.arc_cost[token], lm.arc_target[token]


def compile_language_model(model: NGramModel, vocabulary: Sequence[str]) -> Automaton:
    """Words that the model lacks get the probability of `<unk>`, or none if it has no `<unk>`."""
    spelt = [model.find(word) or UNKNOWN for word in vocabulary]
    tokens = {word: token for token, word in enumerate(dict.fromkeys(spelt))}
    grams = [
        gram
        for gram in model.entries
        if all(word in tokens or word in (START, END) for word in gram) and END not in gram[:-1]
    ]
    # A history needs a state, and so a tree copy, only if it changes what may follow.
    histories = {gram[:end] for gram in grams for end in range(len(gram))} | {
        gram
        for gram in grams
        if len(gram) < model.order and model.entries[gram][1] and gram[-1] != END
    }
    state = {gram: s for s, gram in enumerate(sorted(histories | {()}, key=lambda g: (len(g), g)))}

    def state_after(gram: Gram) -> int:
        return next(state[gram[skip:]] for skip in range(len(gram) + 1) if gram[skip:] in state)

    arcs = sorted(
        (state[gram[:-1]], tokens[gram[-1]], model.log10(gram[:-1], gram[-1]), state_after(gram))
        for gram in {*grams, *histories, *((word,) for word in tokens)}
        if gram and gram[-1] in tokens
    )
    sources, arc_tokens, log10s, targets = map(np.array, zip(*arcs, strict=True))
    has_end = (END,) in model.entries
    return Automaton(
        start=state_after((START,)),
        order=model.order,
        token=np.array([tokens[word] for word in spelt]),
        first_arc=np.searchsorted(sources, np.arange(len(state) + 1)),
        arc_token=arc_tokens,
        arc_cost=_nats(log10s),
        arc_target=targets,
        backoff=np.array([state_after(gram[1:]) for gram in state]),
        backoff_cost=_nats([model.entries.get(gram, (0.0, 0.0))[1] for gram in state]),
        final_cost=_nats([model.log10(gram, END) if has_end else 0.0 for gram in state]),
    )


def _nats(log10s: Sequence[float] | Array) -> Array:
    values = np.asarray(log10s, dtype=np.float64)
    return np.where(values <= NEVER, np.inf, -math.log(10) * values)


def compare_vocabularies(model: NGramModel, vocabulary: Sequence[str], name: object) -> None:
    """Warn of the words that only the lexicon has, and of those that only the model has."""
    found = {word: model.find(word) for word in vocabulary}
    unknown = [word for word, spelling in found.items() if spelling is None]
    require(len(unknown) < len(found), f"{name}: none of its words is in the lexicon")
    if unknown:
        fate = f"they count as {UNKNOWN}" if model.find(UNKNOWN) else "they cannot be recognised"
        log.warning(
            "%s lacks %d lexicon word(s); %s: %s", name, len(unknown), fate, listing(unknown)
        )
    if unspoken := sorted(set(model.words) - {*found.values(), START, END, UNKNOWN}):
        log.warning(
            "%s has %d word(s) that the lexicon lacks: %s", name, len(unspoken), listing(unspoken)
        )
