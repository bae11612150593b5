"""The beam search over a lexicon, as a `Decoder` drives it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search.beam.beam_run import BeamRun, best_traces, task_of
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.forms import best_paths
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.search.engine import Stretch
from fuzzyasr.search.lattices.evidence import lattice_beam
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.space import Trace
from fuzzyasr.search.transcript import Word
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import listing, require


@dataclass(frozen=True)
class _Progress:
    search: BeamRun
    names: Sequence[str]

    def feed(self, costs: Array) -> None:
        self.search.feed(costs)

    def finished(self) -> Iterator[Stretch]:
        """A word's trace begins with a pause, which gives it its start."""
        ends, place = self.search.workspace.ends, self.search.workspace.progress[0]["back"]
        while place >= 0:
            total, word, node, frame, history, place = ends[place].item()
            start = ends[place]["frame"] if place >= 0 else 0
            text = "" if word == PAUSE else f" {self.names[word]}"
            rows = np.array([[PAUSE, node, start], [word, node, frame]])
            yield Stretch((total, word, node, frame, history), text, rows)

    def finish(self) -> Trace:
        return self.search.finish().best()


@dataclass(frozen=True)
class LexiconEngine(BeamDecoder):
    def changed(self, **settings: Any) -> "LexiconEngine":
        foreign = [name for name in settings if not hasattr(self, name)]
        require(not foreign, f"{listing(foreign)} needs a decoder from Decoder.for_ctc")
        return replace(self, **settings)

    def tunable(self) -> dict[str, float]:
        return {}

    def compiled(self) -> Callable[[Array, Array], list[Trace]]:
        return partial(best_traces, task_of(self), threads=1)

    def on_device(self, costs: Tensor, lengths: Tensor) -> list[Trace]:
        return best_paths(self, costs, lengths, self.backend)

    def stream(self) -> _Progress:
        return _Progress(BeamRun(task_of(self)), self.space.words)

    def lattice(self, costs: Tensor, beam: float) -> Lattice:
        return self.lattices(costs, torch.tensor([len(costs)]), beam)[0]

    def alternatives(self, costs: Tensor, count: int) -> list[Trace]:
        return self.n_best_traces(costs, torch.tensor([len(costs)]), count)[0]

    def text(self, trace: Trace) -> str:
        names = self.space.words
        return " ".join([names[word] for word in trace.ends[:, 0].tolist() if word != PAUSE])

    def words(self, trace: Trace, costs: Tensor | None, frame_seconds: float) -> list[Word]:
        spans, step = self.space.path(trace).spans, frame_seconds
        if costs is None:
            return [
                Word(str(word), round(start * step, 2), round(end * step, 2), math.nan)
                for word, _, start, end, _ in spans
            ]
        table = as_array(costs)
        return [self.word(table, span, step) for span in spans]

    def evidence_of(self, trace: Trace, costs: Tensor) -> WordEvidence:
        lattice = self.lattice(costs, lattice_beam(self.weights))
        return self.evidence(as_array(costs), self.space.path(trace), lattice)
