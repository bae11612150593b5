"""Starts a Hydra command."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from fuzzyasr.cli.console import hydra_arguments, plain_errors
from fuzzyasr.cli.sweeps import Sweep, default_folder
from fuzzyasr.config.complaints import explained
from fuzzyasr.config.composed import Config
from fuzzyasr.config.composing import CONF, resolved, typed_keys
from fuzzyasr.utils.logs import show_log


def launch(name: str, command: Callable[[Config], float]) -> None:
    """Run `command` on conf/NAME.yaml. What it returns is the objective of a sweep."""

    @hydra.main(str(CONF), name, version_base="1.3")
    def task(config: DictConfig) -> float:
        if not (folder := sweep_folder()):
            with plain_errors():
                return _run(command, config)
        show_log()  # a launcher may have started this process
        try:
            return _run(command, config)
        except Exception as error:  # Hydra goes on with the other jobs, and tells of the first only
            print(f"warning: {folder} failed: {error}", file=sys.stderr)
            raise

    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us
    typed, (words, folders) = sys.argv, hydra_arguments(sys.argv[1:])
    with plain_errors(), explained(name, words, folders):
        try:
            sys.argv = [typed[0], *words]
            fresh = default_folder()
            OmegaConf.register_new_resolver("sweep_folder", lambda: fresh, replace=True)
            with _lazy_help():
                task()
        finally:
            sys.argv = typed
            Sweep.end(finished=sys.exception() is None)


@contextmanager
def _lazy_help() -> Iterator[None]:
    """Hydra 1.3 gives argparse a help text that is no string, which Python 3.14 refuses."""
    add = argparse.ArgumentParser.add_argument

    def add_argument(parser: argparse.ArgumentParser, *names: str, **options: Any) -> Any:
        if not isinstance(options.get("help"), str | None):
            options["help"] = "Install or uninstall shell completion"
        return add(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = add  # type: ignore[method-assign]


def _run(command: Callable[[Config], float], composed: DictConfig) -> float:
    config = resolved(composed, HydraConfig.get(), sweep_folder())
    # Imported here, so that --help and a misspelt option do not wait for torch.
    from fuzzyasr.config.running import fetch_checkpoint, shared

    fetch_checkpoint(config)
    return shared(command, config)


def overrides() -> dict[str, str]:
    """What the command line gave this job."""
    return typed_keys(HydraConfig.get().overrides.task)


def sweep_folder() -> Path | None:
    """This job's folder, if it is one of a multirun."""
    config = HydraConfig.get()
    in_sweep = config.mode == RunMode.MULTIRUN
    return Path(os.path.relpath(config.runtime.output_dir)) if in_sweep else None
