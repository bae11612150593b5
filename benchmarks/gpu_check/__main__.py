"""Check the kernels, the tests and every stage on a GPU, and time them beside the host's CPU.

With no GPU, every step is rehearsed on the CPU at a tiny size.
"""

import argparse
import math
import os
import shutil
import tempfile
import time
from pathlib import Path

from benchmarks.gpu_check import bundle
from benchmarks.gpu_check.commands import ROOT, Commands
from benchmarks.gpu_check.report import Report
from benchmarks.gpu_check.steps import Check

_GPU_MINUTES = 30


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/gpu-check", description=__doc__)
    add = parser.add_argument
    add(
        "data",
        nargs="*",
        metavar="KEY=VALUE",
        help="English speech, named as for train: data=an4 data.root=DIR. "
        "Without it, the bundle's speech is used, or else synthetic speech",
    )
    add("--report", type=Path, metavar="FILE", help="write the report here too, as it grows")
    add("--minutes", type=float, help=f"stop after so long; on a GPU, {_GPU_MINUTES} by default")
    add("--only", nargs="+", choices=Check.STEPS, default=Check.STEPS, help="take just these steps")
    add("--full-size", action="store_true", help="rehearse at the sizes of a real check")
    add(
        "--bundle",
        metavar="PYTHON",
        help=f"check nothing, but fill {bundle.FOLDER.name}/ with the speech and the wheels for a "
        "host that has no network and this version of Python, such as 3.12",
    )
    return parser.parse_args()


def main() -> int:
    began, arguments = time.monotonic(), _arguments()
    with tempfile.TemporaryDirectory(prefix="gpu-check-") as folder:
        work = Path(folder)
        paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")]), str(work / "site")]
        settings = {"PYTHONPATH": os.pathsep.join(paths), "FUZZYASR_CACHE": str(work / "cache")}
        commands = Commands(os.environ | settings | {"PYTHONUNBUFFERED": "1"})
        if arguments.bundle:
            return bundle.make(commands, arguments.bundle, arguments.data)
        report, brought = Report(arguments.report), bundle.unpack_missing(work / "site")
        on_gpu = commands.run("benchmarks.gpu_check.machine", "--has-gpu").ok
        minutes = arguments.minutes or (_GPU_MINUTES if on_gpu else math.inf)
        commands.deadline = began + 60 * minutes
        if bundle.SPEECH.is_dir() and not arguments.data:
            shutil.copytree(bundle.SPEECH, work / "speech")
        check = Check(commands, report, work, on_gpu, on_gpu or arguments.full_size)
        check.run(arguments.only, arguments.data, brought)
        report.finish(time.monotonic() - began)
        return int(bool(report.failed))


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except OSError as error:
        raise SystemExit(f"error: {error}") from None
