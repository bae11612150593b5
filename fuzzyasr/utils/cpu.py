"""Settings of the process under which a CPU runs a network faster, or in less memory."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options


@contextmanager
def quick_steps() -> Iterator[None]:
    """Flush denormal numbers to 0, and have glibc keep freed memory for the next step.

    It would otherwise hand each large tensor back to the system, and fault its pages in again.
    """
    _set_allocator(_MMAP_THRESHOLD, 32 << 20)
    _set_allocator(_TRIM_THRESHOLD, 1 << 30)
    flushed = float(torch.tensor(1e-40) * 1) == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushed)
        _set_allocator(_TRIM_THRESHOLD, 64 << 20)


@contextmanager
def one_thread() -> Iterator[None]:
    """For many small steps, in which waking torch's other threads can take longer than the work."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def cache_few_kernels() -> None:
    """oneDNN keeps a kernel for each shape, which takes gigabytes over utterances of every length.

    Its two caches read their sizes at their first use.
    """
    for name in "LRU_CACHE_CAPACITY", "ONEDNN_PRIMITIVE_CACHE_CAPACITY":
        os.environ.setdefault(name, "64")


def _set_allocator(option: int, size: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, size)
