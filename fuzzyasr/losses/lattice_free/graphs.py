"""The phone graphs of a batch of chunks, as tensors that can stay on a device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.denominator import PhoneGraph
from fuzzyasr.graph.tree import offsets
from fuzzyasr.utils.backend import Array, as_arrays


class GraphTables(NamedTuple):
    """Graphs end to end. Arcs count their states from the start of their own graph."""

    spans: Tensor  # (chunks, 4): where its states start, their number, and the same of its arcs
    outputs: Tensor
    initial: Tensor
    leaking: Tensor  # the probability of a jump into each state
    source: Tensor
    target: Tensor
    probability: Tensor

    @classmethod
    def of(cls, graphs: Sequence[PhoneGraph]) -> "GraphTables":
        """A graph that is listed more than once is stored once."""
        distinct = {id(graph): graph for graph in graphs}
        rows = [
            (g.outputs, g.initial, g.leak * g.initial, g.source, g.target, g.probability)
            for g in distinct.values()
        ]
        columns, places = list(zip(*rows, strict=True)), {key: n for n, key in enumerate(distinct)}
        states, arcs = (list(map(len, columns[field])) for field in (0, 3))
        spans = np.column_stack([offsets(states)[:-1], states, offsets(arcs)[:-1], arcs])
        arrays = spans[[places[id(graph)] for graph in graphs]], *map(np.concatenate, columns)
        kinds = np.int32, np.int32, np.float64, np.float64, np.int32, np.int32, np.float64
        return cls(*map(torch.from_numpy, map(np.ascontiguousarray, arrays, kinds)))

    def apart(self) -> list[PhoneGraph]:
        """Each chunk's graph, on the host."""
        tables = as_arrays(self)

        def graph_at(span: tuple[int, ...]) -> PhoneGraph:
            states, arcs = slice(span[0], span[0] + span[1]), slice(span[2], span[2] + span[3])
            first_arc = offsets(np.bincount(tables.source[arcs], minlength=span[1]))
            initial = tables.initial[states]
            leak = float(tables.leaking[states].sum() / initial.sum())
            arc_tables = tables.target[arcs], tables.probability[arcs]
            return PhoneGraph(tables.outputs[states], initial, first_arc, *arc_tables, leak)

        spans = list(map(tuple, tables.spans.tolist()))
        graphs = {span: graph_at(span) for span in set(spans)}
        return [graphs[span] for span in spans]


class ChunkGraphs(NamedTuple):
    """Each chunk's graph, with the states that each of its frames may be in."""

    tables: GraphTables
    windows: Tensor  # (chunks, frames, 2): the lowest state, and the one after the highest
    states: int  # of the largest graph

    @classmethod
    def of(cls, graphs: Sequence[PhoneGraph], windows: Array) -> "ChunkGraphs":
        states = max(len(graph.initial) for graph in graphs)
        return cls(GraphTables.of(graphs), torch.from_numpy(windows.astype(np.int32)), states)

    @classmethod
    def anywhere_in(cls, graph: PhoneGraph, chunks: int, frames: int) -> "ChunkGraphs":
        return cls.of([graph] * chunks, np.tile([0, len(graph.initial)], (chunks, frames, 1)))

    def part(self, some: slice) -> "ChunkGraphs":
        tables = self.tables._replace(spans=self.tables.spans[some])
        return ChunkGraphs(tables, self.windows[some], self.states)
