"""Divides the words of a batch's lattices into phones, each with its frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.topology import Topology
from fuzzyasr.graph.tree import offsets, places_of_runs
from fuzzyasr.graph.units import SILENCE
from fuzzyasr.search.beam.lattices import TracedLattice
from fuzzyasr.search.operators.operator_tables import Fold, best_split, compile_operator
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


class LatticePhones(NamedTuple):
    """The distinct phones of a batch's lattices. Frames are counted through the whole batch.

    Attributes:
        unit: Shape (phones,). Each one's acoustic unit; 0 is a pause.
        start: Shape (phones,). Its first frame.
        first: Shape (phones + 1,). Phone p has the places `first[p]:first[p + 1]` of `output`.
        output: The model's output that each of its frames reads.
    """

    unit: Array
    start: Array
    first: Array
    output: Array

    @property
    def frames(self) -> Array:
        """(phones,): the number of frames in each."""
        return np.diff(self.first)

    def along(self, table: Array) -> Array:
        """The values of a table of (frames, outputs) that the phones read, end to end."""
        return table[places_of_runs(self.start, self.frames)[0], self.output]


class WordPhones(NamedTuple):
    """The phones of each word of a batch's lattices, which are numbered through the batch.

    Word w has the phones `phone[first[2 * w]:first[2 * w + 1]]`. The search may also cut a pause
    into its shortest pieces, which then follow, up to `first[2 * w + 2]`.
    """

    first: Array
    phone: Array


def divided(
    lattices: Sequence[TracedLattice], costs: Array, lengths: Array, space: SearchSpace
) -> tuple[WordPhones, LatticePhones]:
    """Each word keeps the division that is best under the product. `costs` are the batch's."""
    units, shift = space.units, offsets(lengths)[:-1].repeat([len(x.words) for x in lattices])
    ends = np.concatenate([x.words[:, 2] for x in lattices])
    spans = np.column_stack([np.concatenate([x.starts for x in lattices]), ends]) + shift[:, None]
    spelt = [spelling for traced in lattices for spelling in traced.spellings(space)]
    first = offsets(np.array(list(map(len, spelt)), int))
    unit = np.array([unit for spelling in spelt for unit in spelling], int)
    unit[first[:-1]] = units.after(np.concatenate([x.left for x in lattices]), unit[first[:-1]])
    how = compile_operator(Product()), units.outputs, units.topology
    first, *placed = _placed(*how, units.topology.shortest_pause, costs, unit, first, spans)
    return _distinct(first, *placed)


@compiled(nogil=True)
def _placed(
    product: Fold,
    outputs: Array,
    topology: Topology,
    piece: int,
    costs: Array,
    units: Array,
    first_unit: Array,
    spans: Array,
) -> tuple[Array, Array, Array]:
    """`WordPhones.first`; each phone's unit, start, frames and place in the outputs; and those."""
    sizes, states = spans[:, 1] - spans[:, 0], outputs.shape[1]
    first, read = np.zeros(2 * len(spans) + 1, np.int64), np.empty(sizes.sum(), np.int32)
    is_pause = units[first_unit[:-1]] == SILENCE
    phones, count, at = np.zeros((len(units) + sizes[is_pause].sum(), 4), np.int64), 0, 0
    for word in range(len(spans)):
        start, spelling = spans[word, 0], units[first_unit[word] : first_unit[word + 1]]
        passed = outputs[spelling].ravel()[: len(spelling) * states - topology.has_blank]
        places = best_split(product, costs[start : spans[word, 1]], passed, topology)
        for step, place in enumerate(places):
            read[at + step], phone = passed[place], phones[count + place // states]
            if phone[2] == 0:
                phone[0], phone[1], phone[3] = spelling[place // states], start + step, at + step
            phone[2] += 1
        count += len(spelling)
        first[2 * word + 1] = count
        pieces = sizes[word] // piece if is_pause[word] and piece else 0
        for number in range(pieces if pieces > 1 else 0):
            step, phone = number * piece, phones[count]
            phone[0], phone[1], phone[3] = SILENCE, start + step, at + step
            phone[2] = piece if number < pieces - 1 else sizes[word] - step
            count += 1
        first[2 * word + 2], at = count, at + sizes[word]
    return first, phones[:count], read


def _distinct(first: Array, phones: Array, read: Array) -> tuple[WordPhones, LatticePhones]:
    """Rival words share most of their phones, which then are scored once."""
    unit, start, frames, at = phones.T
    last = read[at + frames - 1] == SILENCE  # in CTC, only a phone inside a word may end on a blank
    columns = start, frames, unit, last
    keys = np.ravel_multi_index(columns, [1 + int(column.max(initial=0)) for column in columns])
    _, kept, phone = np.unique(keys, return_index=True, return_inverse=True)
    places, bounds = places_of_runs(at[kept], frames[kept])
    return WordPhones(first, phone.astype(np.int32)), LatticePhones(
        unit[kept], start[kept], bounds, read[places]
    )
