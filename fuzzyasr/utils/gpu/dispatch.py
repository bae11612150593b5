"""Runs a dynamic program in the chosen form, with Numba as the safety net under Triton."""

import importlib.metadata
import importlib.util
import logging
import os
import re
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from fuzzyasr.utils.backend import form_of
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.gpu import faults

log = logging.getLogger(__name__)

T = TypeVar("T")
TOLERANCE = 1e-3
_ADVICE = "`fuzzyasr kernels` prints the details for a bug report"
_trusted: set[tuple[str, Hashable]] = set()
_refused: set[str] = set()


class Uncovered(Exception):
    """The kernel cannot take this input, for the reason given."""


class Forms(NamedTuple, Generic[T]):
    """One dynamic program in each form. They take the same arguments.

    Attributes:
        compared: The numbers of a result in which the forms must agree.
        exact: For the check, if Numba's usual form leaves out small terms that the kernel keeps.
    """

    name: str
    numba: Callable[..., T]
    torch: Callable[..., T]
    triton: Callable[..., T]
    compared: Callable[[T], Sequence[Any]]
    exact: Callable[..., T] | None = None

    def run(self, backend: str, device: Any, *arguments: Any, variant: Hashable = None) -> T:
        """With "auto", Triton's first batch of each `variant` is checked against Numba's."""
        if (form := self.form(backend, device)) != "triton":
            return getattr(self, form)(*arguments)
        checks = backend != "triton" and (self.name, variant) not in _trusted
        try:
            result = self._launch(device, arguments, waits=checks or faults.launches_block())
        except (Uncovered, torch.OutOfMemoryError) as error:
            reason = error if isinstance(error, Uncovered) else "of a batch too large to join"
            note_numba(f"{self.name} {reason}", backend, device)
            return self.numba(*arguments)
        except Exception as error:
            if backend == "triton" or isinstance(error, InputError | faults.DeviceFault):
                raise
            lines = str(error).strip().splitlines() or [""]
            self._refuse(f"failed ({type(error).__name__}: {lines[-1]})")
            return self.numba(*arguments)
        if not checks:
            return result
        if (gap := self.difference(result, self.expected(*arguments))) <= TOLERANCE:
            _trusted.add((self.name, variant))
            return result
        self._refuse(f"differs from Numba by {gap:.2g}")
        return self.numba(*arguments)

    def form(self, backend: str, device: Any) -> str:
        """The form that `run` will try: "numba", "torch" or "triton"."""
        form = form_of(backend, device)
        if backend == "triton":
            require_triton(device)
        elif form == "triton" and (self.name in _refused or not _installed()):
            return "numba"
        return form

    def expected(self, *arguments: Any) -> T:
        """The result that a kernel is held to."""
        return (self.exact or self.numba)(*arguments)

    def _launch(self, device: Any, arguments: tuple[Any, ...], waits: bool) -> T:
        with faults.naming_faults():
            if waits:
                _wait_for(device)
            faults.suspect(self.name)
            with faults.naming_faults(self.name if waits else None):
                result = self.triton(*arguments)
                if waits:
                    _wait_for(device)
        return result

    def difference(self, result: T, expected: T) -> float:
        """The largest gap, as a share of the value if that is above 1. NaN counts as infinite."""
        return max(map(_gap, self.compared(result), self.compared(expected)))

    def _refuse(self, reason: str) -> None:
        _refused.add(self.name)
        log.warning("the Triton kernel for %s %s, so Numba runs it; %s", self.name, reason, _ADVICE)


def _wait_for(device: torch.device) -> None:
    if device.type == "cuda" and torch.cuda.is_initialized():
        torch.cuda.synchronize(device)
    faults.acquit()


def _gap(*pair: Any) -> float:
    ours, theirs = (torch.as_tensor(part, dtype=torch.float64).detach().cpu() for part in pair)
    if ours.shape != theirs.shape:
        return torch.inf
    gaps = torch.where(ours == theirs, 0.0, (ours - theirs).abs() / theirs.abs().clamp_min(1))
    return gaps.nan_to_num(torch.inf, torch.inf).max().item() if gaps.numel() else 0.0


def has_triton() -> bool:
    return importlib.util.find_spec("triton") is not None


def can_interpret() -> bool:
    """Earlier interpreters fail on these kernels, although their compilers take them."""
    release = re.findall(r"\d+", importlib.metadata.version("triton"))[:2]
    return tuple(map(int, release)) >= (3, 8)


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


def require_triton(device: torch.device) -> None:
    require(has_triton(), "backend=triton needs Triton: pip install '.[triton]'")
    require(
        device.type == "cuda" or interpreting(),
        f"backend=triton needs a CUDA device, not {device}; "
        "TRITON_INTERPRET=1 runs it on the CPU, very slowly",
    )
    require(not interpreting() or can_interpret(), "TRITON_INTERPRET=1 needs Triton 3.8 or later")


@cache
def _installed() -> bool:
    if not (present := has_triton()):
        log.warning("Triton is not installed, so EM, the losses and the search run on the CPU")
    return present


def note_numba(what: str, backend: str, device: torch.device) -> None:
    """Say, once, that something has no kernel although Triton is the back end."""
    if form_of(backend, device) == "triton":
        _say(what)


@cache
def _say(what: str) -> None:
    log.info("%s: no Triton kernel covers it, so it runs on the CPU with Numba", what)


def in_parts(work: Callable[[slice], T], count: int) -> list[T]:
    """`work` on all of `count` utterances at once, or on halves where the device lacks memory."""
    results, waiting = [], [slice(0, count)]
    while waiting:
        part = waiting.pop()
        try:
            results.append(work(part))
        except torch.OutOfMemoryError:
            if (middle := (part.start + part.stop) // 2) == part.start:
                raise Uncovered("of an utterance too large for the device") from None
            waiting += [slice(middle, part.stop), slice(part.start, middle)]
    return results


def joined(parts: Sequence[Sequence[Tensor]], dims: Sequence[int] | None = None) -> list[Tensor]:
    """The results of `in_parts` as one. `dims` has each tensor's batch dimension, if not 0."""
    if len(parts) == 1:
        return list(parts[0])
    columns = zip(zip(*parts, strict=True), dims or [0] * len(parts[0]), strict=True)
    return [torch.cat(column, dim) for column, dim in columns]


class Buffers:
    """The size of a kernel's buffers. It grows when they are full, and stays for later batches."""

    def __init__(self, most: int) -> None:
        self.most, self._sizes = most, dict[Hashable, int]()

    def enough(self, key: Hashable, first: int, attempt: Callable[[int], T | None]) -> T:
        """`attempt` takes a size, and returns None if that was too small."""
        size = min(self._sizes.get(key, first), self.most)
        while (result := attempt(size)) is None:
            if size >= self.most:
                raise Uncovered("with more hypotheses than the largest buffer holds")
            self._sizes[key] = size = min(4 * size, self.most)
            log.info("a Triton kernel's buffer was full; it runs again with %d places", size)
        return result
