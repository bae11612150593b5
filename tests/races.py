"""Finds what Triton's interpreter hides: races, stray addresses, and the use of masked lanes.

The interpreter runs a program's lanes in step. On a GPU, only a barrier orders one lane's memory
against another's, and nothing orders two programs. So every access is recorded, and it is a race if
a written address is touched in another way between two barriers, or by another program.
"""

import contextlib
import sys
from unittest import mock

import numpy as np
import pytest

_LOAD, _STORE = 0, 1  # atomics get the numbers after these, one for each kind


class Watcher:
    def __init__(self, ignored_barrier):
        self.ignored_barrier = ignored_barrier
        self.races, self.barriers, self._kinds = [], set(), {}
        self._since_barrier, self._of_programs, self._program = [], [], 0

    def launch(self, kernel, arguments):
        from fuzzyasr.utils.gpu.kernel_triton import tensors_in

        self.finish()
        spans = sorted((t.data_ptr(), t.data_ptr() + t.nbytes) for t in tensors_in(arguments))
        self._starts, ends = np.array([(0, 0), *spans], np.uint64).T
        self._ends, self._name = np.maximum.accumulate(ends), kernel.name

    def touch(self, pointers, mask, kind, values=None):
        mask = np.broadcast_to(True if mask is None else mask.data, pointers.data.shape)
        addresses = pointers.data[mask]
        inside = addresses < self._ends[self._starts.searchsorted(addresses, "right") - 1]
        assert inside.all(), f"{self._name} touches memory outside its arguments"
        kind = (
            kind if kind in (_LOAD, _STORE) else self._kinds.setdefault(kind, len(self._kinds) + 2)
        )
        stored = None if values is None else np.broadcast_to(values.data, mask.shape)[mask]
        self._since_barrier.append((addresses, kind, stored))

    def barrier(self):
        frame = sys._getframe()
        while not frame.f_code.co_filename.endswith("_triton.py"):
            frame = frame.f_back
        self.barriers.add(line := (frame.f_code.co_filename, frame.f_lineno))
        if line != self.ignored_barrier:
            self._settle()

    def next_program(self):
        self._settle()
        self._program += 1

    def finish(self):
        self.next_program()
        if self._of_programs:
            addresses, kinds, programs = map(np.concatenate, zip(*self._of_programs, strict=True))
            clash = _differ(addresses, kinds) | np.isin(addresses, addresses[kinds == _STORE])
            if (clash & _differ(addresses, programs)).any():
                self.races.append(f"{self._name}: between programs")
        self._of_programs = []

    def _settle(self):
        accesses, self._since_barrier = self._since_barrier, []
        if not accesses:
            return
        addresses = np.concatenate([a for a, _, _ in accesses])
        kinds = np.repeat([k for _, k, _ in accesses], [len(a) for a, _, _ in accesses])
        values = np.zeros(len(addresses))
        values[kinds == _STORE] = np.concatenate(
            [[], *(v for _, _, v in accesses if v is not None)]
        )
        if (_differ(addresses, kinds) | _differ(addresses, values.view(np.int64))).any():
            self.races.append(f"{self._name}: between lanes")
        both = np.unique(addresses * np.uint64(8) + kinds.astype(np.uint64))
        self._of_programs.append((both // 8, both % 8, np.full(len(both), self._program)))


def _differ(addresses, values):
    """For each access, whether one to its address has another value."""
    _, first, group = np.unique(addresses, return_index=True, return_inverse=True)
    return np.bincount(group, values != values[first][group])[group] > 0


@contextlib.contextmanager
def watched(block=None, ignored_barrier=None, expect_races=False):
    """Run kernels in the interpreter, in blocks of this many lanes, and fail on a race."""
    interpreter = pytest.importorskip("triton.runtime.interpreter")
    from fuzzyasr.utils.gpu.dispatch import interpreting
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    if not interpreting():
        pytest.skip("needs the interpreter of Triton 3.8, and no GPU")
    watcher, builder = Watcher(ignored_barrier), interpreter.interpreter_builder
    plain = type(builder)

    def load(pointers, mask, other, *rest):
        watcher.touch(pointers, mask, _LOAD)
        if other is None:  # a masked lane then holds anything
            kind = interpreter._get_np_dtype(element := pointers.get_element_ty())
            junk = np.full(pointers.data.shape, np.nan if kind.kind == "f" else 1 << 29, kind)
            other = interpreter.TensorHandle(junk, element)
        return plain.create_masked_load(builder, pointers, mask, other, *rest)

    def store(pointers, values, mask, *rest):
        watcher.touch(pointers, mask, _STORE, values)
        return plain.create_masked_store(builder, pointers, values, mask, *rest)

    def update(operation, pointers, values, mask, *rest):
        name = str(operation).replace("UMAX", "MIN")  # the two halves of a float's minimum
        watcher.touch(pointers, mask, name)
        return plain.create_atomic_rmw(builder, operation, pointers, values, mask, *rest)

    def swap(pointers, *rest):
        watcher.touch(pointers, None, "swap")
        return plain.create_atomic_cas(builder, pointers, *rest)

    def program(*index):
        watcher.next_program()
        patched.clear()
        plain.set_grid_idx(builder, *index)

    patched = set()

    def call(self, *arguments, **named):
        """The interpreter patches its language again for each call, which is half of its time."""
        if (module := self.fn.__module__) not in patched:
            patched.add(module)
            interpreter._patch_lang(self.fn)
        return self.rewrite()(*arguments, **named)

    hooks = {"create_masked_load": load, "create_masked_store": store, "set_grid_idx": program}
    hooks |= {"create_atomic_rmw": update, "create_atomic_cas": swap}
    with (
        mock.patch.multiple(builder, create_barrier=watcher.barrier, **hooks),
        mock.patch.object(interpreter.InterpretedFunction, "__call__", call),
        mock.patch.object(Kernel, "block", block or Kernel.block),
        Kernel.observed(watcher.launch),
    ):
        yield watcher
        watcher.finish()
    assert bool(watcher.races) == expect_races, watcher.races
