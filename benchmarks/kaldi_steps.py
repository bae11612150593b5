"""Steps of shell commands that are timed, and that a second run does not repeat."""

import logging
import os
import resource
import shutil
import subprocess
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import write_text

log = logging.getLogger("fuzzyasr.benchmark")

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
RECORD = "cpu_seconds.txt"


@dataclass(frozen=True)
class Shell:
    """Runs commands in one step's folder, from which `../NAME` is the folder of another step."""

    folder: Path
    binaries: Path | None = None

    def __call__(self, command: str, stdin: Iterable[bytes] = ()) -> None:
        environment = os.environ | ONE_THREAD
        if self.binaries:
            environment["PATH"] = f"{self.binaries}{os.pathsep}{environment['PATH']}"
        log_path = self.folder / "commands.log"
        with log_path.open("a", encoding="utf-8") as output:
            print(f"$ {command}", file=output, flush=True)
            child = subprocess.Popen(
                ["bash", "-o", "pipefail", "-c", command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=self.folder,
                env=environment,
            )
        assert child.stdin
        with suppress(BrokenPipeError), child.stdin:  # the exit status tells of it
            child.stdin.writelines(stdin)
        require(child.wait() == 0, f"a command failed; see the end of {log_path}")

    def read(self, name: str) -> list[list[str]]:
        """The fields of each line."""
        return [line.split() for line in (self.folder / name).read_text("utf-8").splitlines()]

    def write(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        write_text(self.folder / name, "".join(" ".join(map(str, row)) + "\n" for row in rows))


def run_step(shell: Shell, step: Callable[[Shell], object]) -> None:
    """An unfinished step starts again from an empty folder, so that its time is the whole time."""
    if (shell.folder / RECORD).exists():
        return
    shutil.rmtree(shell.folder, ignore_errors=True)
    shell.folder.mkdir(parents=True)
    before = _children_seconds()
    step(shell)
    seconds = _children_seconds() - before
    write_text(shell.folder / RECORD, f"{seconds:.2f}\n")
    log.info("%s: %.0f CPU seconds", shell.folder.name, seconds)


def cpu_seconds(folder: Path) -> float | None:
    """The user and system time of a step's commands, or None if it has not finished."""
    return float((folder / RECORD).read_text()) if (folder / RECORD).exists() else None


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
