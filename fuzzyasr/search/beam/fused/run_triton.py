"""Puts a search on a device, sizes its buffers, and reads its results."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.beam.beam_run import task_of
from fuzzyasr.search.beam.fused.records import Pool, Room, Settings, Space
from fuzzyasr.search.beam.fused.search_triton import beam_search
from fuzzyasr.search.beam.fused.selection_triton import NO_KEY, NO_RANK
from fuzzyasr.search.beam.records import BeamTask
from fuzzyasr.search.operators.operators_triton import DeviceFold
from fuzzyasr.search.space import Problem, SearchSpace, Trace
from fuzzyasr.utils.gpu.dispatch import Buffers, Uncovered, in_parts

BUFFERS = Buffers(most=1 << 20)  # hypotheses in a frame, before recombination
_LARGEST = 2**31 - 1  # of an index
_ROWS_AN_END = 128  # a frame's allowance of word ends is the buffer's size over this


def search(problem: Problem, costs: Tensor, lengths: Tensor) -> list[Trace]:
    if problem.space.spelling:
        raise Uncovered("that spells unknown words")
    task, space, device = task_of(problem), problem.space, costs.device
    bounds = offsets(lengths.tolist())
    first_size = 1 << (8 * min(max(task.max_active, 128), 4096) - 1).bit_length()

    def work(some: slice) -> list[Trace]:
        if (key := (Space, device)) not in space.derived:
            space.derived[key] = _space_on(space, device)
        folds = (DeviceFold.of(fold, device) for fold in (task.g1, task.g2))
        inputs = space.derived[key], _settings_on(task, space, device), *folds
        edges = bounds[some.start : some.stop + 1]
        frames = costs[edges[0] : edges[-1]].float().contiguous()
        return BUFFERS.enough(
            problem.pruning,
            first_size,
            lambda size: _launch(inputs, frames, edges - edges[0], size),
        )

    return (
        [trace for part in in_parts(work, len(lengths)) for trace in part] if len(lengths) else []
    )


def _on(device: torch.device, array: Any) -> Tensor:
    array = np.asarray(array)
    if array.dtype.kind != "f" and array.size and array.max() > _LARGEST:
        raise Uncovered("with so large a language model")
    kind = np.float64 if array.dtype.kind == "f" else np.int32
    return torch.as_tensor(np.ascontiguousarray(array, kind), device=device)


def _space_on(space: SearchSpace, device: torch.device) -> Space:
    fields = space.lm._asdict() | space.entries._asdict() | space.tree._asdict()
    fields |= {"entry_unit": space.entries.unit, "outputs": space.units.outputs}
    return Space(*(_on(device, fields[name]) for name in Space._fields))


def _settings_on(task: BeamTask, space: SearchSpace, device: torch.device) -> Settings:
    fields = task._asdict() | {"start": task.lm.start, "entries": len(space.entries.unit)}
    fields["units"], fields["states"] = task.outputs.shape
    fields["outputs"] = space.units.output_count
    *numbers, prior_cost, ahead = (fields[name] for name in Settings._fields)
    reals = _on(device, [number for number in numbers if isinstance(number, float)])
    wholes = _on(device, [min(n, _LARGEST) for n in numbers if not isinstance(n, float)])
    return Settings(*reals.split(1), *wholes.split(1), _on(device, prior_cost), _on(device, ahead))  # type: ignore[call-arg]


def _launch(inputs: tuple[Any, ...], costs: Tensor, bounds: Any, size: int) -> list[Trace] | None:
    """None if a buffer of this size was full."""
    count, ends_a_frame = len(bounds) - 1, size // _ROWS_AN_END
    if max(3 * size * count, size + ends_a_frame * len(costs)) > _LARGEST:
        raise torch.OutOfMemoryError("the buffers would be too large to index")

    def table(columns: int, rows: int, kind: torch.dtype, value: int = 0) -> Tensor:
        return costs.new_full((columns, count * rows), value, dtype=kind)

    reals, wholes = table(5, 3 * size, torch.double), table(6, 3 * size, torch.int32)
    pool = Pool(*reals, *table(1, 3 * size, torch.long), *wholes)
    keys, ranks = (table(1, 2 * size, torch.long, free.value) for free in (NO_KEY, NO_RANK))
    room = Room(*table(5, 2 * size, torch.int32), *keys, *ranks)
    ends = wholes.new_empty(count * size + ends_a_frame * len(costs), 4)
    results, on_device = (
        reals.new_empty(count + len(costs), 3),
        torch.as_tensor(bounds, device=costs.device),
    )
    beam_search((count,), *inputs, costs, on_device, size, ends_a_frame, pool, room, ends, results)

    traces = []
    for rows in np.split(results.cpu().numpy(), (bounds + np.arange(count + 1))[1:-1]):
        cost, scored, length = rows[0].tolist()
        if length < 0:
            return None
        traces.append(Trace(cost, rows[int(length) : 0 : -1].astype(np.int64), int(scored)))
    return traces
