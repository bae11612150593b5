"""The settings that tell one run from another. They name its folder, and guard it."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import convert
from fuzzyasr.config.data_paths import PLACES, UNTRANSCRIBED
from fuzzyasr.config.vocabulary import TEXT_KEYS, names_cmudict, names_librispeech
from fuzzyasr.data.corpora.forms.paths import files_below
from fuzzyasr.runs.folder import short_hash
from fuzzyasr.training.settings.network import ChainSettings
from fuzzyasr.training.settings.trainer import OWN_PRECISIONS
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import describe, file_digest
from fuzzyasr.utils.trust import TARGET

_MAY_CHANGE = "run_dir cache_dir wandb trainer device backend logger trust auto_size encoding"
# Keys of `trainer` that say where a run works or what it shows. The others change its results.
_PLACEMENT = (
    "accelerator workers strategy devices profiler detect_anomaly log_every_n_steps "
    "enable_progress_bar enable_model_summary default_root_dir num_sanity_val_steps"
)
_STACK_WEIGHTS = "frame_weight segment_weight anti_weight length_power phone_penalty"
_STACK_LIMITS = "kind stack_size decay merge from_boundary min_size c1 c2 step_at max_frames"

_CHAIN = asdict(ChainSettings())
_LATER_MODEL = {"max_hours": None, "adaptation": 0.0}
_LATER_PRUNING = {"max_word_ends": None, "history_beam": math.inf}
# With `ckpt`, released identities lack these, or cannot tell a default from a value that was set.
_GUARDED = ("model", "lm", "search", "weights")

# A key that a release adds goes here, with the value at which it changes nothing. At that value, or
# null, it is left out, so that the runs of earlier releases keep their folders.
_ADDED: dict[str, dict[str, Any]] = {
    "": dict.fromkeys(
        ["ckpt", "lexicon", "lexicon_probabilities", "system", "anti_phoneme", "adaptation"]
    )
    | {"probes": False, "rejection": False, "max_utterances": None, "g2p": None}
    | {"babble": False, "room": None, "rnnlm_weight": None},
    "data": {"held_out": None},
    "features": {"language": None, "revision": None},
    "augment": {"vtlp": 0.0},
    "tune": {"lattices": False},
    "hmm": dict.fromkeys(["first_n", "beam", "subset_hours"])
    | {
        "tied_states": 1000,
        "tied_components": 4,
        "tied_passes": 6,
        "delta_frames": 2,
        "silence_boost": 0.0,
    },
    "model": {"whole_words": 0, "realign_epochs": 10, "init": "scratch"} | _LATER_MODEL,
    "search": dict.fromkeys(_STACK_LIMITS.split())
    | {"lm_look_ahead": False, "word_beam": math.inf, "phone_beam": math.inf, "phone_frames": 1}
    | _LATER_PRUNING,
    "weights": dict.fromkeys(_STACK_WEIGHTS.split()),
}


def identity_of(config: Mapping[str, Any], job: str, facts: dict[str, str]) -> dict[str, Any]:
    usual = _usual_parts(config)
    left_out = [*_MAY_CHANGE.split(), *_idle_groups(config), *usual]
    if all(value is None for value in config.get("spelling", {}).values()):
        left_out.append("spelling")
    identity = {key: value for key, value in config.items() if key not in left_out}
    if "stages" in config and "kind" not in config["search"]:
        identity["weights"] = config["weights"] | _ADDED["weights"]
    for group, added in _ADDED.items():
        if values := identity.get(group) if group else identity:
            kept = {k: v for k, v in values.items() if k not in added or v not in (None, added[k])}
            identity = identity | {group: kept} if group else kept
    # These groups have other keys for each choice, so each is compared as a whole.
    lm = config.get("lm") and {
        key: value
        for key, value in config["lm"].items()
        if key not in (["text"] if config["lm"].get("text") else TEXT_KEYS)
    }
    wholes = {"g1": config.get("g1"), "g2": config.get("g2"), "lm": lm}
    identity |= {key: json.dumps(values, sort_keys=True) for key, values in wholes.items()}
    parts = {**config, "trainer": _training_arguments(config)}
    identity |= {
        key: json.dumps(parts[key], sort_keys=True)
        for key in usual
        if parts.get(key) not in (None, usual[key])
    }
    files = {
        key: config.get("lm", {}).get(name) for key, name in (("lm", "path"), ("text", "text"))
    }
    if names_librispeech(config):  # pinned by its checksum
        files["text"], identity["text_file"] = None, "librispeech"
    files["lexicon"] = None if names_cmudict(config) else config["lexicon"]
    identity |= {
        f"{key}_file": _digest(convert(Path, path, key)) for key, path in files.items() if path
    }
    if labels := identity.get("timing", {}).get("labels"):
        identity["timing"] = config["timing"] | {"labels": _folder_digest(Path(str(labels)))}
    if "waveform" in identity:  # the run's facts have a digest of the folders' audio
        identity["waveform"] = {k: v for k, v in config["waveform"].items() if "_dir" not in k}
    identity["data"] = {
        k: v
        for k, v in identity["data"].items()
        if k not in ("root", "url", UNTRANSCRIBED, *PLACES)
    }
    if identity.get("model", {}).get("init"):  # the checkpoint's digest takes the key "model"
        identity["fine_tuning"] = identity["model"]
    return identity | facts | {"command": job}


def checkpoint_facts(config: Mapping[str, Any]) -> dict[str, str]:
    return {"model": file_digest(convert(Path, config["ckpt"], "ckpt"))} if config["ckpt"] else {}


def guards_of(used: Mapping[str, Any], job: str, given: Collection[str] = ()) -> dict[str, Any]:
    """What a run from a checkpoint must keep besides its identity. `given`: the user's keys."""
    if job != "train":  # a beam that is switched off may be on in the checkpoint
        idle = _ADDED["search"].items()
        off = [k for k, v in idle if v is not None and used["search"].get(k) == v]
        if "search.max_word_ends" in given and used["search"]["max_word_ends"] is None:
            off.append("max_word_ends")
        return {"off": off}
    guards = {key: used[key] for key in _GUARDED}
    unset = [key for key, value in _LATER_PRUNING.items() if guards["search"].get(key) == value]
    guards["model"] = dict(
        item for item in guards["model"].items() if item not in _LATER_MODEL.items()
    )
    return guards | {"search": {k: v for k, v in guards["search"].items() if k not in unset}}


