"""What a host with no network lacks: some wheels, and speech."""

import importlib.metadata
import re
import shutil
import subprocess
import tempfile
import tomllib
import zipfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gpu_check.commands import ROOT, Commands

FOLDER = ROOT / ".gpu-bundle"
WHEELS, SPEECH = FOLDER / "wheels", FOLDER / "speech"
LIMIT = 64 << 20  # bytes, with the checkout

_ON_THE_HOST = (
    "torch",
    "torchaudio",
    "numpy",
    "numba",
    "llvmlite",
    "lightning",
    "scipy",
    "matplotlib",
)
# The bundle's speech is synthesised already.
_NOT_NEEDED = ("wandb", "av", "espeakng-loader", "whisper-normalizer")
_WEIGHTS_ONLY = "silero-vad"  # its dependencies would bring torch
_FOR_THE_TESTS = ("hypothesis",)
# Hydra and num2words need these, which have no published wheel.
_SOURCE_ONLY = ("antlr4-python3-runtime", "docopt")
_PLATFORMS = ("manylinux_2_28", "manylinux_2_27", "manylinux_2_17", "manylinux2014", "manylinux1")


def make(commands: Commands, python: str, data: Sequence[str]) -> int:
    """Returns an exit code."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = {re.split(r"[^\w-]", requirement)[0] for requirement in listed}
    wanted = sorted(names - {*_ON_THE_HOST, *_NOT_NEEDED, _WEIGHTS_ONLY} | {*_FOR_THE_TESTS})
    with tempfile.TemporaryDirectory(dir=ROOT, prefix=FOLDER.name) as scratch:
        wheels, speech = Path(scratch, WHEELS.name), Path(scratch, SPEECH.name)
        pinned = "--quiet", "--constraint", ROOT / "constraints.txt"
        target = ["--only-binary=:all:", f"--python-version={python}", f"--find-links={wheels}"]
        target += [f"--platform={platform}_x86_64" for platform in _PLATFORMS]
        for command in (
            ("benchmarks.gpu_check.speech", speech, *data),
            ("pip", "wheel", *pinned, "--no-deps", "--wheel-dir", wheels, *_SOURCE_ONLY),
            ("pip", "download", *pinned, *target, "--dest", wheels, *wanted),
            ("pip", "download", *pinned, *target, "--dest", wheels, "--no-deps", _WEIGHTS_ONLY),
        ):
            if not (done := commands.run(*command)).ok:
                print(done.output, end="")
                return 1
        for wheel in wheels.iterdir():
            if _name(wheel) in _ON_THE_HOST:
                wheel.unlink()
        shutil.rmtree(FOLDER, ignore_errors=True)
        FOLDER.mkdir()
        for part in (wheels, speech):
            shutil.move(part, FOLDER / part.name)
    sizes = {"wheels": _size(WHEELS), "speech": _size(SPEECH), "checkout": _checkout_size()}
    parts = ", ".join(f"{name} {size / 2**20:.1f}" for name, size in sizes.items())
    print(f"Copy the checkout with {FOLDER}: {sum(sizes.values()) / 2**20:.1f} MiB ({parts})")
    if too_large := sum(sizes.values()) > LIMIT:
        print(f"error: that is over {LIMIT >> 20} MiB")
    return int(too_large)


def unpack_missing(site: Path) -> list[str]:
    """Unpack the wheels that this Python lacks, with no need of pip. Returns their names."""
    missing = [wheel for wheel in sorted(WHEELS.glob("*.whl")) if not _installed(_name(wheel))]
    for wheel in missing:
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(site)
    return list(map(_name, missing))


def _name(wheel: Path) -> str:
    return wheel.name.split("-")[0].lower()


def _installed(name: str) -> bool:
    return any(importlib.metadata.distributions(name=name))


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _checkout_size() -> int:
    """Of the files that git does not ignore; 0 outside a repository."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.split("\0")
    return sum((ROOT / name).stat().st_size for name in names if (ROOT / name).is_file())
