"""Moves a batch to a device in one copy, for which the host does not wait."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")
ALIGNMENT = 16  # bytes. Triton compiles a kernel anew for each pointer that loses this alignment.


def map_leaves(function: Callable[[Any], Any], tree: Any, kind: type = Tensor) -> Any:
    """A copy of nested tuples, named or not, with `function` applied to each leaf of a kind."""
    if isinstance(tree, kind):
        return function(tree)
    if isinstance(tree, tuple):
        parts = [map_leaves(function, part, kind) for part in tree]
        return getattr(tree, "_make", tuple)(parts)
    return tree


@dataclass(frozen=True)
class _Slot:
    start: int
    size: int  # in bytes
    dtype: torch.dtype
    shape: tuple[int, ...]

    def within(self, buffer: Tensor) -> Tensor:
        return buffer[self.start : self.start + self.size].view(self.dtype).view(self.shape)


@dataclass
class Packed(Generic[T]):
    """The tensors of some nested tuples, in one buffer of bytes.

    A loader's worker makes it, the loader pins it, and Lightning calls `to`.
    """

    layout: Any  # the tuples, with a slot in place of each tensor
    buffer: Tensor

    @classmethod
    def of(cls, tree: T) -> "Packed[T]":
        contents: list[tuple[_Slot, Tensor]] = []
        end = 0

        def reserve(tensor: Tensor) -> _Slot:
            nonlocal end
            slot = _Slot(end, tensor.nbytes, tensor.dtype, tuple(tensor.shape))
            end += tensor.nbytes + -tensor.nbytes % ALIGNMENT
            contents.append((slot, tensor))
            return slot

        layout = map_leaves(reserve, tree)
        buffer = torch.empty(end, dtype=torch.uint8)
        for slot, tensor in contents:
            slot.within(buffer).copy_(tensor)
        return cls(layout, buffer)

    def pin_memory(self) -> "Packed[T]":
        return replace(self, buffer=self.buffer.pin_memory())

    def to(self, device: torch.device | str, **_: object) -> T:
        # From memory that is not pinned, the host would wait for all the work that is queued.
        pinned = self.pin_memory() if torch.device(device).type == "cuda" else self
        buffer = pinned.buffer.to(device, non_blocking=True)
        return map_leaves(lambda slot: slot.within(buffer), self.layout, _Slot)


def uploaded(tree: T, device: torch.device | str) -> T:
    """Nested tuples of the host's tensors, on a device."""
    return tree if torch.device(device).type == "cpu" else Packed.of(tree).to(device)


def aligned_zeros(like: Tensor, count: int, *shape: int) -> list[Tensor]:
    """`count` tensors from one allocation, each of which keeps the alignment at any shape."""
    size = torch.Size(shape).numel()
    rows = like.new_zeros(count, size + -size % ALIGNMENT)
    return [row[:size].view(shape) for row in rows]
