"""The tree lexicon of Plannerer et al., section 2."""

from collections.abc import Sequence
from itertools import chain, compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

ROOT = 0
INSIDE = -2  # the "word" of a unit that does not end one
PAUSE = -1  # the "word" at the end of silence, which the language model never sees


class Tree(NamedTuple):
    """Nodes in breadth-first order. Every node but the root holds one unit.

    Node n's children are the nodes `first_child[n]:first_child[n + 1]`. The words that end there,
    its alias table, are `aliases[first_alias[n]:first_alias[n + 1]]`, as places in the lexicon.
    """

    unit: Array
    parent: Array
    first_child: Array
    first_alias: Array
    aliases: Array

    def path(self, node: int) -> tuple[int, ...]:
        """The units from the root down to `node`."""
        units = []
        while node != ROOT:
            units.append(int(self.unit[node]))
            node = self.parent[node]
        return tuple(units[::-1])


def build_tree(lexicon: Lexicon, units: Units, wanted: Array) -> Tree:
    """`wanted` says of each word whether the tree should hold it."""
    units.check(lexicon)
    variants = list(compress(lexicon.values(), wanted.tolist()))
    flat, lengths = units.spell_all(list(chain.from_iterable(variants)))
    words = np.flatnonzero(wanted).repeat(np.fromiter(map(len, variants), int))
    return tree_of(
        np.concatenate([*units.pauses, flat]),
        np.concatenate([[len(pause) for pause in units.pauses], lengths]),
        np.concatenate([[PAUSE] * len(units.pauses), words]),
        len(units),
    )


def tree_of(flat: Array, lengths: Array, words: Array, size: int) -> Tree:
    """The tree of the `words`, whose spellings lie end to end in `flat`, in units below `size`."""
    starts, node, levels = offsets(lengths), np.full(len(words), ROOT), [np.array([SILENCE])]
    for depth in range(
        lengths.max(initial=0)
    ):  # a level's nodes are in order of their parents, then units
        longer = np.flatnonzero(lengths > depth)
        keys = node[longer] * size + flat[starts[longer] + depth]
        level, place = np.unique(keys, return_inverse=True)
        node[longer] = sum(map(len, levels)) + place
        levels.append(level)
    parent, unit = np.divmod(np.concatenate(levels), size)
    return Tree(
        unit=unit,
        parent=parent,
        first_child=1 + offsets(np.bincount(parent[1:], minlength=len(unit))),
        first_alias=offsets(np.bincount(node, minlength=len(unit))),
        aliases=words[np.argsort(node, kind="stable")],
    )


@compiled(inline="always")
def child_of(tree: Tree, node: Any, unit: Any) -> int:
    """The child of `node` that holds `unit`, or -1."""
    low, end = tree.first_child[np.uint64(node)], tree.first_child[np.uint64(node + 1)]
    size = end - low
    while size > 1:  # a binary search with no branch on the data
        half = size >> 1
        low += half * (tree.unit[np.uint64(low + half)] <= unit)
        size -= half
    return low if size and tree.unit[np.uint64(low)] == unit else -1


class Entries(NamedTuple):
    """The tree's nodes, followed by a copy of the root's children for each left context.

    A copy has its own unit, and shares the children and the words of its origin.
    """

    unit: Array
    origin: Array
    context: Array  # (units,): `Units.left_contexts`
    shift: Array  # (units,): from a child of the root to its copy, after a word with this last unit


def entries_of(tree: Tree, units: Units) -> Entries:
    nodes, first = len(tree.unit), np.arange(tree.first_child[ROOT], tree.first_child[ROOT + 1])
    if not units.crosses_words:
        return Entries(tree.unit, np.arange(nodes), units.left_contexts, np.zeros(len(units), int))
    lefts = np.arange(1, 1 + len(units.phones))
    copies = units.after(lefts[:, None], tree.unit[first])
    shift = np.append(0, nodes - first[0] + len(first) * (lefts - 1))[units.left_contexts]
    origin = np.append(np.arange(nodes), np.tile(first, len(lefts)))
    return Entries(np.append(tree.unit, copies), origin, units.left_contexts, shift)


def alias_nodes(tree: Tree) -> Array:
    """The node at which each of `tree.aliases` ends."""
    return np.arange(len(tree.unit)).repeat(np.diff(tree.first_alias))


def least_below(tree: Tree, word_costs: Array) -> Array:
    """(nodes,): the least cost of the words at or below each node. A pause costs nothing."""
    least = np.full(len(tree.unit), np.inf)
    np.minimum.at(least, alias_nodes(tree), np.append(word_costs, 0.0)[tree.aliases])
    levels = [1]
    while levels[-1] < len(least):
        levels.append(tree.first_child[levels[-1]])
    for start, end in reversed(list(pairwise(levels))):
        np.minimum.at(least, tree.parent[start:end], least[start:end])
    return least


def offsets(counts: Sequence[int] | Array) -> Array:
    """Where each run starts, and where the last ends, when runs of `counts` lie end to end."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def places_of_runs(starts: Array, sizes: Array) -> tuple[Array, Array]:
    """The places of these runs, end to end; and the runs' offsets among them."""
    bounds = offsets(sizes)
    return np.arange(bounds[-1]) + (starts - bounds[:-1]).repeat(sizes), bounds
