"""A multirun's folder, as the process that launches the jobs sees it."""

import json
import sys
from pathlib import Path
from time import strftime
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from fuzzyasr.cli.console import hydra_arguments
from fuzzyasr.evaluation.sweep import TABLE
from fuzzyasr.utils.files import write_text

_MARK = ".unfinished"


def _command() -> str:
    return json.dumps([Path(sys.argv[0]).name, *sys.argv[1:]])


def _normal(command: str) -> list[str]:
    try:
        name, *words = json.loads(command)
    except ValueError:
        return []
    return [name, *hydra_arguments(words)[0]]


def default_folder() -> str:
    """That of a sweep of this very command which was stopped or failed; or else a new one."""
    for mark in sorted(Path("runs").glob(f"sweep-*/{_MARK}"), reverse=True):
        if _normal(mark.read_text("utf-8")) == _normal(_command()):
            return str(mark.parent)
    return strftime("runs/sweep-%Y%m%d-%H%M%S")


class Sweep(Callback):
    """conf/common.yaml has Hydra call it."""

    folder: Path | None = None  # on the class, since Hydra keeps the instance

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        Sweep.folder = Path(config.hydra.sweep.dir)
        write_text(Sweep.folder / _MARK, _command())

    @classmethod
    def end(cls, finished: bool) -> None:
        """Print and log the table of the jobs that finished, wherever they ran."""
        folder, cls.folder = cls.folder, None
        if folder and finished:
            (folder / _MARK).unlink(missing_ok=True)
        if folder and (folder / TABLE).exists():
            print(f"\n{(folder / TABLE).read_text('utf-8')}\n{folder / TABLE}")
            if isinstance(sys.exception(), Exception | None):  # not after Ctrl-C
                from fuzzyasr.runs.sweep_table import log_sweep  # late, since it loads torch

                log_sweep(folder)
