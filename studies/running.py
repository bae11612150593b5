"""Runs the commands in this process, and only where their results are missing."""

import importlib
import json
import sys
from pathlib import Path
from typing import Any
from unittest import mock

RUNS = Path("runs")


def command(name: str, folder: Path, *options: str) -> Path:
    """A stopped run resumes, and a finished one is left as it is."""
    scored = "dev" if "split=dev" in options else "test"
    if not (folder / "metrics.json").exists() or metrics(folder)["split"] not in (
        scored,
        "cross-validation",
    ):
        arguments = [*options, "wandb.mode=disabled", f"run_dir={folder}"]
        print(f"\n$ fuzzyasr-{name}", *arguments, flush=True)
        with mock.patch.object(sys, "argv", [f"fuzzyasr-{name}", *arguments]):
            importlib.import_module(f"fuzzyasr.cli.{name}").main()
    return folder


def metrics(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "metrics.json").read_text("utf-8"))
