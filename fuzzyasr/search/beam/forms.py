"""The search for each utterance's best path, on each back end."""

from typing import Any

from torch import Tensor

from fuzzyasr.search.beam import beam_torch
from fuzzyasr.search.beam.beam_run import best_traces, task_of
from fuzzyasr.search.space import Problem, Trace
from fuzzyasr.utils.backend import Backend, as_array
from fuzzyasr.utils.gpu.dispatch import Forms


def _compiled(problem: Problem, costs: Tensor, lengths: Tensor) -> list[Trace]:
    return best_traces(task_of(problem), as_array(costs.float()), as_array(lengths))


def _fused(problem: Problem, costs: Tensor, lengths: Tensor) -> list[Trace]:
    from fuzzyasr.search.beam.fused.run_triton import search

    return search(problem, costs, lengths)


# Paths are compared by their costs, since equally good ones may differ in their words.
BEAM_SEARCH: Forms[list[Trace]] = Forms(
    "the beam search", _compiled, beam_torch.search, _fused, lambda paths: [[p.cost for p in paths]]
)


def best_paths(problem: Problem, costs: Tensor, lengths: Tensor, backend: Backend) -> list[Trace]:
    units = problem.space.units
    variant: Any = type(problem.g1), type(problem.g2), units.topology, units.crosses_words
    return BEAM_SEARCH.run(backend, costs.device, problem, costs, lengths, variant=variant)
