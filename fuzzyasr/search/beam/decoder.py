"""The beam decoder: frame costs in, words with times out.

Where the units are letters, a loop of letters beside the tree can spell unknown words.

The letters have a Witten-Bell n-gram of `spelling.order`, learnt from up to 20,000 of the lexicon's
words, each counted once. The order is lowered until its histories times the letters are at most
400,000. The penalty starts as the log odds against a word of dev being unknown. All of this is the
language model's cost, so `lm_weight` scales it and nothing more needs tuning. The word after an
unknown one has no history.

Any letter may follow any other, so a `phone_beam` that is off is taken as half of `beam`. A lattice
keeps one spelling for each frame at which an unknown word ends, or one for each last letter if
context crosses words. So it has fewer rivals for a spelt word than for a known one. With
`backend=triton`, this search runs on the CPU. Many CTC models put no separator after the last word,
so in the last frame it costs no more than the likeliest label.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.beam.beam_run import BeamRun, task_of
from fuzzyasr.search.beam.forms import best_paths
from fuzzyasr.search.beam.lattices import TracedLattice, n_best
from fuzzyasr.search.beam.word_ends import WordEnds
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.search.lattices.evidence import lattice_evidence
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.operators.operator_tables import best_split, compile_operator
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.settings import Pruning
from fuzzyasr.search.space import Problem, Trace
from fuzzyasr.search.transcript import Word
from fuzzyasr.utils.backend import Array, Backend, as_array, in_parallel
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.dispatch import note_numba

T = TypeVar("T")
_PRODUCT = Product()


@dataclass(frozen=True)
class BeamDecoder(Problem):
    """A path costs g2 over its phones of g1 over their frames, plus the terms of `weights`."""

    backend: Backend = "auto"

    @torch.no_grad()
    def __call__(
        self,
        costs: Tensor,  # (frames, outputs), -log p: the utterances end to end
        lengths: Tensor,  # (utterances,), on the CPU
    ) -> list[Path]:
        self._check(costs, lengths)
        return [self.space.path(trace) for trace in best_paths(self, costs, lengths, self.backend)]

    def n_best(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Path]]:
        """Up to `count` paths with different words for each utterance, found on the CPU."""
        return [
            list(map(self.space.path, traces))
            for traces in self.n_best_traces(costs, lengths, count)
        ]

    def n_best_traces(self, costs: Tensor, lengths: Tensor, count: int) -> list[list[Trace]]:
        return self.from_word_ends(
            costs, lengths, lambda e: n_best(e, self.space, self.weights, count)
        )

    def lattices(self, costs: Tensor, lengths: Tensor, beam: float) -> list[Lattice]:
        """For each utterance, the paths within `beam` nats of its best, found on the CPU."""
        read = partial(TracedLattice.of, space=self.space, weights=self.weights, beam=beam)
        return [traced.lattice for traced in self.from_word_ends(costs, lengths, read)]

    def from_word_ends(
        self, costs: Tensor, lengths: Tensor, read: Callable[[WordEnds], T]
    ) -> list[T]:
        note_numba("the search for lattices and N-best lists", self.backend, costs.device)
        task, utterances = task_of(self, every_word=True), self.apart(costs, lengths)

        def search_utterance(index: int) -> T:
            (search := BeamRun(task)).feed(utterances[index], last=True)
            return read(search.finish())

        return in_parallel(search_utterance, len(utterances))

    def probe(self, costs: Tensor) -> Array:
        """(frames, 3): the active states, models and trees at each frame of one utterance."""
        search = BeamRun(task_of(self), probing=True)
        search.feed(self.apart(costs, torch.tensor([len(costs)]))[0], last=True)
        return search.probes[0]

    def force(self, costs: Tensor, words: Sequence[str]) -> Path:
        """Force-align one utterance to `words`, with no language model cost or penalty."""
        aligner = replace(
            self,
            space=self.space.saying(words),
            weights=replace(self.weights, word_penalty=0.0),
            pruning=Pruning(beam=math.inf, max_active=10**9),
            backend="numba",
        )
        return aligner(costs, torch.tensor([len(costs)]))[0].renamed(words)

    def states_along(self, costs: Array, span: Span) -> tuple[Array, Array]:
        """For each frame of a span, the output that it reads and the place of its unit."""
        units, places = self.space.units, self.places_along(costs, span)
        return units.outputs[list(span.units)].flatten()[places], places // units.states

    def places_along(self, costs: Array, span: Span) -> Array:
        """For each frame of a span, the place of its state among all those of the span's units."""
        units, states = self.space.units, self.space.units.states
        if span.unit_ends:  # a segment has no states of its own, so each gets an equal part
            sizes = np.diff([span.start_frame, *span.unit_ends])
            return np.concatenate(
                [unit * states + np.arange(n) * states // n for unit, n in enumerate(sizes)]
            )
        frames, outputs = costs[span.start_frame : span.end_frame], units.outputs_along(span.units)
        return best_split(compile_operator(_PRODUCT), frames, outputs, units.topology)

    def costs_along(self, costs: Tensor, span: Span) -> tuple[Array, Array]:
        """What g1 and g2 are given in a word: each frame's cost, and each phone's."""
        outputs, unit = self.states_along(table := as_array(costs), span)
        frames = table[np.arange(span.start_frame, span.end_frame), outputs]
        return frames, np.bincount(unit, frames)

    def word(self, costs: Array, span: Span, frame_seconds: float, offset: float = 0.0) -> Word:
        """Make a timed word. Its confidence is the mean posterior of the phones along its frames.

        In CTC those are the frames of its labels, and it ends with the last of them.
        """
        units, read = self.space.units, self.states_along(costs, span)[0]
        speech_frames = np.flatnonzero(
            ~np.isin(read, units.outputs[[u for (u,) in units.pauses], 0])
        )
        spoken = costs[span.start_frame + speech_frames], read[speech_frames]
        confidence = units.phone_posteriors(*spoken).mean()
        frames = span.start_frame, span.start_frame + int(speech_frames[-1]) + 1
        start, end = (round(offset + frame * frame_seconds, 2) for frame in frames)
        return Word(str(span.word), start, end, min(1.0, float(confidence)))

    def evidence(self, costs: Array, path: Path, lattice: Lattice) -> WordEvidence:
        """A frame's cost is that of its phone, in any context and state."""
        spans = path.spans
        first_unit = offsets(np.array([len(span.units) for span in spans], int))
        rows = [np.zeros((3, 0), int)]
        for span, first in zip(spans, first_unit, strict=False):
            read, place = self.states_along(costs, span)
            rows.append(np.stack([span.start_frame + np.arange(len(read)), read, first + place]))
        frame, read, unit = np.hstack(rows)
        posteriors = self.space.units.phone_posteriors(costs[frame], read)
        spelt = enumerate(lattice.vocabulary[self.space.unknown :], self.space.unknown)
        places = ChainMap({text: place for place, text in spelt}, self.space.word_indices)
        words = np.array([places.get(text, len(lattice.vocabulary)) for text in path.words], int)
        middles = np.array([(span.start_frame + span.end_frame) / 2 for span in spans])
        rest = lattice_evidence(lattice.arcs, lattice.frames, lattice.weights, words, middles)
        word = np.arange(len(spans)).repeat(np.diff(first_unit))
        return WordEvidence(frame, -np.log(posteriors.clip(1e-30)), unit, word, *rest)

    def apart(self, costs: Tensor, lengths: Tensor) -> list[Array]:
        """Split the costs into one array for each utterance, as the compiled search takes them."""
        self._check(costs, lengths)
        return np.split(as_array(costs.float()), offsets(as_array(lengths))[1:-1])[: len(lengths)]

    def _check(self, costs: Tensor, lengths: Tensor) -> None:
        shape = (int(lengths.sum()), self.space.units.output_count)
        require(costs.shape == shape, f"costs must have shape {shape}, not {tuple(costs.shape)}")
