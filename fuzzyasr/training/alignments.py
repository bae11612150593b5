"""The HMMs' alignments, which teach the later stages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from fuzzyasr.backend import Array
from fuzzyasr.data.lexicon import Pronunciation
from fuzzyasr.files import atomic
from fuzzyasr.graph.segments import TranscriptGraphs
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.training.datamodule import SpeechData


class Alignments:
    """They name arcs of transcript graphs, whose order is the same for any set of units."""

    def __init__(self) -> None:
        self._paths: dict[str, dict[int, Alignment]] = {"train": {}, "dev": {}}

    def add(self, split: str, indices: Sequence[int], alignments: Sequence[Alignment]) -> None:
        self._paths[split].update(zip(indices, alignments, strict=True))

    def labels(self, data: SpeechData, units: Units) -> dict[str, dict[int, Array]]:
        """The output that each frame should get, by split and utterance."""
        graph_of = TranscriptGraphs(data.corpus.lexicon, units)
        return {
            split: {
                index: units.outputs[
                    graph_of(data.splits[split].utterances[index].words).unit[path.arc], path.state
                ]
                for index, path in paths.items()
            }
            for split, paths in self._paths.items()
        }

    def pronunciations(self, data: SpeechData, units: Units) -> Iterator[Pronunciation]:
        """The one that the alignment chose, for each word of the training speech."""
        graph_of = TranscriptGraphs(data.corpus.lexicon, units)
        for index, path in self._paths["train"].items():
            graph = graph_of(data.splits["train"].utterances[index].words)
            spelling = []
            for arc in path.arc[np.diff(path.arc, prepend=-1) != 0]:
                if graph.word[arc] != PAUSE:
                    spelling.append(graph.unit[arc])
                if graph.word[arc] >= 0:
                    yield units.pronounce(spelling)
                    spelling = []

    def save(self, path: Path) -> None:
        content = {
            split: {index: torch.tensor(np.stack(each)).int() for index, each in paths.items()}
            for split, paths in self._paths.items()
        }
        with atomic(path) as scratch:
            torch.save(content, scratch)

    @classmethod
    def load(cls, path: Path) -> "Alignments":
        alignments = cls()
        for split, paths in torch.load(path, weights_only=True).items():
            alignments.add(split, list(paths), [Alignment(*p.numpy()) for p in paths.values()])
        return alignments
