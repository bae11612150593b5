"""The code, the packages and the hardware with which a run was made."""

import contextlib
import json
import logging
import os
import platform
import re
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import torch

from fuzzyasr.utils import processes
from fuzzyasr.utils.files import write_text
from fuzzyasr.utils.version import VERSION

log = logging.getLogger(__name__)

_CHECKOUT = Path(__file__).resolve().parents[2]
_PACKAGES = "torch torchaudio lightning numba numpy scipy optuna triton transformers"


def note_environment(folder: Path) -> dict[str, Any]:
    """Add the present one to `environment.json`, unless the run's last start had the same."""
    path, present = folder / "environment.json", _software() | _hardware()
    starts = []
    try:
        starts = list(json.loads(path.read_text("utf-8"))) if path.exists() else []
    except (ValueError, TypeError):
        log.warning("%s: damaged, so it is written anew", path)
    if starts[-1:] != [present]:
        write_text(path, json.dumps([*starts, present], indent=2) + "\n")
    return present


def _software() -> dict[str, Any]:
    return {
        "fuzzyasr": {"version": VERSION} | _own_commit(),
        "working_folder": _commit(Path.cwd()),
        "python": platform.python_version(),
        "packages": _versions(),
    }


def _hardware() -> dict[str, Any]:
    """Only the GPUs of a run that uses one, since asking for a name would take memory on it."""
    gpus = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    return {
        "platform": platform.platform(),
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "processes": processes.count(),
        "gpus": [torch.cuda.get_device_name(number) for number in gpus],
        "cuda": torch.version.cuda,
    }


@cache
def _own_commit() -> dict[str, Any]:
    """An installed copy may lie in someone else's repository, whose commit is not ours."""
    if (_CHECKOUT / ".git").exists():
        return _commit(_CHECKOUT)
    with contextlib.suppress(metadata.PackageNotFoundError, ValueError, LookupError):
        source = json.loads(metadata.distribution("fuzzyasr").read_text("direct_url.json") or "")
        return {"commit": source["vcs_info"]["commit_id"], "edited": None}
    return {"commit": None, "edited": None}


def _commit(folder: Path) -> dict[str, Any]:
    """`edited` says whether a tracked file differs from the commit."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        status = subprocess.run(command, cwd=folder, capture_output=True, timeout=20).stdout
        if commit := re.search(rb"^# branch\.oid ([0-9a-f]+)$", status, re.MULTILINE):
            edited = any(not line.startswith(b"#") for line in status.splitlines())
            return {"commit": commit[1].decode(), "edited": edited}
    return {"commit": None, "edited": None}


@cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES.split():
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


@cache
def _cpu_name() -> str:
    with contextlib.suppress(OSError):
        if name := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8")):
            return name[1]
    return platform.processor() or platform.machine()
