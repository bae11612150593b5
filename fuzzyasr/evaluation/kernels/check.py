"""Runs each kernel beside Numba, and words the results for a bug report."""

import importlib.metadata
import platform
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from fuzzyasr.evaluation.kernels.cases import FOR_A_GPU, FOR_THE_INTERPRETER, Case, cases
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.dispatch import TOLERANCE, interpreting
from fuzzyasr.utils.version import VERSION

CAPABILITIES = (80, 90)  # those of the A100 and the H100
_PACKAGES = ("torch", "triton", "numba", "numpy")
_NOT_RUN = "not run: the interpreter needs Triton 3.8"


class _NotRun(Exception):
    """Stops a launch, once the types of its arguments are known."""


def check(device: torch.device, show: Callable[[str], None], only: str = "") -> bool:
    """Returns whether all is well. On the CPU, Triton's interpreter must be on if it can be.

    Args:
        only: Check only the programs whose names contain this.
    """
    from fuzzyasr.utils.gpu.ahead_of_time_triton import Launch, compiled
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    on_gpu, launches = device.type == "cuda", dict[str, Launch]()
    sizes, runs = FOR_A_GPU if on_gpu else FOR_THE_INTERPRETER, on_gpu or interpreting()

    def note(kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        launches[kernel.name] = Launch.of(kernel, arguments)
        if not runs:
            raise _NotRun

    show(f"{machine(device)}\n\nSynthetic input: {sizes}\n")
    if not on_gpu:
        show(f"The kernels are {'interpreted, and ' if runs else ''}compiled ahead of time.\n")
    with Kernel.observed(note):
        both = list(zip(cases(sizes, device), cases(sizes, torch.device("cpu")), strict=True))
        rows = [_row(*pair, timed=on_gpu) for pair in both if only in pair[0].name]
    require(bool(rows), f'no program\'s name has "{only}"')
    header = ["Program", "Result", "Difference"]
    speeds = ["Numba, frames/s", "Triton, frames/s", "Times as fast", "MB"]
    show(markdown_table(header + speeds if on_gpu else header, rows))
    agree = all(row[1] in ("ok", _NOT_RUN) for row in rows)
    if on_gpu:
        return agree
    binaries = compiled(list(launches.values()), CAPABILITIES)
    cells = [[b.name, f"sm_{b.capability}", str(b.registers), str(b.spills)] for b in binaries]
    show("\n" + markdown_table(["Kernel", "Compiled for", "Registers", "Bytes spilled"], cells))
    return agree and not any(binary.spills for binary in binaries)


def machine(device: torch.device) -> str:
    """The device and the versions, in three lines."""
    versions = f"fuzzyasr {VERSION}, " + ", ".join(map(_version, _PACKAGES))
    where = "No GPU"
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        where = f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {gpu.total_memory >> 30} GB"
        where += f", CUDA {torch.version.cuda}"
    python = f"Python {platform.python_version()} on {platform.platform()}"
    return f"{where}\n{versions}\n{python}, with {torch.get_num_threads()} CPU thread(s)"


def _version(package: str) -> str:
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"no {package}"


def _row(case: Case, on_host: Case, timed: bool) -> list[str]:
    fused = partial(case.forms.triton, *case.arguments)
    compiled = partial(case.forms.numba, *on_host.arguments)
    try:
        gap = case.forms.difference(fused(), case.forms.expected(*on_host.arguments))
        speeds = _speeds(compiled, fused, case.frames) if timed else []
    except _NotRun:
        return [case.name, _NOT_RUN, ""]
    except Exception as error:  # the other kernels are still worth a report
        cause = " ".join(str(error).split())[-300:]
        return [case.name, f"FAILED: {type(error).__name__}: {cause}", *[""] * (1 + 4 * timed)]
    return [case.name, "ok" if gap <= TOLERANCE else "DIFFERS", f"{gap:.1e}", *speeds]


def _speeds(compiled: Callable[[], Any], fused: Callable[[], Any], frames: int) -> list[str]:
    torch.cuda.reset_peak_memory_stats()
    allocated, (slow, quick) = torch.cuda.memory_allocated(), map(_seconds, (compiled, fused))
    megabytes = (torch.cuda.max_memory_allocated() - allocated) / 1e6
    return [
        f"{frames / slow:,.0f}",
        f"{frames / quick:,.0f}",
        f"{slow / quick:.1f}",
        f"{megabytes:.0f}",
    ]


def _seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        torch.cuda.synchronize()
        began = time.perf_counter()
        work()
        torch.cuda.synchronize()
        times.append(time.perf_counter() - began)
    return min(times)
