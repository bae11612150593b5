"""Runs a command in the processes that its `trainer` group asks for."""

from collections.abc import Callable
from functools import partial

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig

from fuzzyasr.cli.building import build
from fuzzyasr.cli.console import show_log
from fuzzyasr.cli.launch import Config, sweep_folder
from fuzzyasr.errors import require
from fuzzyasr.training.spawning import in_processes, under_torchrun
from fuzzyasr.training.trainer_settings import TrainerSettings


def shared(command: Callable[[Config], float], config: Config) -> float:
    settings = build(TrainerSettings, config.get("trainer", {}), "trainer")
    require(
        not (under_torchrun() and sweep_folder()),
        "torchrun starts one job; for a sweep, leave it out and give trainer=ddp",
    )
    return in_processes(settings, partial(_run, command, config, HydraConfig.instance().cfg))


def _run(command: Callable[[Config], float], config: Config, hydra: HydraConf | None) -> float:
    HydraConfig.instance().cfg = hydra
    show_log()
    return command(config)
