"""`fuzzyasr.train`, `evaluate` and `tune`: the commands, as functions for scripts and notebooks."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf, open_dict

from fuzzyasr.config.complaints import explained
from fuzzyasr.config.composed import Config
from fuzzyasr.config.composing import CONF, compose, leaves, resolved
from fuzzyasr.config.overrides import as_typed
from fuzzyasr.config.running import fetch_checkpoint, shared
from fuzzyasr.config.scoring import evaluation_run, tuning_run
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.output import Outcome
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.trust import TARGET, Trust, Trusted, name_of


def train(
    *overrides: str, config_dir: str | Path | None = None, trust: Trusted = (), **values: Any
) -> Recognizer:
    """Do what `fuzzyasr train` does, with the same run folder and the same resuming.

    Args:
        *overrides: As on the command line, such as `"experiment=an4_quick"`.
        config_dir: A folder of your own config groups, as `--config-dir` takes.
        trust: Classes, or their dotted names, that the checkpoint of `ckpt` may name.
        **values: Top-level config keys as Python values, such as `run_dir=Path("runs/a")`. A
            class, or a dictionary whose `_target_` is a class, replaces its group:
            `encoder={"_target_": BiLSTM, "hidden": 64}`. Other dictionaries are merged into theirs.

    Returns:
        The trained recogniser, as read from the run's `model.ckpt`.

    Raises:
        InputError: A setting, a file or a part is faulty, or the run makes no single checkpoint.
    """
    from fuzzyasr.config.training import training_run  # late, since the others need no Lightning

    config = _config("train", overrides, config_dir, trust, values)
    words = config["words"]
    require(
        not (isinstance(words, Mapping) and (words.get("per_speaker") or words.get("folds"))),
        "words.per_speaker and words.folds make no single recogniser; run the command instead",
    )
    return _recognizer(_outcome(training_run, config), config)


def evaluate(
    *overrides: str, config_dir: str | Path | None = None, trust: Trusted = (), **values: Any
) -> dict[str, Any]:
    """Do what `fuzzyasr eval` does.

    Args:
        *overrides: As on the command line, such as `"ckpt=runs/a/model.ckpt"`.
        config_dir: A folder of your own config groups.
        trust: Classes, or their dotted names, that the checkpoint may name.
        **values: Top-level config keys as Python values, as in `train`.

    Returns:
        The content of the run's `metrics.json`, with keys such as "wer" and "wer_interval".

    Raises:
        InputError: A setting or a file is faulty, or the checkpoint names untrusted code.
    """
    return _outcome(evaluation_run, _config("eval", overrides, config_dir, trust, values)).metrics


def tune(
    *overrides: str, config_dir: str | Path | None = None, trust: Trusted = (), **values: Any
) -> Recognizer:
    """Do what `fuzzyasr tune` does: fit operators and weights on dev, beside the product.

    Args:
        *overrides: As on the command line, such as `"ckpt=runs/a/model.ckpt", "g1=dombi"`.
        config_dir: A folder of your own config groups.
        trust: Classes, or their dotted names, that the checkpoint may name.
        **values: Top-level config keys as Python values, as in `train`.

    Returns:
        A recogniser with both tuned systems. Each has its `dev_wer`.

    Raises:
        InputError: A setting or a file is faulty, or the checkpoint names untrusted code.
    """
    config = _config("tune", overrides, config_dir, trust, values)
    return _recognizer(_outcome(tuning_run, config), config)


def _config(
    name: str,
    overrides: Sequence[str],
    folder: str | Path | None,
    trust: Trusted,
    values: Mapping[str, Any],
) -> Config:
    for override in overrides:
        require(
            isinstance(override, str), f'an override is text such as "seed=1", not {override!r}'
        )
    folders, classes = [folder] if folder else [], list[Any]()
    plain = {key: _plain(value, classes, is_group=True) for key, value in values.items()}
    roots = [CONF, *map(Path, folders)]
    choices = [
        key
        for key, v in plain.items()
        if isinstance(v, str) and any((r / key).is_dir() for r in roots)
    ]
    words = [*map(as_typed, overrides), *(f"{key}={plain.pop(key)}" for key in choices)]
    with explained(name, words, folders):
        composed = compose(name, words, folders)
        with open_dict(composed):
            for key, value in plain.items():
                replaces = isinstance(value, dict) and TARGET in value
                # The commands that start from a checkpoint list their keys as null, and need them.
                merge = not replaces or (name != "train" and key in ("data", "search"))
                OmegaConf.update(composed, key, value, merge=merge, force_add=True)
        config = resolved(composed, composed.hydra, also_typed=dict(leaves(plain)))
    return Config(config, config.origins, Trust().plus(trust).plus(classes))


def _plain(value: Any, classes: list[Any], is_group: bool = False) -> Any:
    """As YAML could hold it. Each class is named, and noted in `classes`."""
    if callable(value) and hasattr(value, "__qualname__"):
        classes.append(value)
        return {TARGET: name_of(value)} if is_group else name_of(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, classes) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, classes) for item in value]
    require(
        value is None or isinstance(value, str | int | float | Path),
        f"a config cannot hold a {type(value).__name__}; give a class, and not an instance of it",
    )
    return str(value) if isinstance(value, Path) else value


def _outcome(make_run: Callable[[Config], Any], config: Config) -> Outcome:
    fetch_checkpoint(config)
    return shared(partial(_run, make_run), config)


def _run(make_run: Callable[[Config], Any], config: Config) -> Outcome:
    return make_run(config).run()


def _recognizer(outcome: Outcome, config: Config) -> Recognizer:
    return Recognizer.load(outcome.folder / "model.ckpt", trust=config.trust.plus(outcome.code))
