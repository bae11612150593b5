"""What every command shares: its checkpoint, its processes, its folder and its loggers."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from omegaconf import OmegaConf

from fuzzyasr.checkpoint.files import located
from fuzzyasr.config.building import build, cache_folder, convert, require_group
from fuzzyasr.config.composed import Config
from fuzzyasr.config.identity import checkpoint_facts, guards_of, identity_of
from fuzzyasr.config.parts import build_trainer, read_specs
from fuzzyasr.runs.artifacts import download, names_artifact
from fuzzyasr.runs.loggers import require_logger
from fuzzyasr.runs.output import Output
from fuzzyasr.runs.spawning import in_processes, under_torchrun
from fuzzyasr.runs.tracking import WandbSettings
from fuzzyasr.utils.encodings import assuming
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.logs import show_log
from fuzzyasr.utils.specs import Spec, source_digest

T = TypeVar("T")

_LIBRARIES = ("fuzzyasr.", "torch.", "lightning.")


def fetch_checkpoint(config: dict[str, Any]) -> None:
    """If `ckpt` names a W&B artifact, point it at the downloaded file; likewise for `english`."""
    if config["ckpt"] and names_artifact(name := str(config["ckpt"])):
        wandb = build(WandbSettings, config["wandb"], "wandb")
        config["ckpt"] = str(download(name, wandb, cache_folder(config)))
    elif config["ckpt"]:
        config["ckpt"] = located(config["ckpt"])


def shared(command: Callable[[Config], T], config: Mapping[str, Any]) -> T:
    """Run `command` in the processes that the `trainer` group asks for."""
    config = Config.of(config)
    settings = build_trainer(config.get("trainer", {}))
    require(
        not (under_torchrun() and config.origins.sweep_folder),
        "torchrun starts one job; for a sweep, leave it out and give trainer=ddp",
    )
    return in_processes(settings, partial(_with_log, command, config))


def _with_log(command: Callable[[Config], T], config: Config) -> T:
    show_log()
    with assuming(config.get("encoding")):
        return command(config)


def build_output(config: Config, job: str, used: Mapping[str, Any] | None = None) -> Output:
    """`used` has the groups whose real values are not the config's, such as a checkpoint's."""
    wandb, loggers = _loggers(config)
    recorded, sweep = {**config, **(used or {})}, config.origins.sweep_folder
    return Output(
        job,
        identity_of(config, job, checkpoint_facts(config)),
        recorded,
        OmegaConf.to_yaml(recorded),
        sweep or convert(Path | None, config["run_dir"], "run_dir"),
        wandb,
        loggers,
        config.origins.typed if sweep else None,
        _code_digests(config),
        guards_of(recorded, job, config.origins.given) if config["ckpt"] else {},
    )


def _loggers(config: Config) -> tuple[WandbSettings, list[Spec]]:
    wandb, values = (
        build(WandbSettings, config["wandb"], "wandb"),
        config.get("logger", {"wandb": True}),
    )
    require_group(values, "logger")
    if values.get("wandb") is not True:
        asked = wandb.mode != "disabled" and config.typed_in(["wandb.mode"])
        require(not asked, "wandb.mode needs W&B among the loggers, as in logger=[wandb,csv]")
        wandb = replace(wandb, mode="disabled")
    others = {
        name: value
        for name, value in values.items()
        if not isinstance(value, bool) or name != "wandb"
    }
    specs = list(read_specs(others, "logger", config.trust).values())
    for spec in specs:
        require_logger(spec)
    return wandb, specs


def _code_digests(config: Config) -> dict[str, str]:
    digests = {}
    for name in config.named_code:
        with contextlib.suppress(InputError):  # of a part that this run does not use
            if not name.startswith(_LIBRARIES):
                digests[name] = source_digest(config.trust.resolve(name))
    return digests
