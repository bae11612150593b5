"""Compiles kernels for a GPU that is not there, and reads their registers and spills.

That takes a process of its own, since Triton's interpreter replaces the compiler on import.
"""

import importlib
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.kernel_triton import Kernel


class Launch(NamedTuple):
    module: str
    name: str
    types: tuple[Any, ...]

    @classmethod
    def of(cls, kernel: Kernel, arguments: tuple[Any, ...]) -> "Launch":
        return cls(kernel.module, kernel.name, _types(arguments))


class Compiled(NamedTuple):
    name: str
    capability: int
    registers: int  # for each thread
    spills: int  # bytes stored and loaded


def compiled(launches: Sequence[Launch], capabilities: Sequence[int]) -> list[Compiled]:
    environment = {key: value for key, value in os.environ.items() if key != "TRITON_INTERPRET"}
    done = subprocess.run(
        [sys.executable, "-c", f"from {__name__} import _serve; _serve()"],
        input=pickle.dumps((launches, capabilities)),
        stdout=subprocess.PIPE,
        env=environment,
    )
    require(done.returncode == 0, "a kernel could not be compiled, for the reason above")
    return pickle.loads(done.stdout)


def _types(argument: Any) -> Any:
    if not isinstance(argument, tuple):
        return mangle_type(argument)
    return getattr(argument, "_make", tuple)(map(_types, argument))


def _serve() -> None:
    launches, capabilities = pickle.load(sys.stdin.buffer)
    results = [_compile(launch, capability) for launch in launches for capability in capabilities]
    pickle.dump(results, sys.stdout.buffer)


def _compile(launch: Launch, capability: int) -> Compiled:
    function = getattr(importlib.import_module(launch.module), launch.name).jitted
    signature = dict(zip(function.arg_names, (*launch.types, "constexpr"), strict=True))
    binary = triton.compile(
        ASTSource(function, signature, {"BLOCK": Kernel.block}),
        target=GPUTarget("cuda", capability, 32),
        options=Kernel.options(),
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx := binary.asm["ptx"])
        target = re.findall(r"\.target (\w+)", ptx)[0]
        command = [triton.knobs.nvidia.ptxas.path, "-v", f"--gpu-name={target}", "kernel.ptx"]
        printed = subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT, text=True)
    registers = int(re.findall(r"Used (\d+) registers", printed)[0])
    spills = list(map(int, re.findall(r"(\d+) bytes spill", printed)))
    assert spills, printed
    return Compiled(launch.name, capability, registers, sum(spills))
