"""The lexicon tree with a loop of letters beside its words, through which any word can be spelt.

Each node of the loop is a letter's unit in its context, after a history of the n-gram of letters.
Many such nodes go on in the same way, so their children belong to a hub, which has no unit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.letters import LetterModel
from fuzzyasr.graph.tree import ROOT, Tree, offsets, places_of_runs
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array

_ANY_LETTER, _END = 0, 1  # the first two sets of symbols that may follow a letter
_AT_SEPARATOR, _DONE = -2, -1  # the keys of the hubs after a word's last letter


class LetterLoop(NamedTuple):
    """What a search reads beside the tree. Both are empty if the vocabulary is closed."""

    sequel: Array  # (nodes,): the node whose children come next; for a known word's, itself
    cost: Array  # (nodes,): the language model's, for entering each


NO_LOOP = LetterLoop(np.zeros(0, np.int64), np.zeros(0))


class OpenTree(NamedTuple):
    tree: Tree
    loop: LetterLoop
    known: Array  # where each node of the closed tree now is


class _Forms(NamedTuple):
    """A letter's unit may depend on the letter before, and on the set that the next symbol is in.

    The forms after the letter l are `first[l]:first[l + 1]`, and then come those of a word's start.
    """

    first: Array
    letter: Array
    unit: Array
    followers: Array  # a row of `sets`
    sets: Array  # (sets, symbols)


def _forms(letters: list[str], units: Units) -> _Forms:
    units, size = replace(units, whole_words=()), len(letters)
    rights: dict[tuple[str, str], set[str]] = {}
    for left, letter, right in units.triphones:
        rights.setdefault((left, letter), set()).add(right)
    sets, rows = {frozenset(range(size)): _ANY_LETTER, frozenset([size]): _END}, []
    for place, left in enumerate([*letters, ""]):
        for number, letter in enumerate(letters):
            start, special = (left, letter) if left else (letter,), rights.get((left, letter), ())
            others = [n for n in range(size) if letters[n] not in special]
            for followers in [[size], others, *([n] for n in range(size) if letters[n] in special)]:
                if followers:
                    unit = units.spell((*start, *letters[followers[0] :][:1]))[len(start) - 1]
                    rows.append(
                        (place, number, unit, sets.setdefault(frozenset(followers), len(sets)))
                    )
    lefts, *columns = np.array(rows).T
    members = np.array([[symbol in followers for symbol in range(size + 1)] for followers in sets])
    return _Forms(offsets(np.bincount(lefts)), columns[0], columns[1], columns[2], members)


def _arcs(model: LetterModel, units: Units) -> tuple[int, list[Array]]:
    """The first hub's key; and each node's hub, unit, cost and sequel, in order of the hubs."""
    forms, size = _forms(model.letters, units), len(model.letters)
    shape, mass = (len(model.target), size + 1, len(forms.sets)), model.probability @ forms.sets.T
    start = int(np.ravel_multi_index((model.start, size, _ANY_LETTER), shape))
    hubs = frontier = np.array([start])
    parts = []
    if units.separator:
        (separator,) = units.spell((units.separator,))
        parts.append([np.array([value]) for value in (_AT_SEPARATOR, separator, 0.0, _DONE)])
    while len(frontier):
        left = np.unravel_index(frontier, shape)[1]
        form = places_of_runs(forms.first[left], counts := np.diff(forms.first)[left])[0]
        state, _, allowed = np.unravel_index(hub := frontier.repeat(counts), shape)
        fits = forms.sets[allowed, forms.letter[form]]
        hub, state, allowed, form = hub[fits], state[fits], allowed[fits], form[fits]
        letter, followers = forms.letter[form], forms.followers[form]
        after = model.target[state, letter]
        # The node before has paid for the letter being in `allowed`. This one pays for the next.
        share = model.probability[state, letter] / mass[state, allowed] * mass[after, followers]
        sequel = np.ravel_multi_index((after, letter, followers), shape)
        sequel[followers == _END] = _AT_SEPARATOR if units.separator else _DONE
        parts.append([hub, forms.unit[form], -np.log(share) * (not model.is_free), sequel])
        frontier = np.setdiff1d(sequel[sequel >= 0], hubs)
        hubs = np.append(hubs, frontier)
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((columns[0], columns[0] != start))
    return start, [column[order] for column in columns]


def open_tree(tree: Tree, model: LetterModel, units: Units, word: int) -> OpenTree:
    """Every spelt word ends as the lexicon's `word`.

    The loop's first letters follow the root's other children. Its other nodes come after the
    tree's, and its hubs last.
    """
    start, (hub, unit, cost, sequel) = _arcs(model, units)
    firsts, cut, closed = int((hub == start).sum()), tree.first_child[ROOT + 1], len(tree.unit)
    keys = np.setdiff1d(sequel, [start])
    nodes = closed + len(hub) + len(keys)
    known = np.arange(closed) + firsts * (np.arange(closed) >= cut)
    spelt = np.arange(len(hub)) + np.where(np.arange(len(hub)) < firsts, cut, closed)
    hubs = np.arange(nodes - len(keys), nodes)

    def by_node(rest: Array | float, of_known: Array, of_spelt: Array | int) -> Array:
        values = np.full(nodes, rest)
        values[known], values[spelt] = of_known, of_spelt
        return values

    children = by_node(0, np.diff(tree.first_child), 0)
    children[ROOT] += firsts
    children[hubs] = np.bincount(np.searchsorted(keys, hub[firsts:]), minlength=len(keys))
    first_alias = offsets(by_node(0, np.diff(tree.first_alias), sequel == _DONE))
    aliases = np.full(first_alias[-1], word)
    aliases[places_of_runs(first_alias[known], np.diff(tree.first_alias))[0]] = tree.aliases
    parts = by_node(SILENCE, tree.unit, unit), by_node(ROOT, known[tree.parent], ROOT)
    loop = LetterLoop(
        by_node(ROOT, known, hubs[np.searchsorted(keys, sequel)]),
        by_node(0.0, np.zeros(closed), cost),
    )
    return OpenTree(Tree(*parts, 1 + offsets(children), first_alias, aliases), loop, known)
