"""What the compiled beam search is given, and the records that it works on."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.language import Automaton
from fuzzyasr.graph.open_tree import NO_LOOP, LetterLoop
from fuzzyasr.graph.tree import Entries, Tree
from fuzzyasr.search.operators.operator_tables import Fold
from fuzzyasr.utils.backend import Array

HYPOTHESIS = np.dtype(
    [
        ("total", "f8"),  # the cost if the current phone ended now, with the look-ahead
        ("outside", "f8"),  # language model, insertion penalties and priors
        ("closed", "f8"),  # g2's total over the finished phones
        ("open", "f8"),  # g1's total over the current phone's frames
        ("joined", "f8"),  # g2's total with the current phone
        ("history", "i4"),
        ("node", "i4"),  # of the entries; at a word end, of the tree
        ("state", "i4"),  # at a word end: the word
        ("frames", "i4"),  # in the current phone
        ("phones", "i4"),  # with the current one
        ("back", "i4"),  # the last word end, or the last letter of a word that is being spelt
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("low", "f8"),  # the best active total
        ("frame", "i8"),
        ("active", "i8"),
        ("ends", "i8"),
        ("scored", "i8"),
        ("stamp", "i8"),
        ("back", "i8"),  # of the best hypothesis at the last frame that had one
    ],
    align=True,
)
NO_ENTRIES = Entries(*np.zeros((4, 0), np.int64))
# A frame uses the hash table for word ends, and then for each of these, under stamps of their own.
STATES, MODELS, TREES, NODES, BEST_ENDS, STAMPS = range(1, 7)
ALL = 1 << 62
BINS = 255  # of the histogram that finds where to prune


class BeamTask(NamedTuple):
    tree: Tree
    lm: Automaton
    g1: Fold
    g2: Fold
    outputs: Array  # (units, states)
    prior_cost: Array  # (units,), for each frame
    ahead: Array  # (nodes,); the LM look-ahead, or infinity where an earlier pass pruned the node
    ctc: bool
    lm_weight: float
    word_penalty: float
    beam: float
    word_beam: float
    phone_beam: float
    phone_frames: int
    max_active: int
    exact: bool
    every_word: bool  # keep each word's end, not just each history's best
    chain: bool = False
    entries: Entries = NO_ENTRIES  # only where context crosses words
    max_word_ends: int = ALL
    history_beam: float = np.inf
    loop: LetterLoop = NO_LOOP


class Workspace(NamedTuple):
    progress: Array  # of one record
    active: Array
    grown: Array
    junctions: Array
    slots: Array
    left: Array
    totals: Array
    bins: Array
    terms: Array
    ends: Array
