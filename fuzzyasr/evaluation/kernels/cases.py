"""A seeded, synthetic problem for each dynamic program."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.fuzzy import Dombi, PiecewiseLinear
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.segments import TranscriptGraphs, decoding_graph
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.kernels import inference
from fuzzyasr.hmm.kernels.trellis import Sequences, Trellis
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.losses.lattice_free.denominator import DENOMINATOR, DenominatorSums
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.losses.lattice_free.numerator import NUMERATOR, Numerators, Supervision
from fuzzyasr.losses.lattice_free.segments import SEGMENTS
from fuzzyasr.losses.path_sums import Graphs, PathCosts, function
from fuzzyasr.search.beam.forms import BEAM_SEARCH
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import Problem, SearchSpace
from fuzzyasr.utils.gpu.dispatch import Forms
from fuzzyasr.utils.gpu.transfer import uploaded


class Sizes(NamedTuple):
    utterances: int
    frames: int  # of the longest
    phones: int
    words: int
    max_active: int


FOR_A_GPU = Sizes(utterances=64, frames=500, phones=40, words=20_000, max_active=800)
FOR_THE_INTERPRETER = Sizes(utterances=2, frames=8, phones=3, words=8, max_active=10)
_CHUNK_FRAMES, _LOSS_WORDS, _LONGEST_PHONE = 50, 30, 20


class Case(NamedTuple):
    name: str
    forms: Forms[Any]
    arguments: tuple[Any, ...]
    frames: int


def cases(sizes: Sizes, device: torch.device) -> Iterator[Case]:
    """The same numbers on any device."""
    maker = _Maker(sizes, device)
    for group in (maker.hmm, maker.path_sums, maker.lattice_free, maker.search):
        yield from group()


class _Maker:
    def __init__(self, sizes: Sizes, device: torch.device) -> None:
        self.sizes, self.device, self.random = sizes, device, np.random.default_rng(0)
        self.lengths = torch.linspace(sizes.frames, sizes.frames // 2, sizes.utterances).long()
        self.frames = int(self.lengths.sum())
        self.phones = tuple(f"p{number}" for number in range(sizes.phones))
        self.chain = Units(self.phones, 2, chain=True).with_context()

    def costs(self, *shape: int) -> Tensor:
        logits = torch.from_numpy(3 * self.random.standard_normal(shape, np.float32))
        return (-logits.log_softmax(-1)).to(self.device)

    def space(self, words: int, units: Units, order: int) -> SearchSpace:
        spelt = (self.random.choice(self.phones, 1 + len(f"{n:o}")).tolist() for n in range(words))
        lexicon = {f"w{n}": [tuple(phones)] for n, phones in enumerate(spelt)}
        text = [[f"w{n % words}" for n in self.random.zipf(1.2, 8)] for _ in range(words)]
        return SearchSpace(lexicon, units, witten_bell(text, lexicon, order))

    def hmm(self) -> Iterator[Case]:
        """One left-to-right graph, with a node for every three frames."""
        count, states = 1 + self.sizes.frames // 3, 3 * self.sizes.phones
        node, source = torch.arange(count), torch.arange(2 * count - 1) // 2
        target, state = source + torch.arange(len(source)) % 2, node % states
        start, final = ((node == end).double().log() for end in (0, count - 1))
        log_arc, move = torch.full(source.shape, -0.7).double(), 2 * state[target] + target - source
        nodes = torch.tensor(count), state, start, 2 * state, final
        arcs = torch.tensor(len(source)), source, target, log_arc, move
        trellis = Trellis(*(part[None].to(self.device) for part in (*nodes, *arcs)))
        graph = torch.zeros_like(self.lengths, device=self.device)
        given = trellis, Sequences(-self.costs(self.frames, states).T, self.lengths, graph)
        for forms in (inference.POSTERIORS, inference.COUNTS):
            yield Case(forms.name, forms, (*given, 2 * states), self.frames)
        for other in (inference.EVIDENCE, inference.BEST_PATHS):
            yield Case(other.name, other, given, self.frames)

    def path_sums(self) -> Iterator[Case]:
        space = self.space(min(self.sizes.words, _LOSS_WORDS), Units(self.phones, 1), 2)
        spoken = TranscriptGraphs(space.lexicon, space.units, space.lm)(space.words[:1])
        graphs = Graphs.of([spoken, decoding_graph(space.tree, space.lm)], self.device)
        batch, frames, units = len(self.lengths), self.sizes.frames, len(space.units)
        segment = self.costs(batch, frames, units, min(_LONGEST_PHONE, frames // 2))
        scale, per_frame = graphs.lm_cost.new_ones(()), self.costs(units).double()
        costs = PathCosts(segment, scale, per_frame, graphs.lm_cost, graphs.final_cost)
        which = torch.arange(2, device=self.device).repeat(batch, 1)
        given = costs, self.lengths.to(self.device), graphs, which
        yield Case(function.FORWARD.name, function.FORWARD, given, self.frames)
        reach = function.FORWARD.numba(*given)
        ends = reach[range(batch), :, :, (frames - self.lengths).tolist()] + costs.final[which]
        both = *given, reach, (-ends).softmax(-1)
        yield Case(function.BACKWARD.name, function.BACKWARD, both, self.frames)

    def lattice_free(self) -> Iterator[Case]:
        spoken = self.random.integers(1 + self.sizes.phones, size=2 * self.sizes.words)
        graph = Denominator(self.chain, self.chain.in_sequence(spoken), 0.1).graph
        chunks, frames = len(self.lengths), min(self.sizes.frames, _CHUNK_FRAMES)
        costs = self.costs(chunks, frames, self.chain.output_count)
        yield Case(DENOMINATOR.name, DENOMINATOR, (DenominatorSums(graph), costs), chunks * frames)
        rivals = uploaded(ChunkGraphs.anywhere_in(graph, chunks, frames), self.device)
        given = costs, rivals, compile_operator(_generator()), 1.0, 8.0
        yield Case(SEGMENTS.name, SEGMENTS, given, chunks * frames)
        phone = np.arange(frames) // 3
        said = (self.random.choice(graph.outputs, phone[-1] + 1) for _ in range(chunks))
        numerators = Numerators.of([Supervision(outputs, phone, 0.0) for outputs in said], 2)
        inputs = uploaded(numerators, self.device), costs
        yield Case(NUMERATOR.name, NUMERATOR, inputs, chunks * frames)

    def search(self) -> Iterator[Case]:
        pruning = Pruning(20.0, self.sizes.max_active, lm_look_ahead=True, phone_beam=18.0)
        few = replace(pruning, max_word_ends=2 + self.sizes.max_active // 60, history_beam=6.0)
        kinds: dict[str, tuple[Units, dict[str, Any]]] = {
            "chain": (self.chain, {"pruning": few}),
            "CTC": (Units(self.phones, 2, ctc=True), {"pruning": pruning}),
            "HMM, fuzzy operators": (
                Units(self.phones, 2),
                {"g1": _generator(), "g2": Dombi(0.9), "pruning": replace(pruning, phone_frames=2)},
            ),
        }
        for name, (units, settings) in kinds.items():
            space, weights = self.space(self.sizes.words, units, 3), Weights(0.5, -1.0, 0.1)
            problem = Problem(space, -self.costs(len(units)), weights=weights, **settings)
            given = problem, self.costs(self.frames, units.output_count), self.lengths
            yield Case(f"{BEAM_SEARCH.name} ({name})", BEAM_SEARCH, given, self.frames)


def _generator() -> PiecewiseLinear:
    return PiecewiseLinear([0.5, 2.0, 4.0], [0.6, 0.8, 1.2])
