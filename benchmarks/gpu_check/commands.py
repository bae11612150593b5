"""Runs each step as a process, since a fault on the device spoils the process that it is in."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_LARGEST_SHARE = 0.5  # of the time left, so that a step that hangs does not stop the rest
_LEAST_SECONDS = 45.0


class Done(NamedTuple):
    fault: str  # empty if all went well
    output: str
    seconds: float

    @property
    def ok(self) -> bool:
        return not self.fault


@dataclass
class Commands:
    environment: Mapping[str, str]
    deadline: float = math.inf  # by `time.monotonic`

    def run(self, module: str, *arguments: object, until: str | None = None) -> Done:
        """`python -m module`. It is stopped, as a success, at a line that starts with `until`."""
        began, lines = time.monotonic(), list[str]()
        if (left := self.deadline - began) <= 0:
            return Done("not run, for lack of time", "", 0.0)
        limit = min(left, max(_LARGEST_SHARE * left, _LEAST_SECONDS), threading.TIMEOUT_MAX)
        with subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self.environment,
            errors="replace",
            start_new_session=True,
        ) as process:
            assert process.stdout
            # Its workers hold the pipe open, so they must end when it does.
            (watch := threading.Thread(target=_stop_after, args=(process, limit))).start()
            try:
                for line in process.stdout:
                    lines.append(line)
                    if until and line.startswith(until):
                        return Done("", "".join(lines), time.monotonic() - began)
                process.wait()
            finally:
                _stop(process)
                watch.join()
        seconds, output = time.monotonic() - began, "".join(lines)
        if process.returncode and seconds >= limit:
            return Done(f"stopped after {limit:.0f} s", output, seconds)
        if process.returncode:
            return Done(f"exit code {process.returncode}", output, seconds)
        fell_back = "so Numba runs it" in output or "Triton is not installed" in output
        return Done("Numba took a kernel's place" if fell_back else "", output, seconds)


def _stop_after(process: subprocess.Popen[str], seconds: float) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    _stop(process)


def _stop(process: subprocess.Popen[str]) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
