"""What the Hydra commands share: their run folder, its tracker and the closing summary."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from fuzzyasr.cli.building import build, convert
from fuzzyasr.cli.console import print_summary
from fuzzyasr.cli.launch import Config, sweep_job
from fuzzyasr.evaluation.sweep import add_to_sweep
from fuzzyasr.files import write_text
from fuzzyasr.training.outputs import SYNTHETIC
from fuzzyasr.training.run_folder import claim, short_hash
from fuzzyasr.training.tracking import Tracker, WandbSettings

_MAY_CHANGE = ("run_dir", "cache_dir", "wandb", "trainer", "device", "backend")


@contextmanager
def open_run(config: Config, job: str, label: str, **facts: str) -> Iterator[tuple[Path, Tracker]]:
    """`facts` are digests of the inputs, which may change while the config stays the same."""
    wandb = build(WandbSettings, config["wandb"], "wandb")
    identity = {k: v for k, v in config.items() if k not in _MAY_CHANGE} | facts | {"command": job}
    identity["data"] = {k: v for k, v in config["data"].items() if k not in ("root", "url")}
    folder = convert(Path | None, config["run_dir"], "run_dir")
    if sweep := sweep_job():
        folder = Path(os.path.relpath(sweep[0]))
    folder = folder or Path("runs") / f"{label}-{short_hash(identity)}"
    with claim(folder, identity) as run_id:
        write_text(folder / "config.yaml", OmegaConf.to_yaml(config))
        with Tracker(wandb, folder, run_id, job, config) as tracker:
            yield folder, tracker
    if sweep:
        add_to_sweep(folder, sweep[1])


def summarise(metrics: Mapping[str, Any], folder: Path, tracker: Tracker) -> None:
    model = folder / "model.ckpt"
    files = {
        "checkpoint": model if model.exists() else None,
        "checkpoints": (folder / "speakers").is_dir() and folder / "speakers/*/model.ckpt",
        "report": folder / "report.html",
        "metrics": folder / "metrics.json",
        "W&B": tracker.location,
    }
    print_summary(metrics, files, SYNTHETIC if metrics["synthetic"] else "")
