"""The HMMs' forced alignments, which give the later stages their targets."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fuzzyasr.alignment.text_fit import TextFit
from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.evaluation.text_fits import text_fit, utterance_costs
from fuzzyasr.graph.segments import TranscriptGraphs, UnitGraph
from fuzzyasr.graph.text_states import Tolerance
from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import blamed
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
        separated: Whether they are a CTC model's, whose graphs have a separator after each word.
    """

    def __init__(self) -> None:
        self._paths: dict[str, dict[int, Alignment]] = {"train": {}, "dev": {}}
        self.kept: dict[int, Array] = {}
        self.weights: dict[int, Array] = {}
        self.separated = False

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
            if self.separated and not units.separator:
                path = path._replace(arc=_without_separators(words, data.corpus.lexicon)[path.arc])
            yield index, path, graph_of(words)

    @classmethod
    def forced(cls, recognizer: Recognizer, data: SpeechData) -> "Alignments":
        """Force-align with a trained recogniser. An utterance that it cannot align is an error."""
        alignments = cls()
        for name in alignments._paths:
            alignments.align(recognizer, data, name)
        return alignments.of_all()

    def align(
        self,
        recognizer: Recognizer,
        data: SpeechData,
        name: str,
        tolerance: Tolerance | None = None,
        weigh: Callable[[TextFit], Array] | None = None,
    ) -> None:
        """Add this process's share of a split. For train, `weigh` may give each step's weight."""
        split, model = data.splits[name], recognizer.system.model
        self.separated = bool(model.units.separator)
        for index, costs in utterance_costs(recognizer, split, data.usable[name]):
            utterance, step = (
                split.utterances[index],
                np.arange(split.frames[index]) // model.stride,
            )
            with blamed(f"{utterance.path}: the checkpoint cannot align it"):
                fit = text_fit(recognizer, utterance.words, costs, tolerance)
            variants = (recognizer.lexicon[utterance.words[position]] for position in fit.kept)
            sizes = [sum(len(model.units.spell(phones)) for phones in ways) for ways in variants]
            self._paths[name][index] = Alignment(*(row[step] for row in _on_graph(fit, sizes)))
            if weigh:
                self.kept[index], self.weights[index] = (
                    fit.kept,
                    weigh(fit)[step].astype(np.float16),
                )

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
        content: dict[str, Any] = {
            split: {
                index: torch.tensor(np.stack(alignment)).int() for index, alignment in paths.items()
            }
            for split, paths in self._paths.items()
        }
        for name in _OF_TRAIN:
            content[name] = {index: torch.tensor(row) for index, row in getattr(self, name).items()}
        processes.from_first(lambda: save_tensors(path, content | {"separated": self.separated}))

    @classmethod
    def load(cls, path: Path) -> "Alignments":
        alignments, content = cls(), torch.load(path, weights_only=True)
        alignments.separated = content.pop("separated", False)
        for name in _OF_TRAIN:
            setattr(alignments, name, {i: row.numpy() for i, row in content.pop(name, {}).items()})
        for split, paths in content.items():
            alignments.add(split, list(paths), [Alignment(*p.numpy()) for p in paths.values()])
        return alignments


def _without_separators(words: Sequence[str], lexicon: Lexicon) -> Array:
    """Each arc's number in the graph that has no separators. A separator becomes a pause."""
    arcs, free = list(range(len(words) + 1)), count(len(words) + 1)
    for position, word in enumerate(words):
        for phones in lexicon[word]:
            arcs += [*islice(free, len(phones)), position + 1]
    return np.array(arcs, np.int32)


def _on_graph(fit: TextFit, sizes: list[int]) -> Alignment:
    """On the graph of the kept words, which have `sizes` arcs each. Garbage becomes a pause."""
    states, spoken = fit.aligner.states, fit.word >= 0
    passed = fit.by_frame(np.cumsum(fit.run_words >= 0))  # words, with the present one
    first_arc = len(sizes) + 1 + offsets(np.array(sizes, int))
    arc = np.where(spoken, first_arc[passed - 1] + states.place[fit.path], passed)
    state = (fit.path - states.phone[fit.path]) * spoken
    return Alignment(arc.astype(np.int32), state.astype(np.int32))
