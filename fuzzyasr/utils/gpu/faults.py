"""Names the kernels that may have caused a fault on the device.

The host runs ahead of the device, so it learns of a fault in some later call. A single kernel can
be blamed only if the host waited before its launch and after it.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_suspects: set[str] = set()  # launched since the device was last known to be well


class DeviceFault(RuntimeError):
    """Nothing can be read from the device after one, so there is nothing to fall back on."""


def launches_block() -> bool:
    return os.environ.get("CUDA_LAUNCH_BLOCKING") == "1"


def suspect(kernel: str) -> None:
    _suspects.add(kernel)


def acquit() -> None:
    """Call this after waiting for the device."""
    _suspects.clear()


def is_fault(error: BaseException) -> bool:
    """By names, since the commands start without torch. Triton and cuDNN raise plain errors."""
    marks = ("illegal memory access", "illegal instruction", "misaligned address", "launch failure")
    return type(error).__name__ == "AcceleratorError" or (
        type(error) is RuntimeError and any(mark in str(error) for mark in marks)
    )


@contextmanager
def naming_faults(kernel: str | None = None) -> Iterator[None]:
    """Blame a fault on `kernel`, if the device runs nothing else, and otherwise on the suspects."""
    try:
        yield
    except RuntimeError as error:
        if not is_fault(error) or not (kernel or _suspects):
            raise
        if kernel:
            blame = f"in the Triton kernel for {kernel}; start again with backend=numba"
        else:
            blame = (
                f"in or after the Triton kernel for {' or '.join(sorted(_suspects))}; start again "
                "with CUDA_LAUNCH_BLOCKING=1 to find the cause, or with backend=numba"
            )
        raise DeviceFault(f"the device failed {blame}") from error
