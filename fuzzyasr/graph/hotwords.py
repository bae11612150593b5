"""Hot words and phrases in the search over a lexicon, as changes to the language model's automaton.

Every back end and every search then has them. A state of the result is one of the n-gram's, with
the longest beginning of a phrase that the latest words match.
"""

from collections.abc import Mapping

import numpy as np

from fuzzyasr.graph.language import Automaton, follow
from fuzzyasr.graph.tree import offsets
from fuzzyasr.utils.backend import Array

HotWords = Mapping[tuple[str, ...], float]  # phrases in the lexicon's words, with their weights
Phrase = tuple[int, ...]  # the language model's tokens


class _Matcher:
    """A phrase's bonus is granted word by word, which keeps it in the beam. What a path has had
    for a phrase that it does not finish is taken back.
    """

    def __init__(self, bonuses: Mapping[Phrase, float]) -> None:
        self.bonuses = bonuses
        self.credit: dict[Phrase, float] = {(): 0.0}
        self.sequels: dict[Phrase, set[int]] = {}
        for phrase, bonus in bonuses.items():
            for size in range(1, len(phrase)):
                share = max(bonus, 0.0) * size / len(phrase)
                self.credit[phrase[:size]] = max(self.credit.get(phrase[:size], 0.0), share)
                self.sequels.setdefault(phrase[:size], set()).add(phrase[size])

    def step(self, matched: Phrase, token: int) -> tuple[Phrase, float]:
        """The new match, and the change of cost."""
        endings = _endings((*matched, token))
        after = next((ending for ending in endings if ending in self.credit), ())
        earned = sum(self.bonuses.get(ending, 0.0) for ending in endings)
        return after, self.credit[matched] - self.credit[after] - earned

    def continuations(self, matched: Phrase) -> list[int]:
        return sorted(set().union(*(self.sequels.get(ending, ()) for ending in _endings(matched))))


def _endings(phrase: Phrase) -> list[Phrase]:
    """The longest first."""
    return [phrase[start:] for start in range(len(phrase))]


def with_bonuses(lm: Automaton, bonuses: Mapping[Phrase, float]) -> Automaton:
    """A sentence costs each phrase's bonus less, for each time that it has the phrase."""
    matcher, count = _Matcher(bonuses), len(lm.backoff)
    by_token = lm._replace(token=np.arange(lm.first_arc[1]))
    pairs: list[tuple[int, Phrase]] = []  # of the new states
    numbers: dict[tuple[int, Phrase], int] = {}

    def state_of(state: int, matched: Phrase) -> int:
        if matched and (state, matched) not in numbers:
            numbers[state, matched] = count + len(pairs)
            pairs.append((state, matched))
        return numbers[state, matched] if matched else state

    cost, target = lm.arc_cost.copy(), lm.arc_target.copy()
    opening = {phrase[0]: matcher.step((), phrase[0]) for phrase in bonuses}
    for arc in np.flatnonzero(np.isin(lm.arc_token, list(opening))).tolist():
        matched, change = opening[lm.arc_token[arc]]
        cost[arc], target[arc] = cost[arc] + change, state_of(int(target[arc]), matched)

    # A new state lists the words that go on with a phrase. Any other backs off to the n-gram's own.
    arcs, sizes = [], []
    for state, matched in pairs:  # which grows meanwhile
        sizes.append(len(tokens := matcher.continuations(matched)))
        for token in tokens:
            (plain, after), (longer, change) = (
                follow(by_token, state, token),
                matcher.step(matched, token),
            )
            arcs.append((token, plain + change, state_of(after, longer)))
    tokens_added, costs_added, targets_added = zip(*arcs, strict=True) if arcs else ((), (), ())
    origin = np.array([state for state, _ in pairs], lm.backoff.dtype)
    refund = np.array([matcher.credit[matched] for _, matched in pairs])
    return lm._replace(
        order=lm.order + 1,
        first_arc=np.append(lm.first_arc, len(cost) + offsets(np.array(sizes, int))[1:]),
        arc_token=np.append(lm.arc_token, np.array(tokens_added, lm.arc_token.dtype)),
        arc_cost=np.append(cost, costs_added),
        arc_target=np.append(target, np.array(targets_added, target.dtype)),
        backoff=np.append(lm.backoff, origin),
        backoff_cost=np.append(lm.backoff_cost, refund),
        final_cost=np.append(lm.final_cost, lm.final_cost[origin] + refund),
    )


def plain_states(lm: Automaton, plain: Automaton, states: Array) -> Array:
    """The states of `plain` behind these of `lm`, which is `with_bonuses(plain, ...)`."""
    return np.where(states < len(plain.backoff), states, lm.backoff[states]).astype(np.int64)


def with_own_tokens(lm: Automaton, costs: Mapping[int, float]) -> Automaton:
    """These lexicon words, which the model lacks, get unigrams with these costs."""
    spare, count = int(lm.first_arc[1]) - 1, len(costs)  # the token of no word stays the last
    token = np.where(lm.token == spare, spare + count, lm.token)
    token[list(costs)] = new = spare + np.arange(count)
    arc_token = np.insert(lm.arc_token, spare, new)
    arc_token[spare + count] += count
    return lm._replace(
        token=token,
        first_arc=np.append(0, lm.first_arc[1:] + count),
        arc_token=arc_token,
        arc_cost=np.insert(lm.arc_cost, spare, list(costs.values())),
        arc_target=np.insert(lm.arc_target, spare, np.zeros_like(new)),
    )


def biased(lm: Automaton, vocabulary: Mapping[str, int], hotwords: HotWords) -> Automaton:
    """With the bonuses of the hot words, each of which has a token of its own in `lm`."""
    bonuses = {
        tuple(int(lm.token[vocabulary[word]]) for word in phrase): weight * len(phrase)
        for phrase, weight in hotwords.items()
    }
    return with_bonuses(lm, bonuses)
