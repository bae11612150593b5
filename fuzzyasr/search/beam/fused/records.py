"""What the fused beam search is given, and the buffers that it works in."""

from typing import NamedTuple

from torch import Tensor


class Space(NamedTuple):
    """The tree, its entries and the n-gram automaton, under their fields' own names."""

    unit: Tensor
    first_child: Tensor
    first_alias: Tensor
    aliases: Tensor
    entry_unit: Tensor
    origin: Tensor
    context: Tensor
    shift: Tensor
    outputs: Tensor
    token: Tensor
    first_arc: Tensor
    arc_token: Tensor
    arc_cost: Tensor
    arc_target: Tensor
    backoff: Tensor
    backoff_cost: Tensor
    final_cost: Tensor


class Settings(NamedTuple):
    """Those of a `BeamTask`, and some sizes. All but the last two hold one number."""

    lm_weight: Tensor
    word_penalty: Tensor
    beam: Tensor
    word_beam: Tensor
    phone_beam: Tensor
    history_beam: Tensor
    ctc: Tensor
    chain: Tensor
    exact: Tensor
    phone_frames: Tensor
    max_active: Tensor
    max_word_ends: Tensor
    start: Tensor  # the first history
    states: Tensor
    units: Tensor
    entries: Tensor
    outputs: Tensor
    prior_cost: Tensor
    ahead: Tensor


class Pool(NamedTuple):
    """The columns of `records.HYPOTHESIS`, and the key on which a row recombines.

    An utterance has three parts: two that frames fill in turn, and one for word ends.
    """

    total: Tensor
    outside: Tensor
    closed: Tensor
    open: Tensor
    joined: Tensor
    key: Tensor
    history: Tensor
    node: Tensor
    state: Tensor
    frames: Tensor
    phones: Tensor
    back: Tensor


class Room(NamedTuple):
    """An utterance's lists, and its hash table. Each has twice as many places as a pool's part."""

    parents: Tensor  # rows of the pool: the active hypotheses, and then the word ends
    listed: Tensor  # rows on their way there
    sifted: Tensor
    starts: Tensor  # for each parent, the number of its first successor
    slots: Tensor  # for each listed row, its place in the table
    keys: Tensor  # and then, in each key's stead, the place of its winner
    ranks: Tensor  # the least of the rows with each key