def _digest(path: Path) -> str:
    try:
        return file_digest(path)
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def _folder_digest(folder: Path) -> str:
    return short_hash({"files": [_digest(path) for path in sorted(files_below(folder))]})


def _usual_parts(config: Mapping[str, Any]) -> dict[str, Any]:
    """The groups that the first releases lack, each with the choice that those releases made."""
    model = config.get("model", {})
    sizes = {key: model.get(key) for key in ("filters", "channels", "dilations", "dropout")}
    rates = {"lr": model.get("learning_rate"), "weight_decay": model.get("weight_decay")}
    smoothing = {"label_smoothing": model.get("label_smoothing")}
    return {
        "encoder": {TARGET: "fuzzyasr.models.TDNN", **sizes},
        "loss": {TARGET: "fuzzyasr.losses.CrossEntropy", **smoothing},
        "optimizer": {TARGET: "torch.optim.AdamW", **rates, "fused": True},
        "scheduler": {TARGET: "fuzzyasr.training.OneCycle", "warmup": 0.15},
        "callbacks": {},
        "stage": {},
        "trainer": {},
    }


def _training_arguments(config: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {k: v for k, v in (config.get("trainer") or {}).items() if v is not None}
    if arguments.get("precision") in OWN_PRECISIONS:
        del arguments["precision"]
    return {key: value for key, value in arguments.items() if key not in _PLACEMENT.split()}


def _idle_groups(config: Mapping[str, Any]) -> list[str]:
    if "stages" not in config:
        return [
            key
            for key in ("segmentation", "passes")
            if all(value is None for value in config[key].values())
        ]
    stacks = "kind" in config["search"]
    used = {"segmentation": stacks, "anti_phoneme": stacks, "passes": config["ckpt"]}
    used["chain"] = config.get("chain", _CHAIN) != _CHAIN  # the generator stage reads it too
    groups = (
        "segmentation",
        "passes",
        "boundary",
        "segment",
        "anti_phoneme",
        "knowledge",
        "chain",
        "ctc",
        "self_training",
        "rnnlm",
        "cleanup",
        "pronunciation",
        "timing",
    )
    idle = [key for key in groups if key not in config["stages"] and not used.get(key)]
    idle += ["waveform"] * (not config.get("waveform", {}).get("copies"))
    return [*idle, "split"]  # which one is scored afterwards changes nothing that is trained
