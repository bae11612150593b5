"""The HMMs' forced alignments, which give the later stages their targets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from fuzzyasr.data.io.lexicon import Pronunciation
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.segments import INSIDE, TranscriptGraphs, UnitGraph
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.paths import Span
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.tensor_files import save_tensors

_OF_TRAIN = ("kept", "weights")


class Alignments:
    """Frame alignments, by split and utterance.

    They name arcs of transcript graphs, whose order is the same for any set of units.

    Attributes:
        kept: For a training utterance whose alignment left words out, the positions of the others.
            Its graph is of those words alone.
        weights: For each training utterance, how much each frame counts in a network's loss. It is
            empty if all count alike.
    """

    def __init__(self) -> None:
        self._paths: dict[str, dict[int, Alignment]] = {"train": {}, "dev": {}}
        self.kept: dict[int, Array] = {}
        self.weights: dict[int, Array] = {}

    def add(self, split: str, indices: Sequence[int], alignments: Sequence[Alignment]) -> None:
        self._paths[split].update(zip(indices, alignments, strict=True))

    def of_all(self) -> "Alignments":
        """Merge in the alignments of the other processes."""
        self._paths = {split: processes.merged(paths) for split, paths in self._paths.items()}
        self.kept, self.weights = processes.merged(self.kept), processes.merged(self.weights)
        return self

    def by_split(self) -> dict[str, dict[int, Alignment]]:
        return self._paths

    def with_graphs(
        self, data: SpeechData, units: Units, split: str
    ) -> Iterator[tuple[int, Alignment, UnitGraph]]:
        """Yield each utterance's index and alignment, with the graph whose arcs that names."""
        graph_of = TranscriptGraphs(data.corpus.lexicon, units)
        for index, path in self._paths[split].items():
            words = data.splits[split].utterances[index].words
            if split == "train" and index in self.kept:
                words = tuple(words[position] for position in self.kept[index])
            yield index, path, graph_of(words)

    @classmethod
    def forced(cls, recognizer: Recognizer, data: SpeechData) -> "Alignments":
        """Force-align with a trained recogniser. An utterance that it cannot align is an error."""
        alignments, decoder = cls(), replace(recognizer.decoder, g1=Product(), g2=Product())
        graph_of = TranscriptGraphs(recognizer.lexicon, decoder.space.units)
        for name, paths in alignments._paths.items():
            split = data.splits[name]
            for indices, features in split_views(recognizer, split, only=data.usable[name]):
                for index, costs in zip(
                    indices, features.costs.split(features.lengths.tolist()), strict=True
                ):
                    utterance = split.utterances[index]
                    path = decoder.force(costs, utterance.words)
                    require(path.cost < np.inf, f"{utterance.path}: the checkpoint cannot align it")
                    graph = graph_of(utterance.words)
                    steps = _on_graph(decoder, as_array(costs), path.pieces, graph)
                    step = np.arange(split.frames[index]) // recognizer.system.model.stride
                    paths[index] = Alignment(steps.arc[step], steps.state[step])
        return alignments.of_all()

    def in_equal_states(self, states: int) -> "Alignments":
        """With each phone's frames shared equally among `states` states."""
        for paths in self._paths.values():
            for index, path in paths.items():
                starts = np.flatnonzero(np.diff(path.arc, prepend=-1))
                sizes = np.diff(starts, append=len(path.arc))
                within = np.arange(len(path.arc)) - starts.repeat(sizes)
                paths[index] = path._replace(state=within * states // sizes.repeat(sizes))
        return self

    def labels(self, data: SpeechData, units: Units) -> dict[str, dict[int, Array]]:
        """The output that each frame should get, by split and utterance."""
        return {
            split: {
                index: units.outputs[unit, self._paths[split][index].state].astype(np.int32)
                for index, unit in self.units_along(data, units, split)
            }
            for split in self._paths
        }

    def units_along(
        self, data: SpeechData, units: Units, split: str
    ) -> Iterator[tuple[int, Array]]:
        """Yield each utterance's index, and the unit at each of its frames, in its context."""
        for index, path, graph in self.with_graphs(data, units, split):
            starts = np.diff(path.arc, prepend=-1) != 0
            yield index, units.in_sequence(graph.unit[path.arc[starts]])[starts.cumsum() - 1]

    def pronunciations(self, data: SpeechData, units: Units) -> Iterator[Pronunciation]:
        """Yield the pronunciation that the alignment chose for each word of the training speech."""
        for _, path, graph in self.with_graphs(data, units, "train"):
            spelling = []
            for arc in path.arc[np.diff(path.arc, prepend=-1) != 0]:
                if graph.word[arc] != PAUSE:
                    spelling.append(graph.unit[arc])
                if graph.word[arc] >= 0:
                    yield units.pronounce(spelling)
                    spelling = []

    def save(self, path: Path) -> None:
        content = {
            split: {
                index: torch.tensor(np.stack(alignment)).int() for index, alignment in paths.items()
            }
            for split, paths in self._paths.items()
        }
        for name in _OF_TRAIN:
            content[name] = {index: torch.tensor(row) for index, row in getattr(self, name).items()}
        processes.from_first(lambda: save_tensors(path, content))

    @classmethod
    def load(cls, path: Path) -> "Alignments":
        alignments, content = cls(), torch.load(path, weights_only=True)
        for name in _OF_TRAIN:
            setattr(alignments, name, {i: row.numpy() for i, row in content.pop(name, {}).items()})
        for split, paths in content.items():
            alignments.add(split, list(paths), [Alignment(*p.numpy()) for p in paths.values()])
        return alignments


def _on_graph(
    decoder: BeamDecoder, costs: Array, pieces: list[Span], graph: UnitGraph
) -> Alignment:
    arcs, states, node, units = [], [], 0, decoder.space.units
    for span in pieces:
        # A pronunciation's arcs lie side by side, and the last of them ends the word.
        size, spelling = (
            len(span.units),
            (int(units.after(SILENCE, span.units[0])), *span.units[1:]),
        )
        first = next(
            arc
            for arc in np.flatnonzero(graph.source == node)
            if tuple(graph.unit[arc : arc + size]) == spelling
            and graph.word[arc + size - 1] != INSIDE
            and (graph.word[arc : arc + size - 1] == INSIDE).all()
        )
        place, state = np.divmod(decoder.places_along(costs, span), units.states)
        arcs.append(first + place)
        states.append(state * (span.word is not None))
        node = graph.target[first + size - 1]
    return Alignment(np.concatenate(arcs), np.concatenate(states))
