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
from fuzzyasr.utils.gpu.dispatch import TOLERANCE

CAPABILITIES = (80, 90)  # those of the A100 and the H100
_PACKAGES = ("fuzzyasr", "torch", "triton", "numba")


def check(device: torch.device, show: Callable[[str], None]) -> bool:
    """Returns whether all is well. On the CPU, Triton's interpreter must be on."""
    from fuzzyasr.utils.gpu.ahead_of_time_triton import Launch, compiled
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    on_gpu, launches = device.type == "cuda", dict[str, Launch]()
    sizes = FOR_A_GPU if on_gpu else FOR_THE_INTERPRETER
    show(f"{_machine(device)}\n\nSynthetic input: {sizes}\n")
    with Kernel.observed(lambda k, arguments: launches.update({k.name: Launch.of(k, arguments)})):
        pairs = zip(cases(sizes, device), cases(sizes, torch.device("cpu")), strict=True)
        rows = [_row(*pair, timed=on_gpu) for pair in pairs]
    header = ["Program", "Result", "Difference"]
    speeds = ["Numba, frames/s", "Triton, frames/s", "Times as fast", "MB"]
    show(markdown_table(header + speeds if on_gpu else header, rows))
    agree = all(row[1] == "ok" for row in rows)
    if on_gpu:
        return agree
    binaries = compiled(list(launches.values()), CAPABILITIES)
    cells = [[b.name, f"sm_{b.capability}", str(b.registers), str(b.spills)] for b in binaries]
    show("\n" + markdown_table(["Kernel", "Compiled for", "Registers", "Bytes spilled"], cells))
    return agree and not any(binary.spills for binary in binaries)


def _machine(device: torch.device) -> str:
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
    where = "No GPU: the kernels run in Triton's interpreter, and are compiled ahead of time"
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        where = f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {gpu.total_memory >> 30} GB"
        where += f", CUDA {torch.version.cuda}"
    python = f"Python {platform.python_version()} on {platform.platform()}"
    return f"{where}\n{versions}\n{python}, with {torch.get_num_threads()} CPU thread(s)"


def _row(case: Case, on_host: Case, timed: bool) -> list[str]:
    fused = partial(case.forms.triton, *case.arguments)
    compiled = partial(case.forms.numba, *on_host.arguments)
    try:
        gap = case.forms.difference(fused(), compiled())
        speeds = _speeds(compiled, fused, case.frames) if timed else []
    except Exception as error:  # the other kernels are still worth a report
        cause = " ".join(str(error).split())[-300:]
        return [case.name, f"FAILED: {type(error).__name__}: {cause}", *[""] * (1 + 4 * timed)]
    return [case.name, "ok" if gap <= TOLERANCE else "DIFFERS", f"{gap:.1e}", *speeds]


def _speeds(compiled: Callable[[], Any], fused: Callable[[], Any], frames: int) -> list[str]:
    torch.cuda.reset_peak_memory_stats()
    held, (slow, quick) = torch.cuda.memory_allocated(), map(_seconds, (compiled, fused))
    megabytes = (torch.cuda.max_memory_allocated() - held) / 1e6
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
